"""The rates of the states, and the guards of the switches, at some time after the last stop."""

from fitq.solver.ode.records import Rows
from fitq.solver.ode.workspace import SINCE, Work


def copy(count: int, source: Rows, target: Rows) -> None:
    for i in range(count):
        target[i] = source[i]


def find_slope(w: Work, since: float, y: Rows, slope: Rows) -> None:
    w.scalars[SINCE] = since
    if w.sliding < 0:
        w.rates(y, w.parameters, w.scalars, slope)
    else:
        slide(w, y, slope)


def find_guards(w: Work, y: Rows, slope: Rows, guards: Rows) -> None:
    """At the time of the last slope that was found."""
    for i in range(w.size):
        w.probe[i], w.probe[w.size + i] = y[i], slope[i]
    w.guards(w.probe, w.parameters, w.scalars, guards)


def slide(w: Work, y: Rows, slope: Rows) -> None:
    """The slope along a switch toward which both sides push, as when friction holds a body.

    It is the mixture of the two sides' slopes that keeps the guard at zero (Filippov's rule).
    The guard's rate of change from below is left in `sides[0]`, and from above in `sides[1]`.
    """
    mode, change = w.modes + w.sliding, w.switches + w.sliding
    w.scalars[mode] = -1.0
    w.rates(y, w.parameters, w.scalars, w.below)
    find_guards(w, y, w.below, w.sides[2:])
    w.sides[0] = w.sides[2 + change]
    w.scalars[mode] = 1.0
    w.rates(y, w.parameters, w.scalars, slope)
    find_guards(w, y, slope, w.sides[2:])
    w.sides[1] = w.sides[2 + change]
    gap = w.sides[0] - w.sides[1]
    share = w.sides[0, 0] / gap[0]
    # Rows multiply as numbers with derivatives do: (ab)' = a'b + ab', with ab itself in lane 0.
    moves = (w.sides[0] - share * gap) / gap[0]
    for i in range(w.size):
        difference = slope[i] - w.below[i]
        slope[i] = w.below[i] + share * difference + difference[0] * moves
