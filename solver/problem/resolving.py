"""A request's model, resolved: its text is read, and its names are matched with the columns."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from fitq.solver.catalogue import find_model
from fitq.solver.catalogue.calls import SIGNATURES, expanding
from fitq.solver.catalogue.definition import NamedModel
from fitq.solver.errors import InputError
from fitq.solver.expression.cache import cached, remembered
from fitq.solver.expression.graph import (
    PARAMETER,
    SYMBOL,
    TEXT,
    Node,
    leaves,
    node,
    walk,
)
from fitq.solver.expression.parser import Statement, parse_equations, parse_statements
from fitq.solver.expression.scope import Scope, appearance
from fitq.solver.expression.script import Assembler, Script
from fitq.solver.expression.system import Output
from fitq.solver.expression.tokens import Source
from fitq.solver.limits import Limits
from fitq.solver.naming import listed
from fitq.solver.problem.admission import against_errors_in_x
from fitq.solver.problem.binding import bind
from fitq.solver.problem.functions import resolve_function
from fitq.solver.problem.layout import Budget
from fitq.solver.problem.resolved import ModelKind, ResolvedModel
from fitq.solver.problem.roles import (
    Needs,
    imaginary_columns,
    inferred_roles,
    named_roles,
    own_column,
    what_roles_read,
    with_own_sigmas,
)
from fitq.solver.problem.splines import with_knots
from fitq.solver.problem.substitution import Substitution, parts_of, refuse_tables
from fitq.solver.problem.typos import (
    no_variable,
    refuse_glued,
    refuse_near_response,
    refuse_stray_left,
    refuse_unknown_labels,
    refuse_unused,
    unquoted_column,
)
from fitq.solver.request import Columns, ModelSpec, Request


def resolve_model(
    request: Request, spec: ModelSpec, field: str, many: bool = False
) -> ResolvedModel:
    """Give the model that is stored with the request, or else work it out.

    `many` allows for the several curves of a batch.
    """
    if spec.function is not None:
        model = resolve_function(request, spec.function, field, many)
    else:
        model = request.resolution.resolve(
            field,
            partial(_worked_out, request, spec, field, many),
            ResolvedModel.to_json,
            partial(_recalled, spec),
        )
    Budget(request, model.field).spend(model.size)
    by_name = model.roles.sigma_x and not request.columns.sigma_x
    if by_name and against_errors_in_x(model, request.options):
        return replace(model, roles=replace(model.roles, sigma_x=()))
    return model


def _recalled(spec: ModelSpec, stored: Mapping[str, Any]) -> ResolvedModel:
    """Read a stored model only once, since a worker meets it in one job after another."""
    key = (ResolvedModel, spec, repr(stored))
    return remembered(key, partial(ResolvedModel.from_json, stored, spec))


def _worked_out(request: Request, spec: ModelSpec, field: str, many: bool) -> ResolvedModel:
    """Where the cells cannot matter, as in most small fits, a repeated request is remembered."""
    interpret = partial(_interpreted, request, spec, field, many)
    if (given := what_roles_read(request)) is None:
        model = interpret()
    else:
        key = (spec, field, many, given, tuple(request.parameters), request.limits)
        model = remembered(key, interpret)
    refuse_unknown_labels(request, model.labels, model.field)
    return with_knots(request, model, many)


def resolve_entry(request: Request, entry: NamedModel) -> ResolvedModel:
    """Resolve a fit's catalogue model at another size."""
    return with_knots(request, _named(request, entry, "model", False))


def compared_models(
    request: Request, choose: Callable[[], Sequence[ModelSpec]]
) -> Sequence[ModelSpec]:
    """Give the stored list of a comparison over the catalogue, or else `choose` one."""
    return request.resolution.resolve(
        "models",
        choose,
        lambda specs: [each.to_json() for each in specs],
        lambda stored: [ModelSpec.read(each, "models", stored=True) for each in stored],
    )


def catalogue_entry(spec: ModelSpec, field: str, columns: Collection[str]) -> NamedModel | None:
    name = spec.name
    if spec.text is not None and _is_name(spec.text.strip(), columns):
        name = spec.text.strip()
    return None if name is None else find_model(name, spec, field)


def _is_name(text: str, columns: Collection[str]) -> bool:
    """Whether text is meant as a model's name, such as `4PL` or `Michaelis-Menten`."""
    if not re.fullmatch(r"[\w -]+", text):
        return False
    words = re.findall(r"\w+", text)
    stems = [re.sub(r"^\d+|[²³]$", "", word) for word in words]
    if any(re.fullmatch(r"\w?[xX]", stem) for stem in stems):
        return False
    return words == [text] or not any(name in columns for name in (*words, *stems))


def _interpreted(request: Request, spec: ModelSpec, field: str, many: bool) -> ResolvedModel:
    if spec.residuals is not None:
        return _residuals(request, spec.residuals, f"{field}.residuals")
    entry = catalogue_entry(spec, field, request.data)
    if not request.data:
        message = "A curve fit needs data. For equations with no data, use model.residuals."
        raise InputError("data", message)
    if many and spec.terms == "auto":
        message = "The curves of a batch share one model, so terms cannot be auto."
        raise InputError("model.terms", f"{message} Give a number, or fit each curve alone.")
    if entry is not None:
        return _named(request, entry, field, many)
    field = f"{field}.expression" if spec.expression else field
    return _typed(request, spec.expression or spec.text or "", field, many)


def scope_of(request: Request, texts: Sequence[str]) -> Scope:
    parameters = [name.partition("[")[0] for name in request.parameters]
    scope = Scope.of(texts, request.data, parameters)
    return replace(scope, accepted=True) if request.resolution.is_stored else scope


def _named(request: Request, entry: NamedModel, field: str, many: bool) -> ResolvedModel:
    script = parse_entry(entry, field)
    needs = Needs(complex=script.is_complex)
    roles, others = _variables(request, entry, named_roles(request, (), needs))
    roles = inferred_roles(request, roles, others, ("x", "y"), many, needs)
    aliases = dict(zip(entry.variables, [*roles.x, *others], strict=True))
    model = _bound(request, script, roles, aliases | {"y": roles.y[0]}, entry)
    return replace(model, aliases=aliases)


def _variables(
    request: Request, entry: NamedModel, roles: Columns
) -> tuple[Columns, Sequence[str]]:
    """Give the roles with the entry's x or x1 and x2, and its other columns, such as a dose.

    They are all listed in `columns.x`, or else all but x are found by their names.
    """
    wanted, names = entry.variables, list(request.data)
    has_x = int(wanted[0] == "x")
    found: Sequence[str] = roles.x[has_x:]
    if len(request.columns.x) <= has_x:
        found = [name for each in wanted[has_x:] if (name := own_column(each, names))]
    if len(found) != len(wanted) - has_x:
        message = f"{entry.name} takes the variables {listed(wanted)}: give a column for each."
        raise InputError("columns.x", f"{message} List them in columns.x, in that order.")
    if has_x:
        return replace(roles, x=roles.x[:1]), found
    return replace(roles, x=tuple(found)), ()


def _typed(request: Request, text: str, field: str, many: bool) -> ResolvedModel:
    scope = scope_of(request, [text])
    try:
        script = parse_script(Source(text, field), scope, request.limits)
    except InputError as error:
        hint = unquoted_column(text, request.data)
        raise InputError(field, f"{error.message} {hint}".rstrip()) from None
    implied = any(each.implied for each in script.statements)
    if implied and (hint := unquoted_column(text, request.data)):
        raise InputError(field, f"Words side by side are read as a product. {hint}")
    if not (script.columns or script.x_names or leaves(script.expanded, TEXT)):
        raise no_variable(request, script.names, field)
    used = [*script.columns, *(name for name in script.measured if name in request.data)]
    needs = Needs(complex=script.is_complex)
    wanted = ["x"] * script.needs_x + ["y"] * ("y" in script.measured)
    roles = inferred_roles(request, named_roles(request, used, needs), used, wanted, many, needs)
    aliases = _aliases(
        request, roles, [*script.names, *script.columns, *script.measured], script.x_names
    )
    aliases |= {"y": "y"} if "y" in script.columns else {}
    refuse_glued(script, aliases)
    refuse_near_response(script, roles, request.data)
    refuse_stray_left(script, aliases, request.data)
    model = _bound(request, script, roles, aliases, None)
    refuse_unused(script, model, request.data)
    return model


def _bound(
    request: Request,
    script: Script,
    roles: Columns,
    aliases: dict[str, str],
    entry: NamedModel | None,
) -> ResolvedModel:
    """Bind the script, and settle the roles that follow from what it measures."""
    x, y = (names[0] if names else "" for names in (roles.x, roles.y))
    model = bind(script, tuple(aliases.items()), x, y, entry)
    measured = [each.column for each in model.outputs]
    if not roles.y or roles.y[0] not in measured or set(roles.y) <= set(measured):
        roles = replace(roles, y=(measured[0],))
    if model.axis and roles.x[:1] != (model.axis,):
        roles = replace(roles, x=(model.axis,))
    roles = with_own_sigmas(request, roles, measured)
    roles, imaginary = imaginary_columns(request, roles, measured, script.complex_outputs)
    pairs = zip(model.outputs, imaginary, strict=True)
    outputs = tuple(replace(each, imaginary_column=name) if name else each for each, name in pairs)
    return replace(model, roles=roles, outputs=outputs)


def _aliases(
    request: Request, roles: Columns, symbols: Sequence[str], x_names: Collection[str]
) -> dict[str, str]:
    aliases = {name: name for name in symbols if name in request.data}
    if len(roles.x) > 1 and "x" in symbols:
        raise InputError("columns.x", "x can stand for one column only. Use the columns' names.")
    aliases |= {name: roles.x[0] for name in x_names if roles.x}
    held = {"x": roles.x, "y": roles.y}
    return aliases | {role: names[0] for role, names in held.items() if names and role in symbols}


def _residuals(request: Request, texts: Sequence[str], field: str) -> ResolvedModel:
    scope = scope_of(request, texts)
    equations = read_equations(tuple(texts), field, scope, request.limits)
    sides = [e.right if e.left is None else node("sub", e.left, e.right) for e in equations]
    symbols = leaves(sides, SYMBOL)
    used = [name for name in symbols if name in request.data]
    needs = Needs(response=False)
    roles = named_roles(request, used, needs)
    capitals = not (used or {"x", "y"} & {*symbols})
    spelt = {role: role.upper() if capitals else role for role in ("x", "y")}
    if request.data and not used:
        wanted = [role for role, name in spelt.items() if name in symbols]
        if not wanted:
            raise no_variable(request, symbols, field)
        roles = inferred_roles(request, roles, used, wanted, False, needs)
    aliases = _aliases(request, roles, symbols, {spelt["x"]} & {*symbols})
    if capitals and roles.y and "Y" in symbols:
        aliases["Y"] = roles.y[0]
    bound = Substitution(aliases, field)
    roots = [bound(side) for side in sides]
    refuse_tables(roots, field, "a residuals model")
    # A complex equation is two real ones.
    parts = [part for root in roots for part in parts_of(root, field) if part is not None]
    text, reading = "; ".join(texts), "; ".join(map(str, equations))
    differs = "".join(appearance(text).split()) != "".join(reading.split())
    return ResolvedModel(
        ModelKind.IMPLICIT if request.data else ModelKind.SYSTEM,
        field,
        text,
        tuple(map(Output, parts)),
        tuple(leaves(roots, PARAMETER)),
        aliases,
        roles,
        reading if differs else None,
        labels=bound.labels,
    )


@cached
def read_equations(
    texts: tuple[str, ...], field: str, scope: Scope, limits: Limits
) -> Sequence[Statement]:
    sources = [Source(text, f"{field}.{place}") for place, text in enumerate(texts)]
    return parse_equations(sources, scope, limits, SIGNATURES)


@cached
def parse_script(source: Source, scope: Scope, limits: Limits) -> Script:
    statements = parse_statements(source, scope, limits, SIGNATURES)
    script = Assembler(statements, source, scope).script(expanding)
    _check_depth(script.roots, source.field, limits.expression_depth)
    return script


def parse_entry(entry: NamedModel, field: str) -> Script:
    scope = Scope(frozenset(entry.variables), frozenset(each.name for each in entry.parameters))
    return parse_script(Source(entry.expression, field), scope, Limits())


def _check_depth(roots: Sequence[Node], field: str, most: int) -> None:
    """Named parts could nest functions far deeper than brackets may."""
    depths: dict[Node, int] = {}
    for each in walk(roots):
        inner = max((depths[arg] for arg in each.args), default=0)
        depths[each] = inner + (len(each.args) == 1)
        if depths[each] > most:
            raise InputError(field, f"With its named parts, nesting is more than {most} deep.")
