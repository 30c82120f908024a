"""Whether a job is compiled, and its kernels bound to its blocks. The rest is left to NumPy.

Machine code rounds otherwise than NumPy, so the choice must come from the request alone, and never
from a clock or from what an earlier job left in the cache. The times to compile a formula and to
evaluate it both grow with its size, so what decides is how often it will be evaluated. That is
counted in cells: one row of one member, in one pass.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fitq.solver.arrays import Floats, Indices
from fitq.solver.compiled.engine import Native, NotCompilableError, lanes, native
from fitq.solver.compiled.kernel import Output, Recipe, Sweep, write_kernel
from fitq.solver.compiled.recipes import (
    LOSS_SCALE,
    RESPONSE,
    ROOT_WEIGHT,
    fused_recipe,
    values_recipe,
)
from fitq.solver.expression.cache import remembered
from fitq.solver.expression.graph import VARIABLE, Node, leaves
from fitq.solver.expression.operations import KERNELS
from fitq.solver.expression.program import Program
from fitq.solver.formula.model import Formula
from fitq.solver.model import Block, Columns, Evaluator
from fitq.solver.noise import Noise, Robust
from fitq.solver.options import Options

MOST_STEPPED_ROWS = 20_000
"""On longer curves the kernel is nearly all of a step's time, and NumPy's loop takes the steps."""
_UNNOTICED = 0.1
"""The seconds of compiling up to which a formula counts as small."""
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
    eager: bool
    """Whether a small formula is compiled however little the work, as it may well come again."""


def worth_compiling(blocks: Sequence[Block], noise: Noise, options: Options, work: Work) -> bool:
    rows, models = sum(block.size for block in blocks), {block.model for block in blocks}
    formulas = [model for model in models if isinstance(model, Formula)]
    seconds = _SECONDS_A_NODE * sum(len(formula.nodes) for formula in formulas)
    # Compiling cannot be interrupted, so it must fit well within the time limit, unless it is
    # quicker than a single pass of NumPy's.
    if options.time_limit and rows < _LONG_CURVE and 2 * seconds > options.time_limit:
        return False
    stepped = (options.method, options.jacobian) == ("auto", "exact") and work.nonlinear > 0
    small = len(blocks) == 1 and work.parameters <= _WIDEST_FUSED and seconds < _UNNOTICED
    if stepped and small and work.eager:
        return True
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
    return cells + _CALL * calls * len(blocks) >= _BREAK_EVEN * len(models)


_WIDEST_FUSED = 16
"""The sums of more parameters' products would not stay in registers, and BLAS is quicker."""
_LARGE_TASK = 2_000_000
"""The cells of values on which a kernel of their own saves the time to compile it."""
_TABULATED_CELLS = 4_000_000
"""Tables of parts such as log(x) are worth this much memory for a block, and no more."""
_MOST_TABLES = 8
_STRETCH = 16_000
"""The rows of a table that are worked out at once."""


class _Kernel(NamedTuple):
    recipe: Recipe
    native: Native


class Fused(NamedTuple):
    """A block's [J r] under its noise model, with a column for each of these `names`."""

    sweep: Sweep
    names: tuple[str, ...]
    """The model's parameters, in their order among all."""
    scale: Floats | None
    """A robust loss's scale for each curve, which joins x as its first column."""

    def deviance(self, x: Floats, curves: Indices) -> Floats:
        return self.sweep.sums(Output.DEVIANCE, (), self._joined(x, curves), curves)

    def products(self, x: Floats, curves: Indices) -> Floats:
        shape = len(self.names) + 1, len(self.names) + 1
        return self.sweep.sums(Output.PRODUCTS, shape, self._joined(x, curves), curves)

    def residuals(self, x: Floats, curves: Indices) -> Floats:
        x = self._joined(x, curves)
        return np.asarray(self.sweep.cells(Output.RESIDUALS, 1, x, curves, slice(None))[0])

    def columns(self, x: Floats, curves: Indices, rows: slice) -> Floats:
        width = len(self.names) + 1
        return self.sweep.cells(Output.COLUMNS, width, self._joined(x, curves), curves, rows)

    def _joined(self, x: Floats, curves: Indices) -> Floats:
        return x if self.scale is None else np.vstack([self.scale[curves], x.T]).T


class Compiler:
    """Compiles each kernel when it is first needed."""

    def __init__(self) -> None:
        self._kernels: dict[Hashable, _Kernel | None] = {}

    def fuse(self, block: Block, noise: Noise) -> Fused | None:
        kind: Hashable = noise
        scale = None
        if isinstance(noise, Robust):
            kind, scale = (noise.base, noise.loss), noise.scale
        names = tuple(sorted(block.model.parameters, key=block.parameters.__getitem__))
        if kind not in block.memory.sweeps:
            kernel = self._fused_kernel(block, names, noise, kind)
            block.memory.sweeps[kind] = kernel and _bound(kernel, block, int(scale is not None))
        if (sweep := block.memory.sweeps[kind]) is None:
            return None
        return Fused(sweep, names, scale)

    def residuals(self, block: Block, noise: Noise, x: Floats, curves: Indices) -> Floats | None:
        fused = self.fuse(block, noise)
        return None if fused is None else fused.residuals(x, curves)

    def _fused_kernel(
        self, block: Block, names: tuple[str, ...], noise: Noise, kind: Hashable
    ) -> _Kernel | None:
        model = block.model
        if type(model) is not Formula or len(model.parameters) > _WIDEST_FUSED:
            return None
        if block.bins or not noise.independent:
            return None
        tables = min(_TABULATED_CELLS // max(block.size, 1), _MOST_TABLES)
        shape = names, block.response is not None, block.root_weight is not None, tables
        return self._kernel((model, kind, shape), lambda: fused_recipe(model, noise, *shape))

    def evaluator(self, block: Block, by: tuple[str, ...], members: int) -> Evaluator | None:
        """Where a fused kernel does the bulk of the work, only a large task repays another."""
        model = block.model
        wide = len(model.parameters) > _WIDEST_FUSED
        if type(model) is not Formula or not (wide or members * block.size >= _LARGE_TASK):
            return None
        kernel = self._kernel((model, by), lambda: values_recipe(model, by))
        return kernel and _evaluator(kernel)

    def _kernel(self, key: Hashable, describe: Callable[[], Recipe]) -> _Kernel | None:
        if key not in self._kernels:
            self._kernels[key] = _compiled(key, describe)
        return self._kernels[key]


def _compiled(key: Hashable, describe: Callable[[], Recipe]) -> _Kernel | None:
    try:
        recipe, form = remembered((Recipe, key), lambda: (made := describe(), made.form()))
    except NotCompilableError:
        return None
    code = native((form, lanes()), lambda: write_kernel(recipe, lanes()))
    return None if code is None else _Kernel(recipe, code)


def _bound(kernel: _Kernel, block: Block, shift: int) -> Sweep:
    """`shift` is the number of columns that come before the parameters in x."""
    measured = {RESPONSE.value: block.response, ROOT_WEIGHT.value: block.root_weight}
    data = [_tabulated(each, {**block.variables, **measured}) for each in kernel.recipe.data]
    positions = [
        0 if leaf is LOSS_SCALE else block.parameters[leaf.value] + shift
        for leaf in kernel.recipe.parameters
    ]
    return Sweep(kernel.native, positions, kernel.recipe.numbers, data, block.size)


def _tabulated(part: Node, columns: Mapping[str, Any]) -> Floats:
    """Compute a part of the data, a stretch at a time so that its steps stay in the cache."""
    if not part.args:
        return np.asarray(columns[part.value])
    read = {name: columns[name] for name in leaves([part], VARIABLE)}
    table: Floats = np.empty(np.broadcast_shapes(*(column.shape for column in read.values())))
    operands = Program([], part.args)
    for first in range(0, table.shape[1], _STRETCH):
        rows = slice(first, first + _STRETCH)
        given = operands.run({}, {name: each[:, rows] for name, each in read.items()}, table)
        KERNELS[part.op](*given, out=table[:, rows])
    return table


def _evaluator(kernel: _Kernel) -> Evaluator:
    recipe = kernel.recipe
    width = len(recipe.derivatives) + 1

    def run(
        parameters: Mapping[str, Any], variables: Columns, context: Columns, workspace: Floats
    ) -> list[Any]:
        members, rows = np.shape(workspace)[1:]
        x = np.empty((len(recipe.parameters), members, 1))
        for column, leaf in zip(x, recipe.parameters, strict=True):
            column[...] = parameters[leaf.value]
        data = [variables[leaf.value] for leaf in recipe.data]
        sweep = Sweep(kernel.native, range(len(x)), recipe.numbers, data, rows)
        sweep.fill(workspace, x[:, :, 0].T, np.arange(members))
        return [1.0] * (width - 1)

    return Evaluator(width, run)
