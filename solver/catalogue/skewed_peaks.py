"""Peaks with one flank longer than the other."""

import numpy as np

from fitq.solver.arrays import Floats
from fitq.solver.catalogue.definition import Derived, Entries, NamedModel, Parameter, Starts
from fitq.solver.catalogue.peak_finding import strongest_peak
from fitq.solver.catalogue.peaks import CENTER, HEIGHT, HWHM_PER_SIGMA, measures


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
