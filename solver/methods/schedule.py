"""Each method as a list of stages for the one loop."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from fitq.solver.arrays import Floats, Indices, Mask, every, some
from fitq.solver.history import StepKind, Trace
from fitq.solver.methods.box import Box
from fitq.solver.methods.directions import Direction, LineSearch, WholeStep, gauss_newton, steepest
from fitq.solver.methods.finishing import (
    POLISHING_STEPS,
    Polish,
    Settled,
    along_corners,
    end_drifts,
    end_runaways,
)
from fitq.solver.methods.hybrid import Hybrid
from fitq.solver.methods.jacobians import JACOBIANS, Exact
from fitq.solver.methods.levenberg import (
    FastDecay,
    Geometric,
    LevenbergMarquardt,
    Marquardt,
    Nielsen,
)
from fitq.solver.methods.loop import Descent, Stage, Strategy
from fitq.solver.methods.native import Steps, has_native_steps, logged_frame, run_natively
from fitq.solver.methods.projection import PoleGuarded, Projected, Projector
from fitq.solver.methods.stochastic import Stochastic
from fitq.solver.methods.stopping import Convergence, Ending, converged, running, unfinished
from fitq.solver.monitor import Watch
from fitq.solver.objective.objective import Objective
from fitq.solver.options import Options

_UNLIMITED = 1 << 30
_TAU = 1e-3
_PRECISION = 1e-10
"""The share of the cost that `auto` may leave, before any steps for the last digits."""
_MANY = 4096
"""So many members take their first steps together in NumPy, as quickly and with less to compile."""
_PATIENT = 50
"""It takes so many plain steps to tell a drift from a slow start."""
_LAPS = (50, 50, 50, 50)
_SHORT_LAPS = (12, 18, 30, 40, 50, 45)
"""The steps of variable projection between looks for a drift. A fit that follows a search and has
few steps to spend, as in a comparison over the catalogue, looks sooner, and so does one whose steps
are integrations."""
_MOST_POLISHED = 100_000
"""Past this many rows in all, passes are not spent on digits far below the noise. Nor are they
for a model that has too few digits itself, such as an integration, or for a batch of a function
whose derivatives are differences."""


def descend(
    objective: Objective,
    linear: Indices,
    box: Box,
    start: Floats,
    curves: Indices,
    options: Options,
    watch: Watch,
    *,
    projected: bool = False,
) -> Descent:
    """Run the method of `options` from each start, keeping a history.

    `projected` has `auto` begin with variable projection.
    """
    jacobian = JACOBIANS[options.jacobian](objective)
    kept = None if objective.arrow is None else np.sort([*objective.blocks[0].parameters.values()])
    start, trace = np.asfortranarray(start), Trace(len(start), kept=kept)
    descent = Descent(jacobian.start(start, curves, box), box, watch, trace, options.max_iterations)
    members = running(descent.endings)
    if options.method != "auto":
        descent.run(_named_stage(jacobian, options, watch), members)
        return descent
    precise = objective.accuracy < (1e-10 if len(start) == 1 else 1e-13)
    small = objective.rows * len(start) <= _MOST_POLISHED and precise
    tolerances = options.gtol, options.xtol, options.ftol
    polished = small and not any(tolerances) and options.jacobian == "exact"
    descent.rough[:] = polished
    stopping = Convergence(jacobian, 1e-12 if small and not polished else _PRECISION, options)
    for strategy, steps in _auto_stages(jacobian, linear, options, projected):
        patient = steps >= _PATIENT or isinstance(strategy, Projected)
        before = descent.point.take(members) if patient else None
        _run(descent, Stage(jacobian, strategy, stopping, steps), members)
        if before is not None:
            late = _integrated(objective) or every(descent.iterations[members] >= sum(_LAPS))
            end_drifts(descent, members, before, objective.rows, late)
        if _has_slight_corners(objective):
            along_corners(descent, jacobian, stopping, _may_go_on(descent))
        if not some(going := unfinished(descent.endings[members])):
            break
        members = members[going]
    else:
        while len(members := members[_may_go_on(descent)[members]]):
            before = descent.point.take(members)
            descent.run(Stage(jacobian, strategy, stopping, steps), members)
            end_drifts(descent, members, before, objective.rows, late=True)
        along_corners(descent, jacobian, stopping, descent.endings == Ending.STALLED)
        end_runaways(descent, jacobian)
    if some(descent.rough):
        endings = descent.endings.copy()
        polish = Stage(jacobian, Polish(jacobian, box), Settled(), POLISHING_STEPS)
        wanted = converged(endings) & descent.rough
        if some(descent.drifting):
            wanted &= ~descent.drifting.any(axis=1)
        _run(descent, polish, wanted.nonzero()[0])
        descent.endings = endings
    return descent


def local_solve(
    projector: Projector,
    box: Box,
    start: Floats,
    curves: Indices,
    watch: Watch,
    steps: int,
    precision: float,
) -> Descent:
    """Variable projection with no history, for the side work of searches and intervals."""
    jacobian = Exact(projector.objective)
    descent = Descent(jacobian.start(np.asfortranarray(start), curves, box), box, watch)
    stage = Stage(
        jacobian, Projected(projector), Convergence(jacobian, precision, probe=False), steps
    )
    _run(descent, stage, running(descent.endings))
    return descent


def _run(descent: Descent, stage: Stage, members: Indices) -> None:
    """Run a stage in machine code if it can be, and in NumPy for the members that this leaves."""
    jacobian, strategy, stopping, _ = stage
    exact = type(jacobian) is Exact and has_native_steps(jacobian.objective)
    if exact and len(members) and not stopping.has_tolerances:
        together = type(strategy) is FastDecay and len(members) >= _MANY
        if isinstance(strategy, FastDecay | Polish) and not together:
            members = _run_natively(descent, stage, members)
    descent.run(stage, members)


def _run_natively(descent: Descent, stage: Stage, members: Indices) -> Indices:
    """Give the members that must begin the stage again: those at a broken point or past a pole."""
    jacobian, strategy, stopping, _ = stage
    before = descent.point if len(members) == len(descent.point) else descent.point.take(members)
    box, first = descent.box.take(members), descent.iterations[members]
    steps = Steps(np.minimum(descent.limit - first, stage.steps))
    if isinstance(strategy, FastDecay) and isinstance(stopping, Convergence):
        # Most fits end in the first stage, and are spared a second call for their last digits.
        until = descent.limit * (type(strategy) is FastDecay and some(descent.rough))
        steps = Steps(steps.most, strategy.first, stopping.precision, until)
    linear = strategy.projector.linear if isinstance(strategy, Projected) else members[:0]
    logged = descent.trace is not None
    point, taken, endings, again, log = run_natively(
        jacobian.objective, linear, box, before.x, before.curves, steps, descent.watch, logged
    )
    if steps.polished_until:
        descent.rough[members] = again | (endings != Ending.GRADIENT.value)
    if isinstance(strategy, PoleGuarded):
        again |= strategy.crosses_a_pole(before, point)
    if isinstance(stopping, Convergence) and some(stalled := endings == Ending.STALLED.value):
        stuck = stalled.nonzero()[0]
        endings[stuck] = stopping.judge_stall(point.take(stuck), box.take(stuck))
    if some(again):
        log = log[~again[log[:, 0].astype(np.intp)]]
        point, taken = before.where(again, point), taken * ~again
    descent.end(members, point, first + taken, endings)
    if descent.trace is not None and len(log):
        descent.enter(partial(logged_frame, log, members, first), members)
        descent.watch.show(descent.trace)
        descent.watch.expired()  # This raises if the monitor cancels on what it has seen.
    return members[again]


def _may_go_on(descent: Descent) -> Mask:
    """Mark the members that have used up a lap, but not their iterations."""
    spent = descent.endings == Ending.MAX_ITERATIONS
    return np.asarray(spent & (descent.iterations < descent.limit))


def _has_slight_corners(objective: Objective) -> bool:
    """Say whether the model has corners that steps may zigzag across, but few minima between."""
    return bool(objective.blocks[0].model.corners) and not objective.blocks[0].model.rugged


def _integrated(objective: Objective) -> bool:
    return bool(objective.blocks[0].model.states)


def _auto_stages(
    jacobian: Exact, linear: Indices, options: Options, projected: bool
) -> Iterator[tuple[Strategy, int]]:
    """From the cheapest step to the most patient. Most fits end in the first stage.

    The last is repeated for as long as it gains.
    """
    if options.scaling == "none":
        yield _damped(jacobian, options), 100
    elif not projected:
        yield FastDecay(jacobian, 0.0 if len(linear) == jacobian.objective.size else _TAU), 25
    if options.jacobian == "exact":
        hasty = projected and options.max_iterations < Options.max_iterations
        for steps in _SHORT_LAPS if hasty or _integrated(jacobian.objective) else _LAPS:
            yield PoleGuarded(Projector(jacobian.objective, linear)), steps
    yield LevenbergMarquardt(jacobian, Nielsen(), _TAU, scaled=True), 2 * _PATIENT


def _named_stage(jacobian: Exact, options: Options, watch: Watch) -> Stage:
    objective = jacobian.objective
    strategy: Strategy
    precision = 1e-14
    match options.method:
        case "lm":
            strategy = _damped(jacobian, options)
        case "hybrid":
            strategy = Hybrid(_damped(jacobian, options), options.xtol or 0.0)
        case "gauss_newton":
            direction = gauss_newton(jacobian, scaled=options.scaling == "jacobian")
            strategy = _along(direction, StepKind.GN, objective, options.line_search is not False)
        case "gradient_descent":
            rate = options.learning_rate
            direction = steepest(_scaled_gradient(options), rate)
            searches = rate is None and options.line_search is not False
            strategy, precision = _along(direction, StepKind.GD, objective, searches), 1e-10
        case _:
            strategy = Stochastic(
                objective,
                watch,
                batch_size=options.batch_size or max(1, objective.rows // 32),
                rate=options.learning_rate,
                scaled=_scaled_gradient(options),
                seed=options.seed,
            )
            # A tenth of a standard error: the noise in the steps allows little better.
            precision = 0.01 / objective.rows
    return Stage(jacobian, strategy, Convergence(jacobian, precision, options), _UNLIMITED)


def _scaled_gradient(options: Options) -> bool:
    """A learning rate of the user's multiplies the plain gradient, unless they ask for scaling."""
    if options.scaling is None:
        return options.learning_rate is None
    return options.scaling == "jacobian"


def _along(direction: Direction, kind: StepKind, objective: Objective, searches: bool) -> Strategy:
    return LineSearch(objective, direction, kind) if searches else WholeStep(direction, kind)


def _damped(jacobian: Exact, options: Options) -> LevenbergMarquardt:
    scaled = options.scaling != "none"
    if options.damping == "geometric":
        rule = Geometric(options.decrease or 0.5, options.increase or 2.0)
        first = (options.initial_damping or _TAU) * rule.decrease
        relative = options.initial_damping is None
        return LevenbergMarquardt(jacobian, rule, first, scaled=scaled, relative=relative)
    chosen = Marquardt() if options.damping == "marquardt" else Nielsen()
    return LevenbergMarquardt(jacobian, chosen, options.tau or _TAU, scaled=scaled)
