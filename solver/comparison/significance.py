"""Tests of a model against a fuller one, which keep their level where the textbook's F does not.

That F takes the noise to be independent and even, the extra terms to have been chosen before the
data were seen, and the parameters that groups share to be truly alike.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from fitq.solver.arrays import Floats, Mask, spread
from fitq.solver.errors import InputError
from fitq.solver.fitted import SolvedFit
from fitq.solver.fitting import fit_plan
from fitq.solver.inference.nested import Test, nested_test
from fitq.solver.model.waves import CHANCES_A_CYCLE, cycles
from fitq.solver.monitor import Watch
from fitq.solver.objective.objective import Objective
from fitq.solver.plan import FitPlan, plan_model
from fitq.solver.request import ParameterSpec

Excluded = dict[str, Mask]
"""The rows that a comparison leaves out for all its models."""

_SLACK = 0.1
"""A fit that drifts towards a limit may end this many variances short of it."""
_SWEEP = 16
_MOST_SWEPT_ROWS = 2000
_BEYOND_LUCK = 1e-4
"""A feature that a search would find less often than this in noise needs no allowance."""
_SOLE_LEVERAGE = 0.8
_UNALIKE = 0.05
"""The chance below which the parameters that groups share are taken to differ."""
_MOST_SEPARATED = 100


def rounding(fit: SolvedFit) -> float:
    """Give the least rss that means anything, since exact fits differ only by rounding."""
    objective = fit.plan.problem.objective
    energy = float(objective.energy(fit.plan.problem.curves)[0])
    return max((1000 * objective.accuracy) ** 2 * energy, 1e-300)


def nested_entry(
    simpler: SolvedFit, fuller: SolvedFit, trials: float, excluded: Excluded, watch: Watch
) -> dict[str, Any] | None:
    """Test a nested pair. The fuller model's search had `trials` times as many chances."""
    separate, pair = _with_unalike_separate(simpler, fuller, excluded, watch)
    if (test := _test(*pair)) is None:
        return None
    adjusted = ["noise"] * bool(pair[1].result["noise_found"]) + ["search"] * (trials > 1)
    if trials > 1:
        test = test._replace(p_value=float(-np.expm1(trials * np.log1p(-test.p_value))))
    notes = {"adjusted_for": adjusted, "separate": separate}
    return test.to_dict() | {key: names for key, names in notes.items() if names}


def _likelihood_ratio(simpler: SolvedFit, fuller: SolvedFit) -> Test | None:
    """Test two fits of a population. A spread cannot be negative, so χ² mixes several degrees.

    Noise that was found divides the ratio by the factor by which it raises what the fuller adds.
    """
    low, high = (each.result["statistics"]["log_likelihood"] for each in (simpler, fuller))
    pooled = not simpler.plan.layout.random and not simpler.plan.noise.normal  # A gamma law.
    if low is None or high is None or high < low - _SLACK or pooled:
        return None
    ratio, extra = 2 * max(high - low, 0.0), fuller.plan.estimated - simpler.plan.estimated
    spreads = len(fuller.plan.layout.random) - len(simpler.plan.layout.random)
    added = [name not in simpler.names for name in fuller.names]
    if fuller.result["noise_found"] and any(added):
        covariance = fuller.uncertainty[1]
        factors = np.square(covariance.errors() / covariance.classical.errors())[0, added]
        ratio /= float(np.nan_to_num(factors, nan=1.0).mean())
    if fuller.plan.options.finds_noise and any(added) and not spreads:
        # The F that this ratio is in a balanced design, which keeps its level with few subjects.
        own = fuller.uncertainty[1].degrees(np.eye(len(added))[None, added])[0]
        degrees = float(np.fmin.reduce(own, initial=fuller.result["statistics"]["dof"]))
        gain = np.expm1(min(ratio / (degrees + sum(added)), 500)) * degrees / extra
        chance = special.fdtrc(extra, degrees, gain)
        return Test(float(gain), (extra, round(degrees, 2)), float(chance))
    chances = [
        special.chdtrc(extra - n, ratio) if extra > n else ratio == 0 for n in range(spreads + 1)
    ]
    chance = np.average(chances, weights=special.comb(spreads, range(spreads + 1)))
    return Test(ratio, (extra,), float(chance))


def _test(simpler: SolvedFit, fuller: SolvedFit) -> Test | None:
    if fuller.plan.layout.random:
        return _likelihood_ratio(simpler, fuller)
    problem, statistics = fuller.plan.problem, fuller.result["statistics"]
    degrees, extra = statistics["dof"], problem.size - len(simpler.x)
    squares = (statistics["reduced_chi_square"] or 0.0) * degrees
    if not problem.variances:
        squares = max(squares, rounding(fuller))
    gain = simpler.result["statistics"]["rss"] - statistics["rss"]
    if problem.noise.scaled and not fuller.plan.options.absolute_sigma:
        # Each deviance is at scales of its own. Under normal noise, this is the same F.
        before, after = (fit.result["statistics"]["aic"] or np.nan for fit in (simpler, fuller))
        gain = squares * np.expm1(min((before - after + 2 * extra) / (degrees + problem.size), 500))
    # A fuller model that fits worse has missed its minimum, and a test of it means nothing.
    if gain < -_SLACK * squares / max(degrees, 1):
        return None
    test = nested_test(fuller.plan.options, gain, extra, squares, degrees)
    if test is None or not (fuller.result["noise_found"] and fuller.uncertainty[1].found):
        return test
    return _under_noise_found(test, simpler, fuller)


def _under_noise_found(test: Test, simpler: SolvedFit, fuller: SolvedFit) -> Test:
    """Correct a test as Rao and Scott do, for the noise in the directions that the fuller adds.

    The statistic is divided by the mean factor by which that noise raises their variances. Unlike
    factors, and a noise that is poorly known, each take degrees of freedom away.
    """
    factors, squares, degrees = _effects(simpler, fuller, extra := int(test.dof[0]))
    if not (total := factors.sum()) > 0:
        return test
    ratio = test.statistic / total * (extra if len(test.dof) == 2 else 1)
    numerator, vagueness = float(total**2 / squares), factors @ (1 / degrees) / total
    denominator = float(1 / max(vagueness + sum(1 / each for each in test.dof[1:]), 1e-9))
    chance = float(special.fdtrc(numerator, denominator, ratio))
    return Test(float(ratio), (round(numerator, 2), round(denominator, 2)), chance)


def _effects(simpler: SolvedFit, fuller: SolvedFit, extra: int) -> tuple[Floats, float, Floats]:
    """Give the factor of each added direction, the squared norm of all, and their degrees.

    Of many groups, the parameters that are added stand for those directions.
    """
    covariance = fuller.uncertainty[1]
    if covariance.arrow is not None:
        new = np.flatnonzero(~np.isin(fuller.names, simpler.names))
        factors = np.nan_to_num(np.square(covariance.errors() / covariance.classical.errors()))[0]
        factors = (factors[new] if len(new) else factors) * extra / (len(new) or len(factors))
        return factors, factors.dot(factors) * len(factors) / extra, np.full(len(factors), np.inf)
    slopes = _slopes(fuller)
    if _is_split(simpler, fuller):  # A shared value moves all the groups' own together.
        moves = [
            [name in (own, own.partition("[")[0]) for name in simpler.names] for own in fuller.names
        ]
        others = slopes @ np.array(moves)
    else:
        others = _slopes(simpler)
    to_basis = covariance.classical.factor[0] / covariance.norms.T
    basis, lengths = slopes @ to_basis, np.linalg.norm(others, axis=0)
    shared = np.nan_to_num(basis.T @ others / lengths)
    added = np.linalg.svd(shared)[0][:, -extra:].T
    gradients = np.nan_to_num(added @ basis.T @ slopes)
    along = gradients / covariance.norms @ covariance.factor[0]
    effects = np.nan_to_num(along @ along.T)
    return np.diag(effects), np.square(effects).sum(), covariance.degrees(gradients[None])[0]


def _slopes(fit: SolvedFit) -> Floats:
    """Compute the weighted Jacobian, as (rows, parameters)."""
    problem = fit.uncertainty[0]
    return problem.objective.dense(fit.x[None], problem.curves)[0, :-1, : problem.objective.rows].T


def _is_split(simpler: SolvedFit, fuller: SolvedFit) -> bool:
    """Say whether the fuller only gives each group its own value of some parameters."""
    narrow, wide = ({name.partition("[")[0] for name in fit.names} for fit in (simpler, fuller))
    return narrow == wide and simpler.plan.model.text == fuller.plan.model.text


def _with_unalike_separate(
    simpler: SolvedFit, fuller: SolvedFit, excluded: Excluded, watch: Watch
) -> tuple[list[str], tuple[SolvedFit, SolvedFit]]:
    """In a test of whether groups differ, fit their other parameters apart if those differ too.

    A parameter that is separate would otherwise make up for them, and seem to differ itself.
    """
    plan, shared = fuller.plan, [name for name in fuller.names if "[" not in name]
    size = len(fuller.names) + len(shared) * (len(plan.labels) - 1)
    wanted = shared and plan.options.noise == "auto" and size <= _MOST_SEPARATED
    if not (wanted and _is_split(simpler, fuller)):
        return [], (simpler, fuller)
    try:
        widest = fit_plan(_separated(fuller, shared, excluded), watch)
        test = _test(fuller, widest) if widest.result["converged"] else None
        if test and test.p_value < _UNALIKE:
            wider = fit_plan(_separated(simpler, shared, excluded), watch)
            if wider.result["converged"]:
                return shared, (wider, widest)
    except InputError:  # A group has too few rows to be fitted alone.
        pass
    return [], (simpler, fuller)


def _separated(fit: SolvedFit, names: list[str], excluded: Excluded) -> FitPlan:
    """Plan a fit again from where it ended, with these parameters for each group."""
    request, specs = fit.plan.request, dict(fit.plan.request.parameters)
    for name in fit.names:
        own = specs.get(name) or specs.get(name.partition("[")[0], ParameterSpec())
        specs[name] = replace(own, initial=fit.values[name], per_group=name in names)
    options = replace(request.options, intervals="asymptotic")
    request = replace(request, parameters=specs, options=options)
    return plan_model(request, fit.plan.model, excluded)


def search_trials(fit: SolvedFit) -> float:
    """Count the chances that the search had to find a fit's faint peaks and waves in noise.

    A peak's place or a wave's frequency has about one for each value of x (Hotelling's tube
    formula). Such a parameter shows itself by a sweep that draws many unlike curves. The middle of
    those is the model without the feature, and so tells how faint that is.
    """
    problem, statistics = fit.plan.problem, fit.result["statistics"]
    if fit.plan.layout.random or fit.plan.layout.is_large:
        return 1.0
    if fit.states or not statistics["reduced_chi_square"] or not problem.nonlinear.any():
        return 1.0
    objective, degrees = problem.objective.plain.approximation, statistics["dof"]
    if objective.rows > _MOST_SWEPT_ROWS:
        objective = objective.on_rows(spread(objective.rows, _MOST_SWEPT_ROWS))
    best, trials = objective.residuals(fit.x[None], problem.curves)[0], 1.0
    for place in np.flatnonzero(problem.nonlinear).tolist():
        unlike, middle = max(_sweeps(fit, objective, place), key=lambda each: each[0])
        # A phase draws two unlike curves, a rate or a width fewer, and a step little more.
        if unlike > 2:
            blocks = [
                each for each in problem.objective.blocks if place in each.parameters.values()
            ]
            places = max(len(np.unique(each)) for each in blocks[0].variables.values())
            waves = CHANCES_A_CYCLE * cycles(blocks, fit.x[None])[0]
            chances = max(places, waves) ** min(unlike / 2 - 1, 1)
            ratio = np.square(best - middle).sum() / np.square(best).sum() * degrees / 3
            if not chances * special.fdtrc(3, degrees, ratio) < _BEYOND_LUCK:
                trials *= chances
    chance = special.betainc(degrees / 2, len(fit.x) / 2, 1 - max(statistics["r_squared"] or 0, 0))
    faint = objective.rows * chance > _BEYOND_LUCK  # That is the F test of the whole model.
    if trials == 1 and faint and _follows_one_row(objective, fit.x):
        trials = objective.rows
    return float(trials)


def _follows_one_row(objective: Objective, x: Floats) -> bool:
    """Say whether a model bends to a single row among many, as a pole beside a zero can to any."""
    block, curves = objective.blocks[0], np.zeros(1, dtype=np.intp)
    if len(objective.blocks) > 1 or len(block.variables) != 1 or block.size < 4 * len(x):
        return False
    ((places,),) = block.variables.values()
    basis = np.linalg.qr(objective.dense(x[None], curves)[0, :-1].T)[0]
    inner = (places > places.min()) & (places < places.max())
    return bool((np.vecdot(basis, basis)[inner] > _SOLE_LEVERAGE).any())


def _sweeps(fit: SolvedFit, objective: Objective, place: int) -> Iterator[tuple[float, Floats]]:
    """Move one parameter by factors, over each variable, and between any bounds.

    Yield the number of unlike curves that each sweep draws, and the median of their residuals.
    """
    box = fit.plan.problem.box
    sweeps = [fit.x[place] * np.geomspace(1 / _SWEEP, _SWEEP, _SWEEP)]
    sweeps += [np.linspace(box.lower[0, place], box.upper[0, place], _SWEEP)]
    for column in objective.blocks[0].variables.values():
        sweeps.append(np.unique(column)[spread(len(np.unique(column)), _SWEEP)])
    for values in filter(lambda each: np.isfinite(each).all(), sweeps):
        x = np.tile(fit.x, (len(values), 1))
        x[:, place] = values
        curves = objective.residuals(box.clip(x), np.zeros(len(x), dtype=np.intp))
        curves = curves[np.isfinite(curves).all(axis=1)]
        if len(curves) > 2:
            centred = curves - curves.mean(axis=0)
            products = centred @ centred.T
            unlike = np.trace(products) ** 2 / np.square(products).sum()
            yield float(np.nan_to_num(unlike)), np.median(curves, axis=0)
    yield 0.0, np.zeros(0)
