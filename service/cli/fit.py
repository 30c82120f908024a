"""`fitq fit`: fit a file, here or on a server, and report on it."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import click

from fitq.plotting import render
from service.cli.exits import BadInput, FitFailed, Interrupted
from service.cli.fit_flags import SECTIONS, in_terms_of_flags
from service.cli.progress import ProgressBar
from service.cli.terminal import printable, show

if TYPE_CHECKING:
    from service.cli.task import Task

_EPILOG = """\b
Examples:
  fitq fit decay.csv --model 'a*exp(-k*x) + c' --plot decay.png
  fitq fit run.xlsx --model gaussian -x Time -y Signal --bounds center=2:4

\b
Exit status:
  0  a good or doubtful fit      2  bad input
  1  the fit failed              3  the server is unreachable or refuses
"""


class _Sectioned(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for heading, flags in SECTIONS.items():
            with formatter.section(heading):
                formatter.write_dl([line for flag in flags if (line := flag.get_help_record(ctx))])


@click.command(
    cls=_Sectioned,
    params=[flag for section in SECTIONS.values() for flag in section],
    epilog=_EPILOG,
)
@click.argument("file", type=click.File("rb"))
def fit(file: BinaryIO, **flags: Any) -> None:
    """Fit a model to FILE and print a report.

    FILE is CSV or other delimited text, a workbook, or a JSON request; - reads standard input.
    """
    try:
        with ProgressBar() as bar:
            task, result = _solve(file, flags, bar)
        _present(task, result, flags["json"])
        if flags["plot"]:
            _save_plot(task, result, flags["plot"])
    except KeyboardInterrupt:
        raise Interrupted("Interrupted.") from None
    except click.ClickException as error:
        raise type(error)(printable(in_terms_of_flags(error.message))) from None
    verdict = result["verdict"]
    if verdict == "failed" or (flags["strict"] and verdict != "good"):
        click.get_current_context().exit(FitFailed.exit_code)


def _solve(
    file: BinaryIO, flags: dict[str, Any], bar: ProgressBar
) -> tuple["Task", dict[str, Any]]:
    # The solver is loaded only now, so that help and errors of usage come at once.
    from service.cli.remote import Server
    from service.cli.task import prepare

    server = Server(flags["server"], flags["key"]) if flags["server"] is not None else None
    task = prepare(file, flags)
    return task, server.fit(*task.upload(), bar) if server else task.run(bar)


def _present(task: "Task", result: dict[str, Any], as_json: bool) -> None:
    from service.cli.report import report

    if not as_json:
        show(report(task, result))
        return
    show(json.dumps(result, indent=2))
    for note in task.table.layout.notes if task.table else ():
        click.echo(f"Note: {note}", err=True)


def _save_plot(task: "Task", result: dict[str, Any], path: Path) -> None:
    from solver.fitted import FittedModel

    picture = render(FittedModel(task.plan, result), path.suffix.lower()[1:], task.name)
    try:
        path.write_bytes(picture)
    except OSError as error:
        raise BadInput(f"Cannot write the plot to {path}: {error.strerror}.") from None
