"""Opening an installation, and the commands that look after it: `fitq migrate` and `fitq keys`."""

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


@click.command()
@data_dir_option
def migrate(data_dir: Path | None) -> None:
    """Create or upgrade the database's tables. It is safe to run at any time, and twice at once."""
    with opened(data_dir) as (_, store):
        state = "is now migrated" if store.migrate() else "was already up to date"
        click.echo(f"The database {store.database} {state}.")


@click.group()
def keys() -> None:
    """Create, list and revoke API keys. Once one has been made, the service always asks for one."""


@keys.command()
@click.argument("name")
@click.option("--operator", is_flag=True, help="Let this key see every key's jobs.")
@data_dir_option
def create(name: str, operator: bool, data_dir: Path | None) -> None:
    """Make a key and print it. It cannot be shown again."""
    with opened(data_dir) as (_, store):
        store.migrate()
        click.echo(store.keys.create(name, operator))
        click.echo(
            f"Made in {store.database}. Keep the key now: only its hash is stored. "
            "Send it as `Authorization: Bearer KEY`.",
            err=True,
        )


@keys.command("list")
@data_dir_option
def list_keys(data_dir: Path | None) -> None:
    """Show every key's id, role and state, but never the key itself."""
    with opened(data_dir) as (_, store):
        store.migrate()
        found = store.keys.list()
    if not found:
        click.echo(f"No key has been made in {store.database}.", err=True)
        return
    click.echo(f"{'ID':12}  {'ROLE':8}  {'CREATED':10}  {'STATE':18}  NAME")
    for key in found:
        role = "operator" if key.operator else "user"
        state = f"revoked {key.revoked_at:%Y-%m-%d}" if key.revoked_at else "active"
        click.echo(f"{key.id}  {role:8}  {key.created_at:%Y-%m-%d}  {state:18}  {key.name}")


@keys.command()
@click.argument("name")
@data_dir_option
def revoke(name: str, data_dir: Path | None) -> None:
    """Revoke the key with this name or id, at once. Operators still see its jobs."""
    with opened(data_dir) as (_, store):
        store.migrate()
        store.keys.revoke(name)
    click.echo(f"Revoked {name}.")
