"""The ways in which a fitting command ends badly, each with an exit status of its own."""

import click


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
