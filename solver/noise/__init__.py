"""How measurements scatter about a model: what is minimised, and what follows from that."""

from fitq.solver.noise.correlated import Correlated
from fitq.solver.noise.errors_in_x import ErrorsInX
from fitq.solver.noise.interface import Diagnosis, FittedData, Noise
from fitq.solver.noise.likelihood import Binomial, Poisson, Proportional
from fitq.solver.noise.normal import NORMAL
from fitq.solver.noise.robust import Robust
from fitq.solver.noise.scaled import Scaled

NOISES: dict[str, Noise] = {
    "auto": NORMAL,
    "normal": NORMAL,
    "poisson": Poisson(),
    "binomial": Binomial(),
    "proportional": Proportional(),
    "combined": Scaled(NORMAL, combined=True),
}
"""What each value of the option `noise` stands for."""

__all__ = [
    "NOISES",
    "NORMAL",
    "Correlated",
    "Diagnosis",
    "ErrorsInX",
    "FittedData",
    "Noise",
    "Robust",
    "Scaled",
]
