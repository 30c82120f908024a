"""Mixed effects: a population of subjects, each with its own values of some parameters."""

from fitq.solver.population.record import SolvedPopulation, record_type
from fitq.solver.population.run import fit_population

__all__ = ["SolvedPopulation", "fit_population", "record_type"]
