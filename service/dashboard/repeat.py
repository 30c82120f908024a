"""The curl command that submits a job's request again."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fitq.service.schemas.json_text import encode_json
from fitq.service.store import Job, JobKind

_ROUTES = {JobKind.FIT: "fits", JobKind.BATCH: "batches", JobKind.COMPARISON: "comparisons"}
_LONGEST_BODY = 3000


@dataclass(frozen=True)
class Command:
    text: str
    file: str | None
    """The name of the download that the command reads, if the request is too long to quote."""


def curl_command(job: Job, root: str, keyed: bool, body: Mapping[str, Any] | None) -> Command:
    """The command needs nothing of the job, so it still works once that has been deleted."""
    text = _by_line(body) if body else ""
    file = None if 0 < len(text) <= _LONGEST_BODY else f"fitq-{job.id[:8]}-request.json"
    lines = [
        f"curl -s {shlex.quote(f'{root}v1/{_ROUTES[job.kind]}?wait=60')}",
        *(['-H "Authorization: Bearer $FITQ_API_KEY"'] if keyed else []),
        "-H 'Content-Type: application/json'",
        f"--data-binary @{file}" if file else f"-d {shlex.quote(text)}",
    ]
    return Command(" \\\n  ".join(lines), file)


def _by_line(body: Mapping[str, Any]) -> str:
    lines = [f'    "{name}": {encode_json(part).decode()}' for name, part in body.items()]
    return "{\n" + ",\n".join(lines) + "\n  }"
