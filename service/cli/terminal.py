"""Write to a terminal."""

import sys

import click

_VERDICT_COLOURS = {"good": "green", "doubtful": "yellow", "failed": "red"}


def show(text: str) -> None:
    """Print, even where the locale's encoding lacks some of the characters."""
    # click takes ASCII for a locale that was never set, and writes UTF-8.
    encoding = "utf-8" if sys.stdout.encoding == "ascii" else sys.stdout.encoding
    click.echo(text.encode(encoding, "backslashreplace").decode(encoding))


def bold(text: str, verdict: str | None = None) -> str:
    return click.style(text, fg=_VERDICT_COLOURS.get(verdict or ""), bold=True)
