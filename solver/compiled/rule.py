"""Whether a job is compiled.

Machine code rounds otherwise than NumPy, so the choice must come from the request alone, and never
from a clock or from what an earlier job left in the cache. The time to compile a formula and the
time to evaluate it both grow with its size, so what decides is how often it will be evaluated. That
is counted in cells: one row of one member, in one pass.
"""

from collections.abc import Sequence
from typing import NamedTuple

from solver.expression.graph import walk
from solver.formula.model import Formula
from solver.model import Block
from solver.noise import Noise
from solver.options import Options

_BREAK_EVEN = 2_000_000
"""The cells that NumPy evaluates in the time that compiling takes: about 30 ms for a peak."""
_CALL = 3000
"""The cells that NumPy could evaluate in the time that its fixed costs take in each pass."""
_LONG_CURVE = 300_000
_SECONDS_A_NODE = 0.0008
"""The time to compile a formula's kernels, for each of its operations."""

# What follows are the low ends of what fits take, so that a doubtful case is left to NumPy.
_PASSES = 6
_PASSES_IF_LINEAR = 2
_DEARER_NOISE = 3
_BOOTSTRAP_SAMPLES = 2000
_PROFILE_PASSES = 40
_SEARCH_MEMBERS, _SEARCH_CALLS, _SEARCHED_ROWS = 1500, 60, 400
"""For each nonlinear parameter after the first, of which a search needs many more."""


class Work(NamedTuple):
    curves: int
    parameters: int
    nonlinear: int
    searched: bool


def worth_compiling(blocks: Sequence[Block], noise: Noise, options: Options, work: Work) -> bool:
    rows = sum(block.size for block in blocks)
    passes = _PASSES if work.nonlinear else _PASSES_IF_LINEAR
    if not noise.quadratic or options.loss != "linear":
        passes = _DEARER_NOISE * _PASSES
    cells, calls = passes * rows * work.curves, passes
    if options.intervals == "bootstrap":
        cells *= _BOOTSTRAP_SAMPLES
    if options.intervals == "profile":
        calls += _PROFILE_PASSES * work.curves
        cells += _PROFILE_PASSES * 2 * work.parameters * rows * work.curves
    if work.searched:
        rounds = max(work.nonlinear - 1, 0.5)
        cells += round(rounds * _SEARCH_MEMBERS * min(rows, _SEARCHED_ROWS))
        calls += round(rounds * _SEARCH_CALLS)
    models = {block.model for block in blocks}
    if cells + _CALL * calls * len(blocks) < _BREAK_EVEN * len(models):
        return False
    # Compiling cannot be interrupted, so it must fit well within the time limit, unless it is
    # quicker than a single pass of NumPy's.
    if options.time_limit is None or rows >= _LONG_CURVE:
        return True
    nodes = len(walk(model.root for model in models if isinstance(model, Formula)))
    return _SECONDS_A_NODE * nodes <= options.time_limit / 2
