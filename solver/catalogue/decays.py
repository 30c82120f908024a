"""Exponential growth, decay and approach to a plateau, also behind an instrument's response."""

from dataclasses import replace
from functools import partial

import numpy as np

from fitq.solver.arrays import Floats
from fitq.solver.catalogue.definition import (
    OFFSET,
    Derived,
    Entries,
    NamedModel,
    Parameter,
    Series,
    Starts,
    numbered_starts,
    sum_of,
    with_offset,
)
from fitq.solver.catalogue.scanning import best_dose, best_rate, best_shape, condensed, decay_rates

HALF_LIFE = Derived("half_life", "log(2)/rate", "Time in which the distance to the plateau halves")

_TIME_CONSTANT = Derived("tau", "1/rate", "Time constant")
_RATE = Parameter("rate", "Rate constant, per unit of x")
_AMPLITUDE = Parameter("amplitude", "Distance above the plateau at x = 0")


def _estimate_exponential(x: Floats, y: Floats) -> Starts:
    return [{"rate": best_rate(x, y, baseline=False)}]


def _estimate_decay(x: Floats, y: Floats) -> Starts:
    return [{"rate": -best_rate(x, y, baseline=True)}]


def _estimate_rise(x: Floats, y: Floats) -> Starts:
    x, y = condensed(x, y)
    rates = decay_rates(np.append(0, np.maximum(x, 0)))
    return [{"rate": rates[best_shape(np.expm1(-np.outer(rates, x)), y, baseline=False)[0]]}]


def _estimate_stretched(x: Floats, y: Floats) -> Starts:
    half_time, slope = best_dose(x, y, baseline=True)
    beta = abs(slope) / (2 * np.log(2))
    return [{"tau": half_time / np.log(2) ** (1 / beta), "beta": beta}]


def _estimate_sum(count: int, x: Floats, y: Floats) -> Starts:
    """Ladders of rates about the single rate that fits best, and one over all that x can show."""
    single = abs(best_rate(x, y, baseline=True))
    rungs = (count - 1) / 2 - np.arange(count)
    visible = decay_rates(x)
    ladders = [single * ratio**rungs for ratio in (4.0, 12.0)]
    ladders.append(3 / (x[-1] - x[0]) * (visible[-1] / visible[0] / 200) ** (rungs / count + 0.5))
    return [numbered_starts([{"rate": rate} for rate in ladder]) for ladder in ladders]


def _estimate_fomc(x: Floats, y: Floats) -> Starts:
    rate = abs(best_rate(x, y, baseline=False))
    return [{"alpha": alpha, "beta": alpha / rate} for alpha in (1.0, 5.0)]


def _estimate_dfop(x: Floats, y: Floats) -> Starts:
    return [{"g": 0.5, "k1": s["rate1"], "k2": s["rate2"]} for s in _estimate_sum(2, x, y)]


def _disappearance(time: str) -> tuple[Derived, Derived]:
    """Give DT50 and DT90, from the time in which the curve falls by the factor `{}`."""
    return (
        Derived("dt50", time.format(2), "Time in which half has gone"),
        Derived("dt90", time.format(10), "Time in which 90% has gone"),
    )


_TERM = NamedModel(
    "exponential",
    "decays",
    "",
    "amplitude*exp(-rate*x)",
    (_AMPLITUDE, _RATE),
    _estimate_decay,
    (HALF_LIFE, _TIME_CONSTANT),
)


def _exponentials(count: int) -> NamedModel:
    description = "Double (biexponential) or multiple exponential decay to a plateau."
    return with_offset(sum_of(_TERM, count, description, partial(_estimate_sum, count)))


_LIFETIME = NamedModel(
    "lifetime",
    "decays",
    "",
    "(x >= 0)*amplitude*exp(-x/tau)",
    (
        Parameter("amplitude", "Height that the decay would have with a perfect instrument"),
        Parameter("tau", "Lifetime", min=0),
    ),
    variables=("x", "irf"),
    compared=False,
)


def _lifetimes(count: int) -> NamedModel:
    description = "Fluorescence lifetimes (TCSPC), reconvolved with a shifted instrument response."
    decays = sum_of(_LIFETIME, count, description, None)

    def moment(power: str) -> str:
        return "(" + " + ".join(f"amplitude{n}{power.format(n)}" for n in range(1, count + 1)) + ")"

    light = moment("*tau{}")
    of_several = (
        *(
            Derived(
                f"fraction{n}", f"amplitude{n}*tau{n}/{light}", f"Share of the light (term {n})"
            )
            for n in range(1, count + 1)
        ),
        Derived("tau_amplitude", f"{light}/{moment('')}", "Mean lifetime, weighted by amplitude"),
        Derived("tau_intensity", f"{moment('*tau{}^2')}/{light}", "Mean lifetime of the light"),
    )
    return replace(
        decays,
        expression=f"convolve({decays.expression}, interp(irf, x - shift)) + offset",
        parameters=(
            *decays.parameters,
            Parameter("shift", "Delay of the decay after the measured response"),
            Parameter("offset", "Constant background"),
        ),
        derived=of_several if count > 1 else (),
    )


ENTRIES: Entries = (
    NamedModel(
        "exponential",
        "decays",
        "Exponential growth, or decay to zero.",
        "amplitude*exp(rate*x)",
        (
            Parameter("amplitude", "Value at x = 0"),
            Parameter("rate", "Relative growth per unit of x; negative for decay"),
        ),
        _estimate_exponential,
        (
            Derived("doubling_time", "log(2)/rate", "Time to double; negative for decay"),
            Derived("half_life", "-log(2)/rate", "Time to halve; negative for growth"),
        ),
    ),
    replace(
        with_offset(_TERM),
        name="exponential_decay",
        description="Single exponential decay to a plateau. A negative amplitude rises to it.",
    ),
    Series("terms", 2, 1, 6, _exponentials, compared=(2,)),
    NamedModel(
        "stretched_exponential",
        "decays",
        "Stretched exponential (Kohlrausch) decay to a plateau.",
        "amplitude*exp(-(x/tau)^beta) + offset",
        (
            _AMPLITUDE,
            Parameter("tau", "Time in which the distance to the plateau falls to 1/e", min=0),
            Parameter("beta", "1 is exponential; below 1 is stretched", min=0),
            OFFSET,
        ),
        _estimate_stretched,
        (
            Derived("half_life", "tau*log(2)^(1/beta)", "Time at which half the amplitude is left"),
            Derived("mean_lifetime", "tau*gamma(1 + 1/beta)", "Mean relaxation time"),
        ),
        lowest_x=0,
    ),
    NamedModel(
        "exponential_rise",
        "decays",
        "Exponential rise from zero to a plateau (one-phase association).",
        "-amplitude*expm1(-rate*x)",
        (Parameter("amplitude", "Value on the plateau"), _RATE),
        _estimate_rise,
        (HALF_LIFE, _TIME_CONSTANT),
        lowest_x=0,
    ),
    NamedModel(
        "fomc",
        "decays",
        "First-order multi-compartment (Gustafson-Holden) decay, with a gamma law of rates.",
        "amplitude*exp(-alpha*log1p(x/beta))",
        (
            Parameter("amplitude", "Value at x = 0"),
            Parameter("alpha", "Shape of the law of rates; large is exponential", min=0),
            Parameter("beta", "Time scale; alpha/beta is the rate at x = 0", min=0),
        ),
        _estimate_fomc,
        _disappearance("beta*expm1(log({})/alpha)"),
        lowest_x=0,
    ),
    NamedModel(
        "dfop",
        "decays",
        "Double first-order in parallel: a fast and a slow fraction that decay to zero.",
        "amplitude*(g*exp(-k1*x) + (1 - g)*exp(-k2*x))",
        (
            Parameter("amplitude", "Value at x = 0"),
            Parameter("g", "Share of the fast fraction", 0, 1),
            Parameter("k1", "Rate constant of the fast fraction", min=0),
            Parameter("k2", "Rate constant of the slow fraction", min=0),
        ),
        _estimate_dfop,
        _disappearance("t = solve(g*exp(-k1*t) + (1 - g)*exp(-k2*t) - 1/{}, 0, 3/min(k1, k2))"),
        ordered=(("k2", "k1"),),
        lowest_x=0,
    ),
    Series("terms", 1, 1, 4, _lifetimes),
)
