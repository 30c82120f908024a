"""Seeded problems of many kinds, in units from 1e-9 to 1e9, whose true parameters are known.

A family gives each parameter a range for x in [0, 10] and y near 1, and its dimension: `x` for a
length, `@` for a place on the x axis, `y` for a height, and powers such as `y/x` or `/x/x`.
"""

import re
from typing import NamedTuple

import numpy as np
from scipy import special

from fitq import fit


class Family(NamedTuple):
    expression: str
    ranges: str
    rows: int = 80
    noise: float = 0.02
    grid: str = "even"
    """`even`, `random`, `doses` (on a log scale, with a zero), or `years`: even, and far from 0."""


def _peaks(shape, count):
    return " + ".join(shape.replace("#", str(term)) for term in range(1, count + 1))


_GAUSS, _LORENTZ = "a#*exp(-(x-c#)^2/(2*s#^2))", "a#/(1+((x-c#)/s#)^2)"
_THREE = ", ".join(
    f"a{n} .5 1 y, c{n} {1.75 * n + 1.25} {1.75 * n + 1.75} @, s{n} .4 .7 x" for n in range(1, 4)
)
_FIVE = ", ".join(
    f"a{n} .4 1 y, c{n} {1.7 * n - 0.4} {1.7 * n + 0.2} @, s{n} .15 .4 x" for n in range(1, 6)
)
_WAVE = "a .5 1 y, p -3 3 1, c -1 1 y"

FAMILIES = {
    "decay": Family("a*exp(-k*x) + c", "a .5 2 y, k .2 2 /x, c -1 1 y", 40),
    "decay by time constant": Family(
        "a*exp(-x/tau) + c", "a -2 -.5 y, tau .5 4 x, c 0 1 y", 40, grid="random"
    ),
    "two decays": Family(
        "a*exp(-k*x) + b*exp(-m*x) + c",
        "a .5 1 y, k 2 4 /x, b .5 1 y, m .25 .5 /x, c 0 .3 y",
        120,
        0.004,
    ),
    "three decays": Family(
        _peaks("a#*exp(-x/t#)", 3),
        "a1 .5 1 y, a2 .5 1 y, a3 .5 1 y, t1 .1 .2 x, t2 .7 1 x, t3 4 7 x",
        300,
        0.001,
    ),
    "stretched decay": Family("a*exp(-(x/tau)^b)", "a .5 2 y, tau 1 3 x, b .4 2 1"),
    "absorption": Family(
        "d*ka/(ka-ke)*(exp(-ke*x) - exp(-ka*x))", "d 1 2 y, ka 1.5 4 /x, ke .15 .4 /x", 30
    ),
    "saturation": Family("v*x/(k + x)", "v .5 2 y, k .1 2 x", 24, grid="doses"),
    "inhibited enzyme": Family(
        "v*x/(k + x + x^2/i)", "v 1 2 y, k .1 .3 x, i 2 5 x", 36, 0.01, "doses"
    ),
    "dose-response": Family(
        "b + (t-b)/(1 + (x/e)^h)", "b 0 .2 y, t .8 1.2 y, e .05 .6 x, h .8 2.5 1", 36, grid="doses"
    ),
    "asymmetric dose-response": Family(
        "b + (t-b)/(1 + (x/e)^h)^g",
        "b 0 .2 y, t .8 1.2 y, e .05 .3 x, h 1 2 1, g .5 1.5 1",
        60,
        0.004,
        "doses",
    ),
    "binding with depletion": Family(
        "f*((p + x + k) - sqrt((p + x + k)^2 - 4*p*x))/(2*p)",
        "f .8 1.2 y, p 2 4 x, k .2 .6 x",
        40,
        0.005,
    ),
    "logistic in years": Family(
        "a/(1 + exp(-k*(x - m)))", "a .5 2 y, k .8 3 /x, m 3 7 @", 40, grid="years"
    ),
    "gompertz": Family("a*exp(-b*exp(-k*x))", "a .5 2 y, b 3 20 1, k .5 1.2 /x", 40),
    "edge": Family("a*erf((x - m)/w) + b", "a .5 1 y, m 2 8 @, w .2 1 x, b -1 1 y", grid="years"),
    "power law": Family("a*(x/u0)^b + c", "a .5 2 y, b .3 .7 1, c 0 1 y", 50, 0.01),
    "planck": Family("a*(x/t)^3/expm1((x + u0/100)/t)", "a .5 2 y, t .6 1.6 x"),
    "echo": Family("exp(-k*x)/(a + b*x)", "k .1 .3 /x, a .5 1 /y, b .5 2 /y/x", 60, 0.005),
    "pade": Family(
        "(a + b*x)/(1 + c*x + d*x^2)",
        "a .5 1 y, b 1 2 y/x, c -.5 -.2 /x, d .15 .3 /x/x",
        noise=0.01,
    ),
    "peak": Family(
        "a*exp(-(x-c)^2/(2*s^2)) + b", "a .5 2 y, c 2 8 @, s .3 1.2 x, b -1 1 y", grid="years"
    ),
    "narrow dip": Family(
        "b - a/(1 + ((x-c)/s)^2)", "a .4 1 y, c 1 9 @, s .004 .012 x, b 1 2 y", 3000, grid="years"
    ),
    "needle": Family(
        "a*exp(-(x-c)^2/(2*s^2)) + b + m*x",
        "a .5 1 y, c 1 9 x, s .001 .003 x, b 0 1 y, m -.2 .2 y/x",
        20000,
    ),
    "log-normal peak": Family(
        "a*exp(-log((x + u0/100)/c)^2/(2*s^2))", "a .5 2 y, c 1 4 x, s .2 .6 1"
    ),
    "fano": Family(
        "a*(q + (x-c)/w)^2/(1 + ((x-c)/w)^2) + b",
        "a .2 .4 y, q 1 3 1, c 3 7 @, w .2 .6 x, b 0 1 y",
        150,
    ),
    "resonance": Family(
        "a/sqrt((1 - (x/f)^2)^2 + (x/(f*q))^2)", "a .1 .3 y, f 3 7 x, q 4 20 1", 150
    ),
    "three peaks on a slope": Family(
        _peaks(_GAUSS, 3) + " + b + m*x",
        _THREE.replace("@", "x") + ", b 0 1 y, m -.05 .05 y/x",
        200,
        0.01,
    ),
    "three peaks on a decay": Family(
        _peaks(_GAUSS, 3) + " + b*exp(-k*x)",
        _THREE.replace("@", "x") + ", b .5 2 y, k .1 .5 /x",
        200,
        0.01,
    ),
    "three lorentzians": Family(
        _peaks(_LORENTZ, 3) + " + b", _THREE + ", b 0 1 y", 200, 0.01, "years"
    ),
    "five peaks": Family(_peaks(_GAUSS, 5), _FIVE, 300),
    "sine": Family("a*sin(w*x + p) + c", _WAVE + ", w 1 20 /x", 100, 0.1),
    "sine, unevenly sampled": Family(
        "a*sin(2*pi*x/t + p) + c", _WAVE + ", t .3 4 x", 100, 0.1, "random"
    ),
    "sine in years": Family(
        "a*cos(2*pi*(x - m)/t) + c", "a .5 1 y, m 0 2 @, t .5 3 x, c 0 1 y", 120, 0.05, "years"
    ),
    "ringing": Family("a*exp(-k*x)*cos(w*x + p) + c", _WAVE + ", w 3 20 /x, k .1 .8 /x", 200),
    "two tones": Family(
        "a*sin(w*x + p) + b*sin(v*x + q) + c",
        _WAVE + ", w 2 8 /x, b .15 .4 y, v 9 20 /x, q -3 3 1",
        200,
        0.05,
    ),
    "beats": Family(
        "a*sin(w*x + p)*cos(v*x + q) + c", _WAVE + ", w 8 15 /x, v .6 1.5 /x, q -1 1 1", 250, 0.05
    ),
    "chirp": Family("a*sin(w*x + r*x^2 + p) + c", _WAVE + ", w 1 3 /x, r .1 .3 /x/x", 250, 0.05),
    "long sine": Family("a*sin(w*x + p) + c", _WAVE + ", w 100 600 /x", 10000, 0.3),
    "diffraction": Family(
        "a*(sin((x-c)/w)/((x-c)/w))^2 + b", "a .5 2 y, c 4 6 @, w .2 .6 x, b 0 .2 y", 150, 0.01
    ),
    "broken line": Family(
        "a + b*x + c*max(x - m, 0)", "a 0 1 y, b .1 .3 y/x, c -.7 -.3 y/x, m 2 8 x", 60
    ),
    "two breaks": Family(
        "a + b*abs(x - m) + c*abs(x - n)",
        "a 0 1 y, b .2 .4 y/x, c -.5 -.3 y/x, m 2 4 @, n 6 8 @",
        100,
    ),
    "plateau then decay": Family(
        "where(x < m, a, b + (a-b)*exp(-k*(x-m)))",
        "a 1 2 y, b 0 .4 y, m 2 5 @, k .6 2 /x",
        grid="years",
    ),
    "jump": Family("where(x < m, a + b*x, c)", "a 0 .3 y, b .02 .05 y/x, c 1 2 y, m 2 8 x", 150),
}

_NUMPY_NAMES = "exp expm1 log log10 mod sqrt sin cos tanh cosh arctan arccos abs where pi"
_FUNCTIONS = {
    **{name: getattr(np, name) for name in _NUMPY_NAMES.split()},
    "max": np.maximum,
    "min": np.minimum,
    "erf": special.erf,
    "lambertw": lambda value: special.lambertw(value).real,
}


class Problem(NamedTuple):
    expression: str
    data: dict
    truth: dict


def as_function(expression, columns):
    """Python's own reading of a benchmark's expression, which is independent of fitq's."""
    code = compile(expression.replace("^", "**"), "<model>", "eval")

    @np.errstate(all="ignore")
    def model(values):
        return eval(code, _FUNCTIONS | columns | values)

    return model


def generate(name, seed):
    family, random = FAMILIES[name], np.random.default_rng([seed, *name.encode()])
    unit, height = 10.0 ** random.integers(-9, 10, 2)
    origin = unit * random.choice([2e3, 1.7e6]) if family.grid == "years" else 0.0
    x = origin + unit * _grid(family, random)
    truth = {}
    for parameter in family.ranges.split(","):
        key, low, high, dimension = parameter.split()
        size = unit ** (len(re.findall("^[x@]", dimension)) - dimension.count("/x"))
        value = (
            random.uniform(float(low), float(high))
            * size
            * height ** (dimension.count("y") - 2 * dimension.count("/y"))
        )
        truth[key] = float(value + origin * (dimension == "@"))
    expression = family.expression.replace("u0", repr(float(unit)))
    y = as_function(expression, {"x": x})(truth)
    return Problem(
        expression, {"x": x, "y": y + height * family.noise * random.normal(size=len(x))}, truth
    )


def least_rss(problem):
    """The minimum that lies nearest to the truth."""
    return fit(problem.expression, problem.data, parameters=problem.truth, search="never").rss


_ELLIPSE = "(((x - a)*cos(t) + (y - b)*sin(t))/p)^2 + (((y - b)*cos(t) - (x - a)*sin(t))/q)^2 = 1"
_SYSTEMS = {
    "a local minimum": ["-13 + u + ((5 - v)*v - 2)*v", "-29 + u + ((v + 1)*v - 14)*v"],
    "badly scaled equations": ["1e4*u*v = 1", "exp(-u) + exp(-v) = 1.0001"],
    "a singular root": ["a + 10*b", "sqrt(5)*(c - d)", "(b - 2*c)^2", "sqrt(10)*(a - d)^2"],
    "a negative root": ["log(-u) + v = 3", "u*v + exp(v/4) = -5"],
}


def implicit_problems(seed):
    """Models with no response, by name, each with its data and the test of a right result."""
    random = np.random.default_rng(seed)
    angle = random.uniform(0, 2 * np.pi, 80)
    u, v = 4 * np.cos(angle), 2 * np.sin(angle) + random.normal(0, 0.03, 80)
    points = {"x": 3 + 0.8 * u - 0.6 * v, "y": 0.6 * u + 0.8 * v - 1}

    def is_the_ellipse(result):
        return np.allclose(sorted([result.values["p"], result.values["q"]]), [2, 4], rtol=0.02)

    return {"an ellipse": ({"residuals": [_ELLIPSE]}, points, is_the_ellipse)} | {
        name: ({"residuals": equations}, None, lambda result: result.rss < 1e-20)
        for name, equations in _SYSTEMS.items()
    }


def _grid(family, random):
    if family.grid == "random":
        return random.uniform(0, 10, family.rows)
    if family.grid == "doses":
        return np.append(0, np.geomspace(0.003, 10, family.rows // 3 - 1)).repeat(3)
    return np.linspace(0, 10, family.rows)
