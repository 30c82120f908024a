"""A well-posed experiment for every entry of the catalogue, and the means to evaluate it."""

from dataclasses import dataclass

import numpy as np

from fitq.solver.catalogue import find_model
from fitq.solver.catalogue.calls import expanding, statements_of
from fitq.solver.expression.graph import SYMBOL, leaves, rebuild, symbol, variable
from fitq.solver.expression.program import evaluate
from fitq.solver.request import ModelSpec


def value_of(expression, values):
    """An expression's value, with no help from the fitting code."""
    root = statements_of(expression)[0].right
    names = {symbol(name): variable(name) for name in leaves([root], SYMBOL)}
    known = {"pi": np.pi, **values}
    with np.errstate(all="ignore"):
        return evaluate([rebuild(root, names, expanding)], {}, known)[0]


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    points: np.ndarray
    """One row a variable."""
    truth: tuple
    """In the order of the model's parameters, and following its conventions."""
    size: tuple = ()

    def __str__(self):
        return "-".join([self.name, *(str(size) for _, size in self.size)])

    @property
    def spec(self):
        return {"name": self.name, **dict(self.size)}

    @property
    def model(self):
        return find_model(self.name, ModelSpec(**self.spec), "model")

    @property
    def values(self):
        return dict(zip([each.name for each in self.model.parameters], self.truth, strict=True))

    def curve(self, *points, values=None):
        columns = dict(zip(self.model.variables, points, strict=True))
        y = value_of(self.model.expression, {**(values or self.values), **columns})
        return np.broadcast_to(y, np.shape(points[0]))


def grid(first, second):
    return np.array([axis.ravel() for axis in np.meshgrid(first, second)], dtype=float)


LINE = np.linspace(0, 10, 60)[None]
SPECTRUM = np.linspace(0, 10, 200)[None]
DOSES = np.repeat([0, *np.geomspace(0.01, 100, 13)], 3)[None]
DELAYS = np.append(0, np.geomspace(0.01, 20, 99))[None]
ASSAY = grid(np.geomspace(0.25, 32, 8), [0, 0.5, 1.5, 4, 12])
IMAGE = grid(np.linspace(0, 10, 15), np.linspace(-4, 4, 12))

CASES = [
    Case("constant", LINE, (3,)),
    Case("linear", LINE, (0.7, -2)),
    Case("quadratic", LINE, (0.3, -2, 1)),
    Case("cubic", LINE, (0.05, -0.7, 2, 1)),
    Case("polynomial", LINE - 5, (1, -0.5, -0.6, 0.05, 0.03), (("degree", 4),)),
    Case("rational", LINE, (1, 3, 0.6), (("degree", 1),)),
    Case("rational", SPECTRUM, (1, 0.8, 0.1, -0.4, 0.08)),
    Case("power_law", LINE, (2, 1.6)),
    Case("logarithmic", LINE + 0.5, (2, 1)),
    Case("gaussian", LINE, (3, 4, 0.8)),
    Case("lorentzian", LINE, (-3, 6, 0.5)),
    Case("pseudo_voigt", SPECTRUM, (3, 4, 0.6, 0.4)),
    Case("voigt", SPECTRUM, (3, 5.5, 0.5, 0.3)),
    Case("pearson7", SPECTRUM, (3, 4.5, 0.6, 1.8)),
    Case("sech2", LINE, (3, 4, 1.1)),
    Case("gaussian_offset", LINE, (-3, 4, 0.8, 10)),
    Case("lorentzian_offset", LINE, (3, 7, 0.5, -6)),
    Case("gaussians", SPECTRUM, (3, 4, 0.6, 2, 5.6, 0.8)),
    Case("gaussians", SPECTRUM, (2, 2.5, 0.4, 3, 4, 0.6, 1, 7.5, 0.3), (("terms", 3),)),
    Case("lorentzians", SPECTRUM, (3, 4, 0.4, 1.5, 5.3, 0.5)),
    Case("pseudo_voigts", SPECTRUM, (3, 3, 0.5, 0.3, 2, 6, 0.7, 0.6)),
    Case("voigts", SPECTRUM, (3, 3, 0.4, 0.2, 2.5, 6.5, 0.5, 0.3)),
    Case("lognormal", LINE, (3, 2.5, 0.45)),
    Case("skewed_gaussian", LINE, (3, 3.5, 0.9, 0.3)),
    Case("split_gaussian", LINE, (3, 4, 0.6, 1.4)),
    Case("exponential_gaussian", SPECTRUM, (3, 3, 0.4, 0.9)),
    Case("exponential", LINE, (0.5, 0.3)),
    Case("exponential_decay", LINE, (5, 0.6, 1.2)),
    Case("exponentials", DELAYS, (3, 4, 2, 0.3, 0.5)),
    Case("exponentials", DELAYS, (2.5, 30, 3, 2.5, 2, 0.2, 0.5), (("terms", 3),)),
    Case("stretched_exponential", DELAYS, (4, 1.2, 0.6, 0.5)),
    Case("exponential_rise", LINE, (4, 0.45)),
    Case("fomc", DELAYS, (100, 1.5, 2)),
    Case("dfop", DELAYS, (100, 0.6, 3, 0.2)),
    Case("logistic3", DOSES, (10, 90, 0.8)),
    Case("logistic4", DOSES, (5, 100, 1.5, -1.3)),
    Case("logistic5", DOSES, (5, 100, 0.7, 1.8, 0.45)),
    Case("hill", DOSES, (8, 2, 1.9)),
    Case("hormesis", DOSES, (5, 100, 1.2, 2.2, 130)),
    Case("michaelis_menten", LINE, (2, 0.9)),
    Case("substrate_inhibition", DOSES, (6, 0.4, 9)),
    Case("competitive_inhibition", ASSAY, (10, 2, 1.2)),
    Case("uncompetitive_inhibition", ASSAY, (10, 2, 3)),
    Case("noncompetitive_inhibition", ASSAY, (10, 2, 2.5)),
    Case("mixed_inhibition", ASSAY, (10, 2, 1.2, 4)),
    Case("langmuir", LINE, (12, 0.7)),
    Case("two_site_binding", DOSES, (4, 0.08, 6, 9)),
    Case("tight_binding", LINE, (10, 2, 0.2, 3)),
    Case("binding_kinetics", grid(np.arange(0, 300, 10), [1, 3, 9]), (80, 0.004, 0.01, 124)),
    Case("arrhenius", 280 + 8 * LINE, (2e7, 45000)),
    Case("oral_one_compartment", LINE, (12, 1.8, 0.25)),
    Case("logistic", LINE, (8, 1.1, 4.5)),
    Case("gompertz", LINE, (8, 0.8, 3)),
    Case("richards", SPECTRUM, (8, 1.6, 5, 2.5)),
    Case("weibull", LINE, (8, 4, 2.3)),
    Case("step", LINE, (-3, 6, 0.7, 5)),
    Case("sigmoid", LINE - 9, (1, 6, -5, -0.6)),
    Case("two_state_melt", 20 + 7 * LINE, (55, 3e5, -20, 0.03, -6, -0.02)),
    Case("piecewise_linear", LINE, (3.8, 5, 1.2, -0.3)),
    Case("sine", SPECTRUM, (2, 0.73, 0.9, 0.5)),
    Case("damped_sine", SPECTRUM, (3, 0.9, -1.1, 0.35, 0.5)),
    Case("sinusoids", SPECTRUM, (2, 0.45, 0.9, 1, 1.3, -2, 0.5)),
    Case("plane", IMAGE, (0.6, -1.1, 2)),
    Case("quadratic_surface", IMAGE, (1, -2, 0.8, 0.25, 0.1, 0.4)),
    Case("gaussian_2d", IMAGE, (3, 4, 0.5, 1.5, 0.9)),
    Case("gaussian_2d_offset", IMAGE, (-3, 6, -1, 1.1, 1.2, 8)),
]
UNITLESS = [case for case in CASES if case.name != "two_state_melt"]
"""The cases whose x may be in any unit. A temperature is in °C or kelvin."""


def width_and_area(curve, center, scale):
    """A peak's FWHM and area, found numerically. `scale` is of the order of its width."""
    steps = np.linspace(-25, 25, 40_001)
    x = center + scale * np.sinh(steps)
    y = np.nan_to_num(curve(x))
    area = np.trapezoid(y * scale * np.cosh(steps), steps)
    top = np.abs(y).argmax()
    share = y / y[top]
    left = np.interp(0.5, share[:top], x[:top])
    right = np.interp(0.5, share[:top:-1], x[:top:-1])
    return right - left, area
