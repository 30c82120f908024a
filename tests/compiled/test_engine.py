import gc
import weakref

import numpy as np

from fitq.solver.compiled import engine
from fitq.solver.compiled.emitter import emit
from fitq.solver.compiled.engine import MOST_INSTRUCTIONS, native
from fitq.solver.compiled.ir import FLOAT, INTEGER, POINTER, Function
from fitq.solver.expression.graph import node, number


def storing(value):
    code = Function(POINTER)
    code.arguments[0].store(value)
    return code


def test_loops_branches_and_calls():
    def write():
        halve = Function(FLOAT, POINTER)
        halve.arguments[1].store(halve.arguments[0] / 2)
        code = Function(INTEGER, POINTER)
        size, values = code.arguments
        with code.range(0, size) as index:
            steps = code.local(0.0)
            with code.loop():
                code.leave_if(values[index] < 1)
                code.invoke(halve, values[index], values.offset(index))
                steps.set(steps.get() + 1)
            with code.when(steps.get() > 0):
                values[index] = steps.get()
        return code

    values = np.array([0.25, 1.0, 1000.0])
    native("halvings", write)(len(values), values)
    assert values.tolist() == [0.25, 1, 10]


def test_a_functions_stack_is_aligned_alike_from_any_depth():
    def write():
        code = Function(POINTER)
        code.arguments[0].store(code.emit(INTEGER, f"ptrtoint {code.allocate()} to i64"))
        return code

    def address_at(depth):
        if depth:
            return next(map(address_at, [depth - 1]))  # Only calls through C deepen the stack.
        found = np.zeros(1, np.int64)
        native("stack", write)(found)
        return found[0]

    addresses = np.array([address_at(depth) for depth in range(8)])
    assert len(set(addresses)) == 8
    assert len(set(addresses % 64)) == 1


def test_an_unknown_operation_is_left_to_numpy():
    def write():
        code = Function()
        emit(code, [node("unheard_of", number(1))], {})
        return code

    assert native("unknown", write) is None


def test_a_function_that_is_too_long_is_left_to_numpy():
    def write():
        code = Function(POINTER)
        for _ in range(MOST_INSTRUCTIONS + 1):
            code.arguments[0].store(1.0)
        return code

    assert native("long", write) is None


def test_the_cache_frees_old_code_but_not_code_in_use(monkeypatch):
    monkeypatch.setattr(engine, "_KEPT", 3 * engine._OVERHEAD)
    held = native(("storing", 0), lambda: storing(7.0))
    dropped = weakref.ref(native(("storing", 1), lambda: storing(1.0)))
    for value in range(2, 6):
        native(("storing", value), lambda: storing(2.0))
    gc.collect()
    out = np.zeros(1)
    held(out)
    assert (out[0], dropped()) == (7.0, None)
