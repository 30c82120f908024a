"""One residual expression, compiled on demand for each set of derivatives that is asked of it."""

from functools import lru_cache

from solver.expression.algebra import build, split
from solver.expression.derivatives import gradient
from solver.expression.graph import Node, rebuild
from solver.expression.program import Program


@lru_cache(maxsize=512)
def simplified(root: Node) -> Node:
    return rebuild(root, {}, build)


@lru_cache(maxsize=1024)
def compiled(root: Node, names: tuple[str, ...], guarded: bool) -> Program:
    """Stores the derivatives by `names` and then the value.

    Each derivative is stored without the factor that all its rows share. The program returns
    those factors, which are cheaper to apply to JᵀJ than to J.
    """
    value = simplified(root)
    parts = [split(each) for each in gradient(value, names, guarded=guarded)]
    return Program([*(rows for _, rows in parts), value], [factor for factor, _ in parts])
