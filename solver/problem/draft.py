"""The model of a curve, first as far as its text shows, and then bound to the columns.

Both steps depend on the names of columns alone, so a repeated request finds them in the cache.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from solver.catalogue.calls import SIGNATURES, expanding
from solver.catalogue.definition import NamedModel
from solver.errors import InputError
from solver.expression.cache import cached
from solver.expression.complex_parts import complex_nodes
from solver.expression.functions import ON_TABLES
from solver.expression.graph import (
    PARAMETER,
    SYMBOL,
    TEXT,
    VARIABLE,
    Node,
    leaves,
    parameter,
    rebuild_all,
    symbol,
    walk,
)
from solver.expression.parser import parse_statements
from solver.expression.scope import Scope
from solver.expression.script import Assembler, Script
from solver.expression.system import Dynamics, Output
from solver.expression.tokens import Source
from solver.formula.tables import row_variables
from solver.limits import Limits
from solver.naming import listed, quoted
from solver.problem.guides import guide_for
from solver.problem.meaning import Graphs
from solver.problem.substitution import (
    Substitution,
    parts_of,
    real_only,
    refuse_tables,
    reported_by,
    reported_by_calls,
)


@dataclass(frozen=True, eq=False)
class Draft:
    source: Source
    scope: Scope
    script: Script
    roots: Sequence[Node]
    """Those of the script, with calls expanded."""
    names: Sequence[str]
    """The names on right sides, in the order of their writing."""
    measured: Sequence[str]
    """The names on the left sides of responses."""
    complex_outputs: Sequence[bool]

    @property
    def is_complex(self) -> bool:
        return any(self.complex_outputs)

    @cached_property
    def columns(self) -> list[str]:
        """The columns that the model reads by their names."""
        time = [self.script.dynamics.time] if self.script.dynamics else []
        return [name for name in dict.fromkeys([*time, *self.names]) if name in self.scope.columns]

    @cached_property
    def places(self) -> list[str]:
        """Those of the columns that may be what the response is plotted against."""
        if self.script.dynamics:
            return [name for name in self.columns if name == self.script.dynamics.time]
        aside: list[Node] = []
        for each in walk(self.roots):
            if each.op in ON_TABLES:
                aside.append(each.args[each.op == "convolve"])
            elif any(arg.op == TEXT for arg in each.args):
                aside += each.args
        return [name for name in self.columns if symbol(name) not in aside]

    @cached_property
    def x_names(self) -> list[str]:
        """The names that stand for the column in the role of x."""
        own = self.script.argument
        found = [own] if own and (own == "x" or own not in self.scope.columns) else []
        if "x" in self.names:
            return list(dict.fromkeys([*found, "x"]))
        prism = not self.places or any(each.name == "Y" for each in self.script.statements)
        if "X" in self.names and "X" not in self.scope and prism and not self.scope.literal:
            return [*found, "X"] if own is None or own == "X" else found
        return found

    @property
    def needs_x(self) -> bool:
        return bool(self.x_names) and not self.places


@cached
def draft_of(source: Source, scope: Scope, limits: Limits | None) -> Draft:
    """The catalogue's own texts have no `limits`."""
    statements = parse_statements(source, scope, limits or Limits(), SIGNATURES)
    script = Assembler(statements, source, scope).script()
    _check_depth(script.roots, source.field, (limits or Limits()).expression_depth)
    roots = rebuild_all(script.roots, {}, expanding)
    unreal = complex_nodes(roots)
    return Draft(
        source,
        scope,
        script,
        roots,
        leaves(roots, SYMBOL),
        leaves([each.measured for each in script.outputs if each.measured], SYMBOL),
        [root in unreal for root in roots[-len(script.outputs) :]],
    )


def _check_depth(roots: Sequence[Node], field: str, most: int) -> None:
    """Named parts could nest functions far deeper than brackets may."""
    depths: dict[Node, int] = {}
    for each in walk(roots):
        inner = max((depths[arg] for arg in each.args), default=0)
        depths[each] = inner + (len(each.args) == 1)
        if depths[each] > most:
            raise InputError(field, f"With its named parts, nesting is more than {most} deep.")


@cached
def reading_of(draft: Draft) -> str | None:
    """Give the text as it was read, unless that differs from the typed one only in its spaces."""
    time = draft.script.dynamics and draft.script.dynamics.time
    roles = {symbol(name): symbol("x") for name in draft.x_names if name != time}
    reading = "\n".join(
        str(replace(each, left=symbol("y")).rebuilt(roles))
        if each is draft.script.stand_in
        else str(each.rebuilt(roles))
        for each in draft.script.statements
    )
    typed = draft.source.text.replace(";", "")
    return None if "".join(reading.split()) == "".join(typed.split()) else reading


@cached
def bound_graphs(
    draft: Draft,
    aliases: tuple[tuple[str, str], ...],
    x: str,
    y: str,
    entry: NamedModel | None,
    rules: int,
) -> Graphs:
    """`x` and `y` are the columns in those roles, if there are any."""
    script, field, columns = draft.script, draft.source.field, dict(aliases)
    bound = Substitution(columns, field)
    dynamics = script.dynamics and _dynamics(script.dynamics, bound, columns, field)
    roots = bound.each([each.root for each in script.outputs])
    everything = [*(dynamics.roots if dynamics else ()), *roots]
    read = leaves(everything, VARIABLE)
    outputs = tuple(
        _output(each, root, bound, read, y, field)
        for each, root in zip(script.outputs, roots, strict=True)
    )
    if len({each.column for each in outputs}) < len(outputs):
        names = [each.column for each in outputs]
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(field, f"The response {quoted(twice)} has two statements. Keep one.")
    if dynamics:
        refuse_tables(everything, field, "a system of differential equations")
    if entry is not None:
        names = [each.name for each in entry.parameters]
        derived, potencies = reported_by(entry, {name: parameter(name) for name in names}, rules)
    else:
        names = leaves(everything, PARAMETER)
        derived, potencies = reported_by_calls(script.roots, bound, rules)
        derived = _constant_parts(script, bound, names) | derived
    axis = dynamics.time if dynamics else _axis(roots, x, field)
    guide = None if axis or len(outputs) > 1 else guide_for(script.outputs[0].root, bound)
    return Graphs(
        outputs, tuple(names), dynamics, axis, bound.labels, derived, tuple(potencies), guide
    )


def _output(
    output: Output,
    root: Node,
    bound: Substitution,
    read: Sequence[str],
    y: str,
    field: str,
) -> Output:
    assert output.measured is not None
    refuse_tables([output.measured], field, "a left side")
    measured = real_only(bound(output.measured), field, "The left side")
    columns = leaves([measured], VARIABLE)
    if parts_of(root, field)[1] is not None and measured.args:
        raise InputError(field, "The left side of a complex model must be the column itself.")
    own = [name for name in columns if name not in read]
    if not own:
        message = (
            f"The response {quoted(columns[0])} is also on the right side. Name another with a "
            "left side or columns.y, or use model.residuals for an implicit fit."
        )
        raise InputError(field, message)
    column = y if y in own else own[0]
    return Output(root, measured, output.label if measured.args else column, column)


def _dynamics(
    dynamics: Dynamics, bound: Substitution, aliases: Mapping[str, str], field: str
) -> Dynamics:
    found = dynamics.mapped(lambda root: real_only(bound(root), field, "Each state"))
    time = aliases[dynamics.time]
    if time in found.rates and aliases.get(time) == time:
        message = f"Column {quoted(time)} cannot be both the time and a state."
        raise InputError(field, f"{message} Name the column of times in columns.x.")
    for dose in found.doses:
        if not set(leaves([dose.amount], VARIABLE)) - {time}:
            names = listed([quoted(name) for name in sorted(dose.amount.parameters)])
            cause = f" There is no column {names}." if names else ""
            message = f"The dose of {quoted(dose.state)} needs a column that says when it is given."
            raise InputError(field, message + cause)
    return replace(found, time=time)


def _constant_parts(
    script: Script, bound: Substitution, parameters: Sequence[str]
) -> dict[str, Node]:
    """A named part that is real and the same in all rows is reported, like a derived value."""
    parts = bound.each(list(script.parts.values()))
    known, unreal = set(parameters), complex_nodes(parts)
    return {
        name: part
        for name, part in zip(script.parts, parts, strict=True)
        if not part.varies and part not in unreal and part.parameters <= known
    }


def _axis(roots: Sequence[Node], x: str, field: str) -> str:
    """Find the column that `convolve` and `interp` work along, and check their arguments."""
    calls = [each for each in walk(roots) if each.op in ON_TABLES]
    along: dict[str, None] = {}
    for call in calls:
        if call.op == "interp" and call.args[0].op != VARIABLE:
            cause = (
                f" {quoted(call.args[0].value)} is none." if call.args[0].op == PARAMETER else ""
            )
            raise InputError(field, f"The first argument of interp must be a column.{cause}")
        if call.op == "convolve":
            if any(each.op == "convolve" for each in walk(call.args)):
                raise InputError(field, "One convolve cannot be inside another.")
            if not call.args[1].varies:
                cause = listed([quoted(name) for name in sorted(call.args[1].parameters)])
                message = "The second argument of convolve must be a column, or depend on x."
                raise InputError(field, message + f" There is no column {cause}." * bool(cause))
            along |= dict.fromkeys(row_variables(call.args[0]))
    if len(along) > 1 or (along and x and x not in along):
        names = listed([quoted(name) for name in along if name != x])
        message = f"The first argument of convolve is a function of x alone, but reads {names}."
        raise InputError(field, f"{message} The measured kernel is the second: convolve(f, k).")
    if calls and not x:
        along = along or dict.fromkeys(row_variables(calls[0].args[1]))
        if len(along) != 1:
            raise InputError("columns.x", f"{calls[0].op} needs to know which column is x.")
    return (x or next(iter(along))) if calls else ""
