"""Run a task on a server, and wait for its result."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from fitq.client import Client, Job
from fitq.client.errors import ClientError, JobFailed, Refused, Unauthorised
from fitq.reports.solved import Solved, SolvedBatch, SolvedComparison, SolvedFit
from fitq.service.cli.exits import BadInput, FitFailed, ServerTrouble
from fitq.service.cli.progress import ProgressBar
from fitq.service.cli.task import Task
from fitq.solver.batch import BatchPlan
from fitq.solver.errors import InputError
from fitq.solver.plan import FitPlan

_RETRIES = 3


class Server:
    def __init__(self, url: str, key: str | None) -> None:
        try:
            self._client = Client(url, key or "", retries=_RETRIES)
        except InputError as error:
            raise BadInput(
                f"--{'server' if error.field == 'url' else 'key'}: {error.message}"
            ) from None

    def run(self, task: Task, bar: ProgressBar) -> Solved:
        def show(job: Job) -> None:
            bar.stage = "Queued" if job.status == "queued" else "Fitting"
            bar.share = job.fields["progress"]

        bar.begin("Sending")
        with _as_exit():
            job = self._client.post(task.kind, task.upload(), task.content).wait_or_cancel(show)
            result, member = job.outcome(), cache(_as_exit()(job.member))
            if isinstance(task.plan, FitPlan):
                return SolvedFit(task.plan, result, task.origin)
            if isinstance(task.plan, BatchPlan):
                return SolvedBatch.of(
                    task.plan, job.table(), lambda n: member(n) or {}, task.origin
                )
            return SolvedComparison(task.plan, result, member, task.origin)


@contextmanager
def _as_exit() -> Iterator[None]:
    try:
        yield
    except Refused as error:
        raise BadInput(str(error)) from None
    except JobFailed as error:
        raise FitFailed(str(error)) from None
    except ClientError as error:
        lacks_key = isinstance(error, Unauthorised) and error.status == 401
        raise ServerTrouble(
            f"{error}{' Give one with --key or FITQ_API_KEY.' * lacks_key}"
        ) from None
