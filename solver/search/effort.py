"""How hard a search tries."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Effort:
    draws: int
    """The points that a round draws and ranks."""
    runners: int
    """Those of them that are run for a few steps."""
    patience: float
    """This scales the number of rounds with no gain that end the search."""
    steps: int = 16
    """The steps of a short run, after which a runner that will matter is usually in its basin."""
    laps: int = 6
    """The most further runs of the best few. A long, curved valley needs several."""


THOROUGH = Effort(640, 40, 1.0)
BRIEF = Effort(256, 16, 0.3)
"""For one of the few groups that lead the way in a global fit."""
GLANCE = Effort(192, 12, 0.0)
"""For a fit that is probably right already, or that is one of many."""
SURVEY = Effort(192, 12, 0.0, steps=10, laps=1)
"""For each model of the whole catalogue, most of which do not suit the data."""
