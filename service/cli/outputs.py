"""What the fitting commands print, and the files that they write.

`jobs` has a job for each file. `shown` is the same, except that the fits of several files are
gathered into one batch.
"""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import click

from fitq.json_text import encode_json
from fitq.plotting.shapes import Showing
from fitq.reports import VERDICTS, sheets
from fitq.reports.files import NothingToDraw, file_of
from fitq.reports.text import Voice, printable, text_report
from fitq.service.cli.flags import in_terms_of_flags
from fitq.service.cli.spelling import Flags
from fitq.service.cli.terminal import BadInput, FitFailed, bold, show
from fitq.solver.errors import InputError
from fitq.solver.jobs import Solved, SolvedBatch, SolvedFit

_OF_ONE_FIT: dict[str, Callable[[SolvedFit], sheets.Sheet]] = {
    "save_residuals": sheets.residuals_sheet,
    "save_components": sheets.components_sheet,
}
_CHOICES = ("response", "components", "residuals", "x_label", "y_label", "width", "height")


def _showing(flags: Flags) -> Showing:
    switches = {
        "means": bool(flags["means"]),
        "stamp": not flags["no_stamp"],
        "title": not flags["no_title"],
    }
    chosen: dict[str, Any] = {name: flags[name] for name in _CHOICES} | switches
    try:
        return Showing(**chosen)
    except InputError as error:
        raise BadInput(f"--{error.field.replace('_', '-')}: {error.message}") from None


def check_outputs(kind: str, inputs: Sequence[str], flags: Flags, several: bool) -> None:
    """Refuse, before any fit, what could not be written or would be ignored."""
    if flags["plot"] and several and kind != "fit":
        raise click.UsageError(
            "--plot holds the figure of one file. For several, write -o NAME.pdf."
        )
    drawn = flags["plot"] or any(
        path.suffix.lower() not in (".csv", ".npz") for path in flags["output"]
    )
    if not flags["plot"] and {flags["width"], flags["height"]} != {None}:
        raise click.UsageError("--width and --height are the size of --plot. Add that.")
    _showing(flags)
    for name in (*_CHOICES, "means", "no_stamp", "no_title"):
        if flags[name] is not None and not drawn:
            spelt = f"--{name.replace('_', '-')}"
            raise click.UsageError(f"{spelt} is for figures. Add --plot, or -o with .pdf or .xlsx.")
    taken = {Path(path).resolve() for path in inputs}
    taken |= {Path(flags["protocol"]).resolve()} if flags["protocol"] else set()
    if flags["save_protocol"] in inputs:
        raise click.UsageError("--save-protocol names an input. Choose another name.")
    for path in filter(None, (*flags["output"], flags["plot"], *map(flags.get, _OF_ONE_FIT))):
        if path.resolve() in taken:
            raise click.UsageError(
                f"{str(path)!r} is already an input or an output. Choose another name."
            )
        taken.add(path.resolve())


def present(jobs: Sequence[Solved], shown: Sequence[Solved], flags: Flags, several: bool) -> None:
    if not flags["json"]:
        voice = Voice(bold, in_terms_of_flags)
        show("\n\n\n".join(text_report(solved, voice) for solved in shown))
        return
    results = {solved.origin.source: _as_json(solved) for solved in jobs}
    show(json.dumps(results if several else _as_json(jobs[0]), indent=2))
    for origin in (solved.origin for solved in jobs):
        for note in origin.table.layout.notes if origin.table else origin.notes:
            click.echo(printable(f"Note: {f'{origin.source}: ' * several}{note}"), err=True)


def _as_json(solved: Solved) -> Any:
    if not isinstance(solved, SolvedBatch):
        return solved.result
    verdicts = list(solved.table["verdict"])
    counts = {"count": len(verdicts)} | {each: verdicts.count(each) for each in VERDICTS}
    return counts | {"table": json.loads(encode_json(solved.table))}


def write_outputs(
    jobs: Sequence[Solved], shown: Sequence[Solved], flags: Flags, several: bool
) -> None:
    try:
        for path, pieces in _files(jobs, shown, flags, several):
            try:
                with path.open("wb") as file:
                    file.writelines(pieces)
            except OSError as error:
                raise BadInput(f"Cannot write to {path}: {error.strerror}.") from None
    except InputError as error:
        raise BadInput(error.message) from None
    except NothingToDraw as error:
        raise FitFailed(str(error)) from None


def _files(
    jobs: Sequence[Solved], shown: Sequence[Solved], flags: Flags, several: bool
) -> Iterator[tuple[Path, Iterable[bytes]]]:
    for path in filter(None, (*flags["output"], flags["plot"])):
        yield path, file_of(path.suffix.lower()[1:], shown, _showing(flags))
    sources = [solved.origin.source or "" for solved in jobs]
    for name, sheet_of in _OF_ONE_FIT.items():
        if path := flags.get(name):
            parts = [sheet_of(solved) for solved in jobs if isinstance(solved, SolvedFit)]
            yield path, sheets.csv_pieces(sheets.stacked(parts, "file" * several, sources))
