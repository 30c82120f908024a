"""A script with its names bound to columns whose roles are known."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from fitq.solver.catalogue.definition import NamedModel
from fitq.solver.errors import InputError
from fitq.solver.expression.cache import cached
from fitq.solver.expression.complex_parts import complex_nodes
from fitq.solver.expression.functions import ON_TABLES
from fitq.solver.expression.graph import (
    PARAMETER,
    SYMBOL,
    VARIABLE,
    Node,
    leaves,
    parameter,
    rebuild,
    symbol,
    variable,
    walk,
)
from fitq.solver.expression.script import Script
from fitq.solver.expression.system import Dynamics, Output
from fitq.solver.formula.tables import row_variables
from fitq.solver.naming import listed, quoted
from fitq.solver.problem.calls import bounds_of_calls, guide_for, reported_by, reported_by_calls
from fitq.solver.problem.resolved import ModelKind, ResolvedModel
from fitq.solver.problem.substitution import Substitution, parts_of, real_only, refuse_tables


@cached
def bind(
    script: Script, aliases: tuple[tuple[str, str], ...], x: str, y: str, entry: NamedModel | None
) -> ResolvedModel:
    """Bind the script. `x` and `y` are the columns in those roles, if there are any."""
    field, columns = script.source.field, dict(aliases)
    bound = Substitution(columns, field, script.dynamics is not None)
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
        derived, potencies = reported_by(entry, {name: parameter(name) for name in names})
    else:
        names = leaves(everything, PARAMETER)
        derived, potencies = reported_by_calls(script.roots, bound)
        derived = _constant_parts(script, bound, names) | derived
    axis = dynamics.time if dynamics else _axis(roots, x, field)
    guide = None if axis or len(outputs) > 1 else guide_for(script.outputs[0].root, bound)
    return ResolvedModel(
        ModelKind.CURVE,
        field,
        script.source.text,
        outputs,
        tuple(names),
        columns,
        reading=None if entry else script.reading,
        catalogue=entry,
        dynamics=dynamics,
        axis=axis,
        labels=bound.labels,
        derived=derived,
        potencies=tuple(potencies),
        guide=guide,
        call_bounds={} if entry else bounds_of_calls(script.roots, bound),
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
    # A left side in y alone is the response, even where the right side reads a column called y.
    in_y = y and leaves([output.measured], SYMBOL) == ["y"]
    left = rebuild(output.measured, {symbol("y"): variable(y)}) if in_y else output.measured
    measured = real_only(bound(left), field, "The left side")
    columns = leaves([measured], VARIABLE)
    if parts_of(root, field)[1] is not None and measured.args:
        raise InputError(field, "The left side of a complex model must be the column itself.")
    own = [name for name in columns if name not in read] or columns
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
    if time in bound.joins:
        raise InputError(field, f"{bound.joins[time]} takes an input, and not the time itself.")
    for dose in found.doses:
        if not set(leaves([dose.amount], VARIABLE)) - {time}:
            names = listed([quoted(name) for name in sorted(dose.amount.parameters)])
            cause = f" There is no column {names}." if names else ""
            message = f"The dose of {quoted(dose.state)} needs a column that says when it is given."
            raise InputError(field, message + cause)
    return replace(found, time=time, joins=dict(bound.joins))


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
