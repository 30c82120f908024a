"""What a command writes to the terminal, and the exit status of each way in which it fails."""

import sys

import click

_VERDICT_COLOURS = {"good": "green", "doubtful": "yellow", "failed": "red"}


class FitFailed(click.ClickException):
    """The input was accepted, but there is no result."""

    exit_code = 1


class BadInput(click.ClickException):
    """Shares its status with click's errors of usage."""

    exit_code = 2


class ServerTrouble(click.ClickException):
    """The server could not be reached, or would not take the job."""

    exit_code = 3


class Interrupted(click.ClickException):
    exit_code = 130


def show(text: str) -> None:
    """Print, even where the locale's encoding lacks some of the characters."""
    # click takes ASCII for a locale that was never set, and writes UTF-8.
    encoding = "utf-8" if sys.stdout.encoding == "ascii" else sys.stdout.encoding
    click.echo(text.encode(encoding, "backslashreplace").decode(encoding))


def bold(text: str, verdict: str | None = None) -> str:
    return click.style(text, fg=_VERDICT_COLOURS.get(verdict or ""), bold=True)
