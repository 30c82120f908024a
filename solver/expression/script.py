"""Statements put together: named parts are put in, and what is left are responses and states."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fitq.solver.expression.complex_parts import complex_nodes
from fitq.solver.expression.functions import ON_TABLES, PI
from fitq.solver.expression.graph import (
    STATE,
    SYMBOL,
    TEXT,
    Node,
    leaves,
    rebuild,
    rebuild_all,
    state,
    symbol,
    walk,
)
from fitq.solver.expression.operations import KERNELS
from fitq.solver.expression.parser import Form, Statement
from fitq.solver.expression.program import evaluate
from fitq.solver.expression.scope import Scope
from fitq.solver.expression.system import Dose, Dynamics, Output
from fitq.solver.expression.tokens import Source
from fitq.solver.naming import listed, quoted

_Y = symbol("y")


@dataclass(frozen=True, eq=False)
class Script:
    """A model as far as its text shows. Names are still symbols, apart from states."""

    source: Source
    scope: Scope
    expand: Callable[..., Node]
    """Makes a node, with a call of the catalogue replaced by its formula."""
    statements: Sequence[Statement]
    outputs: Sequence[Output]
    dynamics: Dynamics | None
    """Its `time` is the name that the text gives it."""
    parts: Mapping[str, Node]
    unused: Sequence[Statement]
    """The named parts that nothing uses."""
    argument: str | None
    """The name that the text gives its variable, as the t of `f(t) =` or of `dA/dt`."""
    stand_in: Statement | None
    """The response whose left side names no column, and so stands for y."""

    @property
    def roots(self) -> list[Node]:
        system = self.dynamics.roots if self.dynamics else []
        return [*system, *(each.root for each in self.outputs)]

    @cached_property
    def expanded(self) -> list[Node]:
        return rebuild_all(self.roots, {}, self.expand)

    @cached_property
    def names(self) -> Sequence[str]:
        """The names on right sides, in the order of their writing."""
        return leaves(self.expanded, SYMBOL)

    @cached_property
    def measured(self) -> Sequence[str]:
        """The names on the left sides of responses."""
        return leaves([each.measured for each in self.outputs if each.measured], SYMBOL)

    @cached_property
    def complex_outputs(self) -> list[bool]:
        unreal = complex_nodes(self.expanded)
        return [root in unreal for root in self.expanded[-len(self.outputs) :]]

    @property
    def is_complex(self) -> bool:
        return any(self.complex_outputs)

    @cached_property
    def columns(self) -> list[str]:
        """The columns that the model reads by their names."""
        time = [self.dynamics.time] if self.dynamics else []
        return [name for name in dict.fromkeys([*time, *self.names]) if name in self.scope.columns]

    @cached_property
    def places(self) -> list[str]:
        """Those of the columns that may be what the response is plotted against."""
        if self.dynamics:
            return [name for name in self.columns if name == self.dynamics.time]
        aside: list[Node] = []
        for each in walk(self.expanded):
            if each.op in ON_TABLES:
                aside.append(each.args[each.op == "convolve"])
            elif any(arg.op == TEXT for arg in each.args):
                aside += each.args
        return [name for name in self.columns if symbol(name) not in aside]

    @cached_property
    def x_names(self) -> list[str]:
        """The names that stand for the column in the role of x."""
        own = self.argument
        found = [own] if own and (own == "x" or own not in self.scope.columns) else []
        if "x" in self.names:
            return list(dict.fromkeys([*found, "x"]))
        prism = not self.places or any(each.name == "Y" for each in self.statements)
        if "X" in self.names and "X" not in self.scope and prism:
            return [*found, "X"] if own is None or own == "X" else found
        return found

    @property
    def needs_x(self) -> bool:
        """Beside other columns, a plain x with no column of its own is a parameter."""
        return bool(self.x_names) and not (self.places and self.x_names == ["x"])

    @cached_property
    def reading(self) -> str | None:
        """The text as it was read, unless that differs from the typed one only in its spaces."""
        time = self.dynamics and self.dynamics.time
        roles = {symbol(name): symbol("x") for name in self.x_names if name != time}
        reading = "\n".join(
            str((replace(each, left=_Y) if each is self.stand_in else each).rebuilt(roles))
            for each in self.statements
        )
        typed = self.source.text.replace(";", "")
        return None if "".join(reading.split()) == "".join(typed.split()) else reading


class Assembler:
    def __init__(self, statements: Sequence[Statement], source: Source, scope: Scope) -> None:
        self._statements, self._source, self._scope = statements, source, scope
        self._states = self._by_name(Form.RATE, "two rates")
        self._named = self._by_name(Form.EQUATION, "two definitions")
        self._meanings: dict[Node, Node] = {symbol(name): state(name) for name in self._states}
        self._read = {name for each in statements for name in leaves([each.right], SYMBOL)}

    def script(self, expand: Callable[..., Node]) -> Script:
        responses = self._responses()
        outputs, parts, system = [], {}, []
        for each in self._statements:
            root = self._inlined(each)
            if each.form is not Form.EQUATION:
                system.append((each, root))
            elif each in responses:
                outputs.append(Output(root, self._measured(each), each.left_text))
            if each.form is Form.EQUATION and each.name is not None:
                self._meanings[symbol(each.name)] = root
                parts[each.name] = root
        observed = [name for name in self._states if name in self._scope.columns]
        if not (outputs or observed):
            observed = [name for name in self._states if name == "y"]
        outputs[:0] = [Output(state(name), symbol(name), name) for name in observed]
        if not outputs:
            raise self._nothing_observed()
        arguments = [each.argument for each in (*self._states.values(), *responses)]
        return Script(
            self._source,
            self._scope,
            expand,
            self._statements,
            outputs,
            self._dynamics(system) if system else None,
            {name: root for name, root in parts.items() if self._named[name] not in responses},
            [e for name, e in self._named.items() if e not in responses and name not in self._read],
            next((each.value for each in arguments if each is not None), None),
            next((e for e in responses if e.name not in (None, *self._scope.columns)), None),
        )

    def _by_name(self, form: Form, twice: str) -> dict[str, Statement]:
        found: dict[str, Statement] = {}
        for each in self._statements:
            if each.form is form and each.name is not None:
                if each.name in found:
                    raise self._error(f"{quoted(each.name)} has {twice}", each, "Keep one.")
                found[each.name] = each
        return found

    def _responses(self) -> list[Statement]:
        """The equations that are fitted. If none names a response, the last is that of y."""
        equations = [each for each in self._statements if each.form is Form.EQUATION]
        for each in equations:
            if each.name in self._states:
                hint = f"For its initial value, write {each.name}(0) = …."
                raise self._error(f"{quoted(each.name)} has both a rate and a formula", each, hint)
        found = [each for each in equations if self._names_response(each)]
        observed = self._states.keys() & {"y", *self._scope.columns}
        last = equations[-1] if equations else None
        if last is not None and not found and not observed and last.name not in self._read_by_rates:
            found = [last]
        for each in equations:
            if each.left is None and each not in found:
                hint = "Name it, as in u = …, or end the line before with an operator to go on."
                raise self._error("The statement has no left side", each, hint)
        return found

    @property
    def _read_by_rates(self) -> set[str]:
        """A name that only serves the equations of a system is no response."""
        return self._read if self._states else set()

    def _names_response(self, equation: Statement) -> bool:
        if equation.name is None:
            return equation.left is not None
        role = equation.name in ("y", "Y") and equation.name not in self._read
        return role or equation.name in self._scope.columns

    def _measured(self, equation: Statement) -> Node:
        if equation.left is None or equation.name not in (None, *self._scope.columns):
            return _Y
        return equation.left if "Y" in self._scope else rebuild(equation.left, {symbol("Y"): _Y})

    def _inlined(self, statement: Statement) -> Node:
        for name in leaves([statement.right], SYMBOL):
            later = name in self._named and symbol(name) not in self._meanings
            # A response on its own right side is refused once its column is known.
            if later and not (name == statement.name and name in ("y", *self._scope.columns)):
                problem = f"{quoted(name)} is used before it is defined"
                hint = "Put its statement first. For an implicit fit, use model.residuals."
                raise self._error(problem, statement, hint)
        return rebuild(statement.right, self._meanings) if self._meanings else statement.right

    def _dynamics(self, system: Sequence[tuple[Statement, Node]]) -> Dynamics:
        for each, _ in system:
            if each.name not in self._states:
                hint = f"Give it one, as in d{each.name}/dt = …."
                problem = f"{quoted(each.name)} has {'a' if each.form is Form.DOSE else 'an'}"
                raise self._error(f"{problem} {each.form} but no rate", each, hint)
        first = next(iter(self._states.values()))
        for each in self._states.values():
            if each.argument is not first.argument or each.argument is each.left:
                hint = "All rates are by one time, which is no state."
                raise self._error(f"The rate of {quoted(each.name)} is by another time", each, hint)
        initial = self._by_name(Form.INITIAL, "two initial values")
        for name in self._states.keys() - initial.keys():
            if (stray := self._named.get(f"{name}_0")) is not None:
                hint = f"Write {name}(0) = …, with the time at which it holds."
                raise self._error(f"{name}_0 is no statement of an initial value", stray, hint)
        starts = [(self._start(each), each) for each in initial.values()]
        for start, each in starts:
            if start != starts[0][0]:
                hint = (
                    f"All initial values name the same time, and the first names {starts[0][0]:g}."
                )
                raise self._error(f"{quoted(each.name)} starts at another time", each, hint)
        roots = dict(system)
        for each, root in system:
            states = leaves([root], STATE)
            if each.form is not Form.RATE and states:
                hint = "It may use numbers, parameters and columns."
                raise self._error(f"The {each.form} uses the state {quoted(states[0])}", each, hint)
        assert first.argument is not None
        return Dynamics(
            first.argument.value,
            {name: roots[each] for name, each in self._states.items()},
            {n: roots[initial[n]] if n in initial else symbol(f"{n}_0") for n in self._states},
            starts[0][0] if starts else None,
            tuple(Dose(str(each.name), root) for each, root in system if each.form is Form.DOSE),
        )

    def _start(self, initial: Statement) -> float:
        assert initial.argument is not None
        time = rebuild(initial.argument, {symbol("pi"): PI, **self._meanings})
        if all(each.op in KERNELS or each.op == PI.op for each in walk([time])):
            with np.errstate(all="ignore"):
                if math.isfinite(value := float(evaluate([time], {}, {})[0])):
                    return value
        hint = f"Write it as in {initial.name}(0) = …."
        raise self._error("The time of an initial value must be a number", initial, hint)

    def _nothing_observed(self) -> Exception:
        if not self._states:
            return self._error("No statement gives a response", self._statements[0], "Add y = ….")
        states = listed([quoted(name) for name in self._states])
        hint = (
            f"No state ({states}) has the name of a column. Name one after its column, or add a "
            f"statement that says what is measured, such as y = {next(iter(self._states))}."
        )
        return self._error("Nothing is observed in the system", self._statements[0], hint)

    def _error(self, problem: str, statement: Statement, hint: str) -> Exception:
        return self._source.error(problem, statement.position, hint)
