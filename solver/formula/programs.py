"""An expression as a program of array operations, for one set of derivatives."""

from fitq.solver.expression.algebra import build, split
from fitq.solver.expression.cache import cached
from fitq.solver.expression.derivatives import gradient
from fitq.solver.expression.graph import Node, node, rebuild, rebuild_all
from fitq.solver.expression.overflow import without_overflow
from fitq.solver.expression.program import Program
from fitq.solver.expression.removable import with_limits


@cached
def defined(root: Node) -> Node:
    """Give a graph that is finite wherever the expression has a value or a limit."""
    return without_overflow(with_limits(root)) if root.args else root


@cached
def simplified(root: Node) -> Node:
    """Give the graph to differentiate and to evaluate many times."""
    return rebuild(defined(root), {}, build)


@cached
def program_for(root: Node, names: tuple[str, ...], guarded: bool) -> Program:
    """Make the program that stores the derivatives by `names` and then the value.

    Each derivative is stored without the factor that all its rows share. The program returns
    those factors, which are cheaper to apply to JᵀJ than to J.
    """
    value = simplified(root)
    parts = [split(each) for each in gradient(value, names, guarded=guarded)]
    stored = rebuild_all([*(rows for _, rows in parts), value], {}, _lowered)
    return Program(stored, [factor for factor, _ in parts])


def _lowered(op: str, *args: Node) -> Node:
    """A fitted power as exp(b·log u): twice as quick, and its derivative needs the logarithm."""
    if op == "pow" and args[1].parameters and (args[0].varies or args[1].varies):
        return node("exp", node("mul", args[1], node("log_product", *split(args[0]))))
    return node(op, *args)
