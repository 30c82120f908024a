"""Every compiled operation against NumPy's kernel, at every width."""

import itertools

import numpy as np
import pytest

from fitq.solver.compiled.emitter import emit, has_form
from fitq.solver.compiled.engine import native
from fitq.solver.compiled.ir import FLOAT, INTEGER, POINTER, Function
from fitq.solver.expression.graph import node, variable
from fitq.solver.expression.operations import FUNCTIONS, KERNELS

EDGES = [0.0, 5e-324, 1e-310, 1e-300, 1e-17, 0.5, 1.0, 2.0, 3.0, 709.7, 710.3, 745.0, 1e6, 1e22]
EDGES += [1.7e308, np.inf, np.nan, np.pi, 1000 * np.pi]
EDGES += [-each for each in EDGES]
BINARY = {"add", "sub", "mul", "div", "pow", "lt", "le", "gt", "ge", "eq", "ne", "log_product"}


def arity(op):
    return FUNCTIONS[op][0] if op in FUNCTIONS else getattr(KERNELS[op], "nin", 1 + (op in BINARY))


def compiled(op, lanes, operands):
    leaves = [variable(f"v{index}") for index in range(len(operands))]

    def write():
        code = Function(INTEGER, *[POINTER] * (len(leaves) + 1))
        size, out, *inputs = code.arguments
        with code.range(0, size, lanes) as row:
            loaded = [each.offset(row).load(FLOAT.times(lanes)) for each in inputs]
            (out[row],) = emit(code, [node(op, *leaves)], dict(zip(leaves, loaded, strict=True)))
        return code

    out = np.empty(operands.shape[1])
    native((op, lanes), write)(len(out), out, *operands)
    return out


def arguments(count):
    rng = np.random.default_rng(0)
    edges = np.array(list(itertools.product(EDGES, repeat=count))).T
    sizes = [10.0 ** rng.uniform(-reach, reach, (count, 4000)) for reach in (1, 3, 8, 300)]
    operands = np.hstack([edges, *(each * rng.choice([-1, 1], each.shape) for each in sizes)])
    return np.ascontiguousarray(operands[:, : operands.shape[1] // 8 * 8])


@pytest.mark.parametrize("lanes", [1, 4, 8])
@pytest.mark.parametrize("op", [op for op in KERNELS if has_form(op)])
def test_an_operation_agrees_with_numpy(op, lanes):
    operands = arguments(arity(op))
    with np.errstate(all="ignore"):
        if op == "log_product":
            expected = np.array([KERNELS[op](*pair) for pair in operands.T])
        else:
            expected = KERNELS[op](*operands)
        units = np.full(len(expected), 4.0)
        if op == "pow":
            units += 2 * np.nan_to_num(np.abs(np.log(np.abs(expected))), posinf=0)
        if op == "log_product":
            units += np.nan_to_num(4 * np.abs(np.log(np.abs(operands[0])) / expected), posinf=0)
        if op == "logaddexp":
            units += np.nan_to_num(np.abs(4 / expected), posinf=0)
        found = compiled(op, lanes, operands)
        close = np.abs(found - expected) <= units * np.spacing(np.abs(expected))
    agree = close | (found == expected) | (np.isnan(found) & np.isnan(expected))
    assert agree.all(), (operands.T[~agree][:5], found[~agree][:5], expected[~agree][:5])
