"""The curves that the speed benchmarks fit, each as an expression and as a NumPy function."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Family:
    """Curves whose parameters lie within a fifth of `start`, with 1% noise."""

    name: str
    expression: str
    function: Callable[..., np.ndarray]
    x: np.ndarray
    start: dict[str, float]
    amplitudes: tuple[str, ...]

    def grid(self, rows):
        """As many rows, spaced as `x` is."""
        return np.interp(np.linspace(0, len(self.x) - 1, rows), np.arange(len(self.x)), self.x)

    def curves(self, count, x=None, noise=0.01):
        random = np.random.default_rng(0)
        truth = (value * random.uniform(0.8, 1.2, (count, 1)) for value in self.start.values())
        clean = self.function(self.x if x is None else x, *truth)
        return clean + random.normal(0, noise * np.ptp(clean), clean.shape)

    def check_agreement(self, values, stderr, fits):
        """With `curve_fit`'s: every value to a fiftieth of its standard error, and that to 1%."""
        values, stderr = (
            np.transpose([np.atleast_1d(column[name]) for name in self.start])
            for column in (values, stderr)
        )
        np.testing.assert_allclose(stderr, [np.sqrt(np.diag(fit[1])) for fit in fits], rtol=0.01)
        np.testing.assert_array_less(abs(values - [fit[0] for fit in fits]), 0.02 * stderr)


FAMILIES = (
    Family(
        "Gaussian peak",
        "h*exp(-0.5*((x - c)/s)^2) + b",
        lambda x, h, c, s, b: h * np.exp(-0.5 * ((x - c) / s) ** 2) + b,
        np.linspace(0, 10, 64),
        {"h": 5, "c": 5, "s": 1.2, "b": 1},
        ("h", "b"),
    ),
    Family(
        "dose-response",
        "low + (high - low)/(1 + (x/half)^slope)",
        lambda x, low, high, half, slope: low + (high - low) / (1 + (x / half) ** slope),
        np.geomspace(0.01, 100, 48),
        {"low": 10, "high": 100, "half": 1, "slope": 1.2},
        ("low", "high"),
    ),
    Family(
        "two decays",
        "a*exp(-x/fast) + b*exp(-x/slow)",
        lambda x, a, fast, b, slow: a * np.exp(-x / fast) + b * np.exp(-x / slow),
        np.linspace(0, 12, 56),
        {"a": 3, "fast": 0.6, "b": 2, "slow": 5},
        ("a", "b"),
    ),
)
