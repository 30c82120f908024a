"""`fitq keys`."""

from pathlib import Path

import click

from fitq.service.cli.installation import data_dir_option, opened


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
