"""Whether a job is compiled.

Machine code rounds otherwise than NumPy, so the choice must come from the request alone, and never
from a clock or from what an earlier job left in the cache. The time to compile a formula and the
time to evaluate it both grow with its size, so what decides is how often it will be evaluated. That
is counted in cells: one row of one member, in one pass.
"""

from collections.abc import Sequence
from typing import NamedTuple

from fitq.solver.expression.graph import walk
from fitq.solver.formula.model import Formula
from fitq.solver.model import Block
from fitq.solver.noise import Noise
from fitq.solver.options import Options

_BREAK_EVEN = 5_500_000
"""The cells on which a kernel saves as much time as compiling it takes: 20 ms for a peak."""
_MEMBER, _CALL = 60, 4000
"""What a kernel saves of NumPy's fixed costs for each member and for each pass, as cells."""
_LONG_CURVE = 300_000
_SECONDS_A_NODE = 0.0008
"""The time to compile a formula's kernels, for each of its operations."""

# What follows are the low ends of what fits take, so that a doubtful case is left to NumPy.
_PASSES, _PASSES_IF_LINEAR = 6, 2
_PASSES_AFTER_SEARCH = 4
"""A single curve is searched on a subsample, and so begins close to its minimum."""
_PASSES_IF_LIKELIHOOD, _PASSES_IF_ROBUST = 18, 40
_BOOTSTRAP_SAMPLES = 1500
_PROFILE_CALLS, _PROFILE_PASSES = 30, 30
"""A profile's passes are for each parameter."""
_SEARCH_CALLS, _SEARCH_MEMBERS, _SEARCHED_ROWS = 100, 1200, 400
"""These are for one round of a search."""


class Work(NamedTuple):
    curves: int
    parameters: int
    nonlinear: int
    searched: bool


def worth_compiling(blocks: Sequence[Block], noise: Noise, options: Options, work: Work) -> bool:
    rows = sum(block.size for block in blocks)
    passes = _PASSES if work.nonlinear else _PASSES_IF_LINEAR
    if work.searched and work.curves == 1:
        passes = min(passes, _PASSES_AFTER_SEARCH)
    if options.loss != "linear" or not noise.quadratic:
        passes = _PASSES_IF_LIKELIHOOD if options.loss == "linear" else _PASSES_IF_ROBUST
    calls = passes
    if options.intervals == "bootstrap":
        passes *= _BOOTSTRAP_SAMPLES
    if options.intervals == "profile":
        calls += _PROFILE_CALLS * work.curves
        passes += _PROFILE_PASSES * work.parameters
    cells = passes * work.curves * (rows + _MEMBER * len(blocks))
    if work.searched:
        rounds = max(work.nonlinear - 1, 0) ** 1.3
        cells += round(rounds * _SEARCH_MEMBERS * (min(rows, _SEARCHED_ROWS) + _MEMBER))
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
