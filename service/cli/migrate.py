"""`fitq migrate`."""

from pathlib import Path

import click

from fitq.service.cli.installation import data_dir_option, opened


@click.command()
@data_dir_option
def migrate(data_dir: Path | None) -> None:
    """Create or upgrade the database's tables. It is safe to run at any time, and twice at once."""
    with opened(data_dir) as (_, store):
        state = "is now migrated" if store.migrate() else "was already up to date"
        click.echo(f"The database {store.database} {state}.")
