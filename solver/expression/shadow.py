"""A real graph that stands in for a complex one, where starts are drawn and like terms are sought.

The real and imaginary parts repeat each parameter in many places, which hides what it does. In the
shadow each stands where it was written, and each part is about as large as its modulus.
"""

from fitq.solver.expression.complex_parts import complex_nodes
from fitq.solver.expression.graph import IMAGINARY_UNIT, ONE, TWO, ZERO, Node, node, walk


def shadow(root: Node) -> Node:
    unreal, made = complex_nodes([root]), {IMAGINARY_UNIT: ONE}
    parts = {IMAGINARY_UNIT: (ZERO, ONE)}  # Those of values that are written as a + i·b.
    for each in walk([root]):
        args = [made[arg] for arg in each.args]
        turned = [arg for arg in each.args if arg in unreal]
        imaginary = len(turned) == 1 and turned[0] in parts and parts[turned[0]][0] is ZERO
        if each.op in ("add", "sub") and turned and all(arg in parts for arg in turned):
            first, second = (parts.get(arg, (made[arg], ZERO)) for arg in each.args)
            real, imag = (_sum(each.op, a, b) for a, b in zip(first, second, strict=True))
            parts[each] = real, imag
            # As a modulus, the 1 + i(x - c)/w of a resonance has its centre among the data.
            squares = node("add", node("pow", real, TWO), node("pow", imag, TWO))
            made[each] = node("sqrt", squares) if each.varies else node(each.op, *args)
        elif each.op in ("add", "sub"):
            made[each] = _sum(each.op, *args)
        elif each.op == "exp" and imaginary:
            made[each] = node("cos", *args)
        elif each.op in ("arg", "wofz"):
            made[each] = node("atan", *args)
        elif each.op in ("real", "imag", "conj"):
            made[each] = args[0]
        else:
            made.setdefault(each, node(each.op, *args) if args else each)
            if imaginary and each.op in ("mul", "div", "neg"):
                parts[each] = ZERO, made[each]
    return made[root]


def _sum(op: str, a: Node, b: Node) -> Node:
    if ZERO in (a, b):
        return b if a is ZERO else a
    if op == "sub" and (ratio := _detuning(a, b) or _detuning(b, a)):
        return node("div", node("sub", *ratio.args), ratio.args[1])
    return node(op, a, b)


def _detuning(a: Node, b: Node) -> Node | None:
    """Find the x/c of x/c - 1, x/c - c/x or (x/c)^2 - 1, all of which vanish as x - c does."""
    ratio = a.args[0] if a.op == "pow" and b is ONE else a
    if ratio.op != "div" or not ratio.args[0].varies or ratio.args[1].varies:
        return None
    return ratio if b is ONE or b is node("div", *ratio.args[::-1]) else None
