"""Calls timed after the imports of a new process, where nothing is at first compiled or cached."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

from benchmarks.curves import FAMILIES

_ROOT = Path(__file__).parent.parent
_FIRST_RELEASE = "b1f45cd"


@contextmanager
def first_release():
    """A folder that holds the first release's solver, taken from the repository's history."""
    command = ["git", "archive", _FIRST_RELEASE, "solver"]
    archive = subprocess.run(command, cwd=_ROOT, check=True, capture_output=True).stdout
    with (
        tempfile.TemporaryDirectory() as folder,
        tarfile.open(fileobj=io.BytesIO(archive)) as files,
    ):
        files.extractall(folder, filter="data")
        yield folder


def seconds(work, family, code=None):
    """The times of a first call and of a second. `code` is a folder with another solver to use."""
    paths = os.pathsep.join(str(each) for each in (code, _ROOT) if each)
    environment = os.environ | {"PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-P", "-m", __name__, work, str(FAMILIES.index(family))]
    done = subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE)
    return [float(each) for each in done.stdout.split()]


def _timed(work, family):
    from fitq.solver import compare, fit_batch

    x = family.x if work == "batch" else family.grid(25)
    y = family.curves(10_000) if work == "batch" else family.curves(1, x)[0]
    began = time.perf_counter()
    if work == "batch":
        fit_batch(family.expression, {"x": x, "y": y}, parameters=family.start, threads=1)
    else:
        compare(None, {"x": x, "y": y})
    return time.perf_counter() - began


if __name__ == "__main__":
    for _ in range(2):
        print(_timed(sys.argv[1], FAMILIES[int(sys.argv[2])]))
