"""The example requests that can be run at one click."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import orjson

from fitq.service.store import JobKind

_PACKAGE = Path(__file__).resolve().parent
# In the wheel, and in a checkout.
_FOLDERS = (_PACKAGE / "examples", _PACKAGE.parents[1] / "examples")
_FIRST = ("enzyme", "dose-response-plate", "three-peaks", "standard-curve", "batch", "comparison")


@dataclass(frozen=True)
class Sample:
    kind: JobKind
    body: dict[str, Any]


@cache
def samples() -> dict[str, Sample]:
    """By the file's name, the commonest kinds of work first."""
    folder = next(filter(Path.is_dir, _FOLDERS), _FOLDERS[0])
    files = {path.stem: path for path in sorted(folder.glob("*.json"))}
    names = [name for name in dict.fromkeys([*_FIRST, *files]) if name in files]
    return {name: Sample(_kind(name), orjson.loads(files[name].read_bytes())) for name in names}


def _kind(name: str) -> JobKind:
    """Tell an example's kind of job by its file's name, since a request does not say."""
    return next((kind for kind in JobKind if name.startswith(kind)), JobKind.FIT)
