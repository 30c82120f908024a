"""Fit each of a command's files, here or on a server, and settle the exit status."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import click

from fitq.client import Client, Job
from fitq.client.connection import ClientError, JobFailed, NotFound, Refused, Unauthorised
from fitq.progress import Progress
from fitq.protocols import Protocol
from fitq.reports.text import printable
from fitq.service.cli.flags import in_terms_of_flags
from fitq.service.cli.gathering import gathered
from fitq.service.cli.outputs import check_outputs, present, write_outputs
from fitq.service.cli.spelling import Flags
from fitq.service.cli.task import Task, prepare, source_name
from fitq.service.cli.terminal import BadInput, FitFailed, ServerTrouble
from fitq.solver.errors import InputError
from fitq.solver.jobs import Solved, SolvedBatch, Unfitted, restore

_RETRIES = 3


def fit_files(kind: str, paths: Sequence[str], flags: Flags) -> int:
    """Fit and report, and give the exit status. A file that is refused does not stop the others."""
    several = len(paths) > 1 and not flags["join"]
    check_outputs(kind, paths, flags, several)
    server = Server(flags["server"], flags["key"]) if flags["server"] is not None else None
    protocol, unsaved = _protocol(flags["protocol"], server), flags["save_protocol"]
    if unsaved and not (server or unsaved.endswith(".json")):
        raise click.UsageError("--save-protocol takes a FILE.json, or a name with --server.")
    outcomes: dict[str, Solved | Unfitted] = {}
    status = 0
    for own in [[path] for path in dict.fromkeys(paths)] if several else [paths]:
        name = source_name(own[0])
        try:
            with Progress() as bar:
                task = prepare(kind, own, flags, protocol)
                outcomes[name] = server.run(task, bar) if server else task.run(bar)
            if unsaved:
                _save_protocol(unsaved, task, server)
                unsaved = None
        except (BadInput, FitFailed) as error:
            if not several:
                raise
            click.echo(printable(f"Error: {name}: {in_terms_of_flags(error.message)}"), err=True)
            outcomes[name], status = Unfitted(error.message), max(status, error.exit_code)
    jobs = [each for each in outcomes.values() if not isinstance(each, Unfitted)]
    if jobs:
        shown = [gathered(outcomes)] if kind == "fit" and several else jobs
        present(jobs, shown, flags, several)
        write_outputs(jobs, shown, flags, several)
    falls_short = any(_falls_short(solved, flags["strict"]) for solved in jobs)
    return status or FitFailed.exit_code * falls_short


def _protocol(given: str | None, server: "Server | None") -> Protocol:
    """Find the protocol in the file of this name, or else on the server. None is an empty one."""
    if given is None:
        return Protocol({})
    if Path(given).is_file():
        try:
            # A server's protocol of the same name may have changed since the file was written.
            return replace(Protocol.read(given), name=None)
        except InputError as error:
            raise BadInput(f"--protocol: {error.message}") from None
    if server is None:
        raise BadInput(f"--protocol: there is no file {given!r}. For a saved one, give --server.")
    with _as_exit():
        return Protocol.of(server.client.protocol(given))


def _save_protocol(place: str, task: Task, server: "Server | None") -> None:
    if server and not place.endswith(".json"):
        with _as_exit():
            place += f"@{server.client.save_protocol(place, task.as_protocol())['version']}"
    else:
        try:
            Path(place).write_text(json.dumps(task.as_protocol(), indent=2) + "\n")
        except OSError as error:
            raise BadInput(f"Cannot write to {place}: {error.strerror}.") from None
    select = task.plan.request.select
    without = ", without the rows left out by number" * bool(select.exclude or select.cells)
    click.echo(printable(f"Saved the protocol {place}{without}."), err=True)


def _falls_short(solved: Solved, strict: bool) -> bool:
    """Tell whether a job fails the command. Unless `strict`, a batch fails only as a whole."""
    verdicts = set(solved.table["verdict"]) if isinstance(solved, SolvedBatch) else {solved.verdict}
    return verdicts != {"good"} if strict else verdicts == {"failed"}


class Server:
    """Runs tasks on a server, and waits for their results."""

    def __init__(self, url: str, key: str | None) -> None:
        try:
            self.client = Client(url, key or "", retries=_RETRIES)
        except InputError as error:
            raise BadInput(
                f"--{'server' if error.field == 'url' else 'key'}: {error.message}"
            ) from None

    def run(self, task: Task, bar: Progress) -> Solved:
        def show(job: Job) -> None:
            bar.show("Queued" if job.status == "queued" else "Fitting", job.fields["progress"])

        with _as_exit():
            job = self.client.post(task.kind, task.upload(), task.content).wait_or_cancel(show)
            stored = job.stored()
        return restore(task.plan, stored._replace(member=_as_exit()(stored.member)), task.origin)


@contextmanager
def _as_exit() -> Iterator[None]:
    try:
        yield
    except (Refused, NotFound) as error:
        raise BadInput(str(error)) from None
    except JobFailed as error:
        raise FitFailed(str(error)) from None
    except ClientError as error:
        lacks_key = isinstance(error, Unauthorised) and error.status == 401
        raise ServerTrouble(
            f"{error}{' Give one with --key or FITQ_API_KEY.' * lacks_key}"
        ) from None
