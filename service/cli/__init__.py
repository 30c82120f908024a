"""The `fitq` command. A subcommand is imported only when it is run, so that help is instant."""

from importlib import import_module

import click

_COMMANDS = {
    "serve": ("running", "Run the API, the dashboard and the workers together."),
    "fit": ("fit", "Fit a model to a file and print a report."),
    "batch": ("fit", "Fit a model to each curve of a file and print a table."),
    "compare": ("fit", "Rank models on a file, and test those that are nested."),
    "models": ("models", "List the catalogue of models."),
    "api": ("running", "Run the API and the dashboard alone."),
    "worker": ("running", "Run workers alone."),
    "migrate": ("installation", "Create or upgrade the database's tables."),
    "keys": ("installation", "Create, list and revoke API keys."),
}


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        module = import_module(f"{__name__}.{_COMMANDS[cmd_name][0]}")
        command: click.Command = getattr(module, cmd_name)
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, summary) for name, (_, summary) in _COMMANDS.items()])


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="fitq", message="%(prog)s %(version)s")
def main() -> None:
    """Curve fitting with no starting values and an honest verdict."""
