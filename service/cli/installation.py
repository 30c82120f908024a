"""Finding the installation that a command works on, and saying what is wrong with it."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from fitq.service.settings import Settings
    from fitq.service.store import Store

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)

data_dir_option = click.option(
    "--data-dir",
    type=click.Path(file_okay=False, path_type=Path),
    help="The folder of the embedded database and broker.  [default: FITQ_DATA_DIR, or fitq-data]",
)


@contextmanager
def opened(data_dir: Path | None) -> Iterator[tuple["Settings", "Store"]]:
    """The settings and their store. A fault of either ends the command with one plain line."""
    # Processes are the only parallelism: BLAS threads beside them fight for the cores. The
    # libraries read these as they load, which is why NumPy is not imported until now.
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    from fitq.service.logs import configure_logging
    from fitq.service.settings import Settings, SettingsError
    from fitq.service.store import DatabaseUnavailable, KeyRefused, SchemaMismatch, Store

    try:
        settings = Settings.from_environment()
        settings = replace(settings, data_dir=(data_dir or settings.data_dir).resolve())
        configure_logging(settings)
        store = Store(settings)
        with closing(store):
            yield settings, store
    except (SettingsError, SchemaMismatch, KeyRefused) as error:
        raise click.ClickException(str(error)) from error
    except DatabaseUnavailable as error:
        raise click.ClickException(f"cannot use the database {store.database}: {error}") from error
