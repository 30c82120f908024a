"""The example requests of the OpenAPI document. Each can be posted as it stands."""

from typing import Any

from fitq.service.store import JobKind

_SUBSTRATE = [0.05, 0.3, 0.55, 1.0, 2.0, 4.0]
_RATES = [0.2, 0.76, 1.08, 1.33, 1.61, 1.75]
_OTHER_RATES = [0.14, 0.7, 1.05, 1.51, 1.98, 2.41]


def _csv(**columns: list[float]) -> str:
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


REQUESTS: dict[JobKind, dict[str, Any]] = {
    JobKind.FIT: {
        "model": {"expression": "V*x/(Km + x)"},
        "data": {"x": _SUBSTRATE, "y": _RATES},
        "parameters": {"Km": {"initial": 0.75, "min": 0}},
        "derived": {"efficiency": "V/Km"},
        "name": "run 7",
        "tags": ["kinetics"],
    },
    JobKind.BATCH: {
        "model": "V*x/(Km + x)",
        "data": {"x": _SUBSTRATE, "y": [_RATES, _OTHER_RATES]},
    },
    JobKind.COMPARISON: {
        "models": ["V*x/(Km + x)", "a + b*x"],
        "data": {"x": _SUBSTRATE, "y": _RATES},
    },
}
FILES = {
    JobKind.FIT: _csv(x=_SUBSTRATE, y=_RATES),
    JobKind.BATCH: _csv(x=_SUBSTRATE, A1=_RATES, A2=_OTHER_RATES),
    JobKind.COMPARISON: _csv(x=_SUBSTRATE, y=_RATES),
}
SPECS: dict[JobKind, dict[str, Any]] = {
    JobKind.FIT: {"model": "V*x/(Km + x)"},
    JobKind.BATCH: {"model": "V*x/(Km + x)", "columns": {"y": ["A1", "A2"]}},
    JobKind.COMPARISON: {"models": REQUESTS[JobKind.COMPARISON]["models"]},
}
PREDICT = {"data": {"x": [0.5, 1.5]}}
INVERT = {"y": [1.0, 2.5]}
