"""How measurements scatter about a model: what is minimised, and what follows from that."""

from solver.noise.counts import Binomial, Poisson
from solver.noise.errors_in_x import ErrorsInX
from solver.noise.interface import Diagnosis, FittedData, Noise
from solver.noise.normal import NORMAL
from solver.noise.proportional import Proportional
from solver.noise.robust import Robust

NOISES: dict[str, Noise] = {
    "normal": NORMAL,
    "poisson": Poisson(),
    "binomial": Binomial(),
    "proportional": Proportional(),
}
"""What each value of the option `noise` stands for."""

__all__ = ["NOISES", "NORMAL", "Diagnosis", "ErrorsInX", "FittedData", "Noise", "Robust"]
