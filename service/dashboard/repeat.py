"""The curl command that submits a job's request again."""

import shlex
from collections.abc import Mapping
from typing import Any

from service.schemas.json_text import encode_json
from service.store import Job, Kind

_ROUTES = {Kind.FIT: "fits", Kind.BATCH: "batches", Kind.COMPARISON: "comparisons"}
_LONGEST_BODY = 3000


def curl_command(job: Job, root: str, keyed: bool, body: Mapping[str, Any] | None) -> str:
    """A short `body` stands in the command. Otherwise the command fetches it from the job."""
    key = ['-H "Authorization: Bearer $FITQ_API_KEY"'] if keyed else []
    post = [
        f"curl -s {shlex.quote(f'{root}v1/{_ROUTES[job.kind]}?wait=60')}",
        *key,
        "-H 'Content-Type: application/json'",
    ]
    text = _by_line(body) if body else ""
    if 0 < len(text) <= _LONGEST_BODY:
        return " \\\n  ".join([*post, f"-d {shlex.quote(text)}"])
    fetch = " \\\n  ".join([f"curl -s {shlex.quote(f'{root}v1/jobs/{job.id}/request')}", *key])
    return f"{fetch} |\n" + " \\\n  ".join([*post, "--data-binary @-"])


def _by_line(body: Mapping[str, Any]) -> str:
    lines = [f'    "{name}": {encode_json(part).decode()}' for name, part in body.items()]
    return "{\n" + ",\n".join(lines) + "\n  }"
