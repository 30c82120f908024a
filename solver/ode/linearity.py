"""Whether a response is linear in some parameters, as it is in a linear system's initial values."""

from fitq.solver.expression.graph import Node, rebuild_all, state, walk
from fitq.solver.expression.linearity import is_affine
from fitq.solver.expression.system import Dynamics
from fitq.solver.ode.readout import stand_in


def responds_linearly(dynamics: Dynamics, root: Node, names: frozenset[str]) -> bool:
    """It is if every graph is affine in them and in the states that they reach, all at once."""
    stand_ins = {state(name): stand_in(state(name)) for name in dynamics.rates}
    roots = rebuild_all([*dynamics.roots, root], stand_ins)
    targets = [*dynamics.rates, *dynamics.initial, *(dose.state for dose in dynamics.doses)]
    reached, before = set(names), 0
    while len(reached) > before:
        before = len(reached)
        for target, graph in zip(targets, roots, strict=False):
            if not reached.isdisjoint(graph.parameters):
                reached.add(stand_ins[state(target)].value)
    return is_affine(walk(roots), frozenset(reached))
