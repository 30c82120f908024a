"""Times, counts and the names of jobs and models, as the pages put them."""

import re
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from typing import Any

from fitq.json_text import encode_json
from fitq.plotting.axes import time_scale
from fitq.reports.grids import interval_name, rss_name
from fitq.reports.sentences import counted
from fitq.rounding import figure
from fitq.service.dashboard.form.labels import in_form_words, label_of
from fitq.service.dashboard.form.rows import left_out_text
from fitq.service.store import Job
from fitq.solver.request.models import SETTINGS

_UNITS = ((86_400, "d"), (3600, "h"), (60, "min"))
_BEFORE_A_COMMENT = re.compile(r"""^(?:`[^`]*`|'[^']*'|"[^"]*"|[^#])*""")


def duration(seconds: float) -> str:
    if seconds < 0.9995:
        return f"{max(seconds, 0.001) * 1000:.0f} ms"
    for size, unit in _UNITS:
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds:.1f} s" if seconds < 9.95 else f"{seconds:.0f} s"


def ago(moment: datetime) -> str:
    seconds = (datetime.now(UTC) - moment).total_seconds()
    for size, unit in _UNITS:
        if seconds >= size:
            return f"{seconds // size:.0f} {unit} ago"
    return "just now"


def run_time(job: Job) -> str:
    """So far, if the job is running; nothing if it never started."""
    if job.started_at is None:
        return ""
    return duration(((job.finished_at or datetime.now(UTC)) - job.started_at).total_seconds())


def job_title(job: Job) -> str:
    return (job.name or "").strip() or f"{job.kind.capitalize()} {job.id[:8]}"


def model_text(spec: Mapping[str, Any]) -> str:
    """What a request fits, on one line."""
    if "model" in spec:
        return _one_model(spec["model"])
    return ", ".join(map(_one_model, spec.get("models", ()))) or "every model that suits"


def _one_model(model: str | Mapping[str, Any]) -> str:
    if isinstance(model, str):
        return on_one_line(model)
    sizes = "".join(f" ({size} {model[size]})" for size in SETTINGS if size in model)
    text = model.get("name") or model.get("expression") or "\n".join(model["residuals"])
    return on_one_line(text) + sizes


def on_one_line(statements: str) -> str:
    """Join a model's statements with semicolons, without their comments."""
    lines = (_BEFORE_A_COMMENT.findall(line)[0].strip(" ;") for line in statements.splitlines())
    return "; ".join(filter(None, lines))


def as_json(value: object) -> str:
    """Write JSON for an attribute, which is escaped as any text is. It may hold arrays."""
    return encode_json(value).decode()


def sentence(code: str) -> str:
    """A code such as `at_bound` as words."""
    return code.replace("_", " ").capitalize()


FILTERS: dict[str, Callable[..., str]] = {
    each.__name__: each
    for each in (
        ago,
        as_json,
        counted,
        duration,
        figure,
        in_form_words,
        interval_name,
        job_title,
        label_of,
        left_out_text,
        model_text,
        rss_name,
        run_time,
        sentence,
        time_scale,
    )
} | {"thousands": "{:,}".format}
