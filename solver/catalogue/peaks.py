"""Symmetric and skewed peaks, each given by its height, its center and a width, and their sums."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from fitq.solver.arrays import Floats
from fitq.solver.catalogue.definition import (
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
from fitq.solver.catalogue.peak_finding import (
    Peak,
    Profile,
    baselines,
    peak_layouts,
    strongest_peak,
)

HEIGHT = Parameter("height", "Value at the center; negative for a dip")
CENTER = Parameter("center", "Position of the peak")
HWHM_PER_SIGMA = math.sqrt(2 * math.log(2))

_HWHM = Parameter("hwhm", "Half width at half maximum")
_MOST_PEAKS = 20
_Widths = Callable[[float], Mapping[str, float]]
"""The parameters of a shape that give it this half width at half maximum."""


def measures(fwhm: str, area: str) -> tuple[Derived, Derived]:
    """Give the derived values that every peak reports: its width and its area."""
    return (
        Derived("fwhm", fwhm, "Full width at half maximum"),
        Derived("area", area, "Area under the peak"),
    )


def _start(widths: _Widths, peak: Peak) -> dict[str, float]:
    return {"center": peak.middle, **widths(peak.hwhm)}


def _estimate(widths: _Widths, x: Floats, y: Floats) -> Starts:
    return [_start(widths, strongest_peak(x, y))]


def _on_baseline(peak: NamedModel, name: str, description: str) -> NamedModel:
    def estimate(x: Floats, y: Floats) -> Starts:
        return [start for level in baselines(y) for start in peak.guess(x, y - level)]

    return replace(with_offset(peak), name=name, description=description, estimate=estimate)


def _sums(
    peak: NamedModel,
    description: str,
    widths: _Widths,
    profile: Profile,
    compared: tuple[int, ...] = (),
) -> Series:
    def estimate(count: int, x: Floats, y: Floats) -> Starts:
        layouts = peak_layouts(x, y, count, profile)
        return [numbered_starts([_start(widths, each) for each in layout]) for layout in layouts]

    def build(count: int) -> NamedModel:
        return sum_of(peak, count, description, partial(estimate, count))

    return Series("terms", 2, 1, _MOST_PEAKS, build, compared)


def _bell(distance: Floats) -> Floats:
    return np.exp2(-(distance**2))


def _resonance(distance: Floats) -> Floats:
    return 1 / (1 + distance**2)


def _blend(distance: Floats) -> Floats:
    return (_bell(distance) + _resonance(distance)) / 2


def _gaussian_widths(hwhm: float) -> dict[str, float]:
    return {"sigma": hwhm / HWHM_PER_SIGMA}


def _lorentzian_widths(hwhm: float) -> dict[str, float]:
    return {"gamma": hwhm}


def _pseudo_voigt_widths(hwhm: float) -> dict[str, float]:
    return {"hwhm": hwhm, "fraction": 0.5}


def _voigt_widths(hwhm: float) -> dict[str, float]:
    return {"sigma": hwhm / 1.8, "gamma": hwhm / 1.8}


_GAUSSIAN = NamedModel(
    "gaussian",
    "peaks",
    "Gaussian peak that falls to zero. On a baseline, use gaussian_offset.",
    "height*exp(-(x - center)^2/(2*sigma^2))",
    (HEIGHT, CENTER, Parameter("sigma", "Standard deviation")),
    partial(_estimate, _gaussian_widths),
    measures("2*sqrt(2*log(2))*abs(sigma)", "sqrt(2*pi)*height*abs(sigma)"),
)
_LORENTZIAN = NamedModel(
    "lorentzian",
    "peaks",
    "Lorentzian (Cauchy) peak that falls to zero. On a baseline, use lorentzian_offset.",
    "height/(1 + ((x - center)/gamma)^2)",
    (HEIGHT, CENTER, replace(_HWHM, name="gamma")),
    partial(_estimate, _lorentzian_widths),
    measures("2*abs(gamma)", "pi*height*abs(gamma)"),
)
_PSEUDO_VOIGT = NamedModel(
    "pseudo_voigt",
    "peaks",
    "Pseudo-Voigt peak: a blend of a Lorentzian and a Gaussian of the same width.",
    "height*(fraction/(1 + ((x - center)/hwhm)^2)"
    " + (1 - fraction)*exp(-log(2)*((x - center)/hwhm)^2))",
    (HEIGHT, CENTER, _HWHM, Parameter("fraction", "Lorentzian share of the height", 0, 1)),
    partial(_estimate, _pseudo_voigt_widths),
    measures("2*abs(hwhm)", "height*abs(hwhm)*(fraction*pi + (1 - fraction)*sqrt(pi/log(2)))"),
)
_DAMPING = "gamma/(sqrt(2)*abs(sigma))"
_VOIGT = NamedModel(
    "voigt",
    "peaks",
    "Voigt peak: a Gaussian convolved with a Lorentzian. Its FWHM is accurate to 0.03%.",
    f"height*faddeeva((x - center)/(sqrt(2)*abs(sigma)), {_DAMPING})/erfcx({_DAMPING})",
    (
        HEIGHT,
        CENTER,
        Parameter("sigma", "Standard deviation of the Gaussian"),
        Parameter("gamma", "Half width at half maximum of the Lorentzian", min=0),
    ),
    partial(_estimate, _voigt_widths),
    measures(
        # Olivero and Longbothum's approximation; there is no closed form.
        "1.0692*gamma + sqrt(0.8664*gamma^2 + 8*log(2)*sigma^2)",
        f"sqrt(2*pi)*height*abs(sigma)/erfcx({_DAMPING})",
    ),
)


def _estimate_lognormal(x: Floats, y: Floats) -> Starts:
    if np.count_nonzero(x > 0) < 2:
        return []
    peak = strongest_peak(np.log(x[x > 0]), y[x > 0])
    return [{"center": np.exp(peak.middle), "sigma": peak.hwhm / HWHM_PER_SIGMA}]


def _estimate_skewed(x: Floats, y: Floats) -> Starts:
    peak = strongest_peak(x, y)
    # A steep skew would put part of the peak where the model is flat zero, with no gradient.
    skew = np.clip(np.log(np.divide(peak.right, peak.left)) / HWHM_PER_SIGMA, -0.5, 0.5)
    return [{"center": peak.center, "sigma": peak.hwhm / HWHM_PER_SIGMA, "skew": skew}]


def _estimate_split(x: Floats, y: Floats) -> Starts:
    peak = strongest_peak(x, y)
    left, right = peak.left / HWHM_PER_SIGMA, peak.right / HWHM_PER_SIGMA
    return [{"center": peak.center, "sigma_left": left, "sigma_right": right}]


def _estimate_tailing(x: Floats, y: Floats) -> Starts:
    peak = strongest_peak(x, y)
    return [{"center": peak.center - peak.left / 2, "sigma": peak.left / 1.6, "tau": peak.right}]


_DISTANCE = "(x - center)/abs(sigma)"
_LAG = "(sigma/tau - (x - center)/sigma)/sqrt(2)"
_TAILING = "log1p((tau/sigma)^2)"

ENTRIES: Entries = (
    _GAUSSIAN,
    _LORENTZIAN,
    _PSEUDO_VOIGT,
    _VOIGT,
    NamedModel(
        "pearson7",
        "peaks",
        "Pearson VII (Moffat) peak, whose tails fall as a power.",
        "height*exp(-shape*log1p(expm1(log(2)/shape)*((x - center)/hwhm)^2))",
        (HEIGHT, CENTER, _HWHM, Parameter("shape", "1 is Lorentzian; large is Gaussian", min=0.5)),
        partial(_estimate, lambda hwhm: {"hwhm": hwhm, "shape": 2.0}),
        measures(
            "2*abs(hwhm)",
            "height*abs(hwhm)*sqrt(pi/expm1(log(2)/shape))"
            "*exp(lgamma(shape - 0.5) - lgamma(shape))",
        ),
    ),
    NamedModel(
        "sech2",
        "peaks",
        "Squared hyperbolic secant: a soliton, a laser pulse or the course of an epidemic.",
        "height*sech((x - center)/width)^2",
        (HEIGHT, CENTER, Parameter("width", "Distance at which it falls to 42% of the height")),
        partial(_estimate, lambda hwhm: {"width": hwhm / math.asinh(1)}),
        measures("2*asinh(1)*abs(width)", "2*height*abs(width)"),
    ),
    _on_baseline(_GAUSSIAN, "gaussian_offset", "Gaussian peak on a constant baseline."),
    _on_baseline(_LORENTZIAN, "lorentzian_offset", "Lorentzian peak on a constant baseline."),
    _sums(_GAUSSIAN, "Sum of Gaussian peaks.", _gaussian_widths, _bell, compared=(2,)),
    _sums(_LORENTZIAN, "Sum of Lorentzian peaks.", _lorentzian_widths, _resonance, compared=(2,)),
    _sums(_PSEUDO_VOIGT, "Sum of pseudo-Voigt peaks.", _pseudo_voigt_widths, _blend),
    _sums(_VOIGT, "Sum of Voigt peaks.", _voigt_widths, _blend),
    NamedModel(
        "lognormal",
        "peaks",
        "Log-normal peak: a Gaussian in log(x).",
        "height*exp(-log(x/center)^2/(2*sigma^2))",
        (
            HEIGHT,
            Parameter("center", "Position of the peak (the mode)", min=0),
            Parameter("sigma", "Standard deviation of log(x)"),
        ),
        _estimate_lognormal,
        measures(
            "2*center*sinh(sqrt(2*log(2))*abs(sigma))",
            "sqrt(2*pi)*height*center*abs(sigma)*exp(sigma^2/2)",
        ),
        lowest_x=0,
    ),
    NamedModel(
        "skewed_gaussian",
        "peaks",
        "Skewed Gaussian of Fraser and Suzuki, whose top stays at the center for any skew.",
        # At zero skew the first two terms of the series give both the value and the derivative.
        f"height*exp(-where(skew == 0, {_DISTANCE}*(1 - skew*{_DISTANCE}/2),"
        f" log1p(max(skew*{_DISTANCE}, -1))/skew)^2/2)",
        (
            HEIGHT,
            CENTER,
            Parameter("sigma", "Standard deviation of the Gaussian with the same top"),
            Parameter("skew", "0 is Gaussian; positive gives a tail to the right"),
        ),
        _estimate_skewed,
        measures(
            "2*abs(sigma)*where(skew == 0, sqrt(2*log(2)), sinh(sqrt(2*log(2))*skew)/skew)",
            "sqrt(2*pi)*height*abs(sigma)*exp(skew^2/2)",
        ),
    ),
    NamedModel(
        "split_gaussian",
        "peaks",
        "Bi-Gaussian peak, with a different width on each side.",
        "height*exp(-(x - center)^2/(2*where(x < center, sigma_left, sigma_right)^2))",
        (
            HEIGHT,
            CENTER,
            Parameter("sigma_left", "Standard deviation below the center"),
            Parameter("sigma_right", "Standard deviation above the center"),
        ),
        _estimate_split,
        measures(
            "sqrt(2*log(2))*(abs(sigma_left) + abs(sigma_right))",
            "sqrt(pi/2)*height*(abs(sigma_left) + abs(sigma_right))",
        ),
    ),
    NamedModel(
        "exponential_gaussian",
        "peaks",
        "Exponentially modified Gaussian: a tailing chromatographic peak. Its FWHM is accurate"
        " to 0.1%.",
        # The branches are equal, but each overflows on the side where the other is used.
        f"height*sqrt(pi/2)*sigma/tau*where({_LAG} > 0,"
        f" exp(-((x - center)/sigma)^2/2)*erfcx({_LAG}),"
        f" exp((sigma/tau)^2/2 - (x - center)/tau)*erfc({_LAG}))",
        (
            Parameter("height", "Height of the Gaussian before tailing, which lowers it"),
            Parameter("center", "Center of the Gaussian before tailing, which delays the top"),
            Parameter("sigma", "Standard deviation of the Gaussian", min=0),
            Parameter("tau", "Time constant of the tail", min=0),
        ),
        _estimate_tailing,
        (
            *measures(
                # There is no closed form. The ratio is fitted to the exact width for tau/sigma
                # from 0.01 to 10,000, and both limits are exact.
                "log(2)*sqrt(sigma^2 + tau^2)"
                f" + sigma*(1.66167 + 3.6591*{_TAILING} + 0.53905*{_TAILING}^2"
                f" + 0.053908*{_TAILING}^3)/(1 + 1.75008*{_TAILING} + 0.26708*{_TAILING}^2)",
                "sqrt(2*pi)*height*sigma",
            ),
            Derived("centroid", "center + tau", "Mean position of the area"),
        ),
    ),
)
