"""The vector of free parameters, and every reported quantity as a function of it."""

import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from graphlib import CycleError, TopologicalSorter

import numpy as np

from fitq.solver.arrays import Floats
from fitq.solver.catalogue.calls import SIGNATURES, WITH_MEASURES
from fitq.solver.errors import InputError, OverLimit
from fitq.solver.expression.cache import cached
from fitq.solver.expression.complex_parts import lowered
from fitq.solver.expression.graph import (
    CALL,
    INFINITY,
    Node,
    graph_from_json,
    graph_to_json,
    node,
    number,
    parameter,
    rebuild,
    walk,
)
from fitq.solver.expression.parser import parse_equations
from fitq.solver.expression.scope import Scope
from fitq.solver.expression.tokens import Source
from fitq.solver.formula.measures import is_measure
from fitq.solver.formula.quantities import Quantities
from fitq.solver.limits import Limits
from fitq.solver.methods.box import Box
from fitq.solver.model import Block, Model
from fitq.solver.model.block import prior_block
from fitq.solver.naming import choices, listed, quoted
from fitq.solver.objective.groups import is_large
from fitq.solver.problem.resolved import ModelKind, ResolvedModel
from fitq.solver.problem.substitution import Substitution, real_only, refuse_tables
from fitq.solver.request import ParameterSpec, Request

_LABELLED = re.compile(r"\b[^\W\d]\w*\[[^\[\]]+\]")
"""A parameter of one group, such as `ec50[A]`."""
_UNSPECIFIED = ParameterSpec()
_SETTING_UP = 100
"""The operations that it is worth to prepare one more model, for a group with its own values."""
_OPERATION = 5000
"""The work of writing out one operation for a group, as `Limits.planning_work` counts it."""


@dataclass(frozen=True)
class Group:
    """The model of each response in one data set, and the positions of their free parameters."""

    models: tuple[Model, ...]
    positions: Mapping[str, int]


@dataclass(frozen=True)
class Layout:
    """Names are as reported, such as `ic50[A]`. A start that is not given is NaN."""

    names: tuple[str, ...]
    initial: Floats
    lower: Floats
    upper: Floats
    groups: tuple[Group, ...]
    specs: Mapping[str, ParameterSpec]
    parameters: Mapping[str, Node]
    derived: Mapping[str, Node]
    potencies: frozenset[str]
    """The quantities whose intervals are those of their logarithms, transformed back."""

    def __post_init__(self) -> None:
        for shared in (self.initial, self.lower, self.upper):
            shared.setflags(write=False)

    @property
    def width(self) -> int:
        """The most free parameters that one group has, with those that it shares."""
        return max(len(group.positions) for group in self.groups)

    @property
    def is_large(self) -> bool:
        """Whether the groups are too many for any matrix with a column for each parameter."""
        return is_large(len(self.names), len(self.groups))

    @property
    def recorded(self) -> tuple[str, ...]:
        """The parameters in a history and a covariance: if large, only those of the first group."""
        if not self.is_large:
            return self.names
        return tuple(self.names[place] for place in sorted(self.groups[0].positions.values()))

    @cached_property
    def box(self) -> Box:
        return Box(self.lower[None], self.upper[None])

    @cached_property
    def random(self) -> dict[str, str]:
        """The law of each parameter that varies among subjects, by its name in the model."""
        return {n.partition("[")[0]: spec.random for n, spec in self.specs.items() if spec.random}

    @cached_property
    def priors(self) -> list[Block]:
        return [
            prior_block(name, position, prior.mean, prior.sigma)
            for position, name in enumerate(self.names)
            if (prior := self.specs[name].prior) is not None
        ]

    @cached_property
    def quantities(self) -> Quantities:
        return Quantities(self.names, [*self.parameters.values(), *self.derived.values()])


class Budget:
    """Counts operations as they are made, so that a refusal comes before the work is done.

    The models of a comparison have equal shares of about twice the limit. It is one group's, and
    what all groups take together is bounded as the work of planning.
    """

    def __init__(self, request: Request, field: str) -> None:
        self._field, self._allowance = field, request.allowance
        self._most = self._left = request.limits.operations // max(
            len(request.models or ()) // 2, 1
        )

    def spend(self, operations: int, field: str | None = None, groups: int = 1) -> None:
        """Count the first group's operations, and what they will take in the other `groups`."""
        self.repeat(operations * max(groups - 1, 0), field)
        self._left -= operations
        if self._left < 0:
            message = (
                f"With its ties and derived values, the model comes to more than {self._most:,} "
                "operations. Shorten it, or derive fewer values."
            )
            raise OverLimit(field or self._field, message)

    def repeat(self, operations: int, field: str | None = None) -> None:
        advice = "Tie or derive fewer values for each group, or fit the groups as a batch."
        self._allowance.spend(operations * _OPERATION, field or self._field, advice)

    def count(self, root: Node, field: str, groups: int) -> None:
        self.spend(sum(1 for each in walk([root]) if each.args) + (groups > 1), field, groups)


def lay_out(request: Request, model: ResolvedModel, labels: Sequence[str] = ()) -> Layout:
    """Lay out the parameters. `labels` are those of the groups of a global fit."""
    budget = Budget(request, model.field)
    budget.spend(model.size)
    base, ties = _base_specs(request, model, labels)
    separate = {name for name, spec in base.items() if spec.per_group}
    order = _tie_order(ties)
    separate = _spread_over_ties(separate, ties, order)

    def reported(name: str, label: str) -> str:
        return f"{name}[{label}]" if name in separate else name

    budget.spend(max(len(separate), len(base) // 2), "parameters", len(labels))
    specs: dict[str, ParameterSpec] = {}
    for name, spec in base.items():
        if name not in separate:
            specs[name] = spec
            continue
        for own in (reported(name, label) for label in labels):
            specs[own] = _overridden(spec, request.parameters.get(own), own)
    for name in request.parameters.keys() - specs.keys() - base.keys():
        message = f"{quoted(name)} needs its parameter to be per_group, and a label in the data."
        raise InputError(f"parameters.{name}", f"{message} {choices(name, specs, 'parameters')}")
    names = tuple(name for name, spec in specs.items() if not (spec.fixed or spec.expression))
    counted = {name.partition("[")[0] for name in names} if labels else names
    _check_count(len(counted), model.field, request.limits)
    position = {name: index for index, name in enumerate(names)}

    groups: list[Group] = []
    parameters: dict[str, Node] = {}
    made: dict[tuple[tuple[str, Node], ...], tuple[Model, ...]] = {}
    leaves = {name: parameter(name) for name in base}
    for label in labels or [""]:
        shown = {name: reported(name, label) for name in base}
        held = {
            leaves[name]: number(spec.initial or 0.0)
            for name in base
            if (spec := specs[shown[name]]).fixed
        }
        for name in order:
            held[leaves[name]] = rebuild(ties[name], held)
            if not groups:
                budget.count(held[leaves[name]], f"parameters.{name}", len(labels))
        free = [name for name in base if leaves[name] not in held]
        by_name = {leaf.value: root for leaf, root in held.items()}
        if (key := tuple(by_name.items())) not in made:
            budget.repeat((_SETTING_UP + model.size) * bool(groups))
            made[key] = tuple(
                e.model.substituted(by_name) if held else e.model for e in model.responses
            )
        groups.append(Group(made[key], {name: position[shown[name]] for name in free}))
        renamed = {leaves[n]: parameter(shown[n]) if n in separate else leaves[n] for n in free}
        for name, leaf in leaves.items():
            parameters[shown[name]] = renamed.get(leaf) or rebuild(held[leaf], renamed)

    def measure(group: int, op: str, *args: Node) -> Node:
        """Make a node. A measure of the curve is told its group, and that group's parameters."""
        if not op.startswith(CALL):
            return node(op, *args)
        if len(model.responses) > 1 or model.kind is not ModelKind.CURVE:
            message = (
                f"{op.removeprefix(CALL)} measures the curve of a model with one real response."
            )
            raise InputError("derived", message)
        own = (parameter(names[place]) for place in groups[group].positions.values())
        return node(op, *args, number(group), *own)

    fitted = [specs[name] for name in names]
    potencies = {*model.potencies, *(n for n, spec in base.items() if spec.random == "lognormal")}
    derived = _derived(request, model, parameters, separate, labels, budget, measure)
    return Layout(
        names,
        np.array([math.nan if each.initial is None else each.initial for each in fitted]),
        np.array([-math.inf if each.min is None else each.min for each in fitted]),
        np.array([math.inf if each.max is None else each.max for each in fitted]),
        tuple(groups),
        specs,
        {name: parameters[name] for name in specs},
        derived,
        frozenset(n for n in (*specs, *derived) if n.partition("[")[0] in potencies),
    )


def _base_specs(
    request: Request, model: ResolvedModel, labels: Sequence[str]
) -> tuple[dict[str, ParameterSpec], dict[str, Node]]:
    """The spec of every parameter, and the expression of each that is tied."""
    given = request.parameters
    ties = {
        name: read_formula(request, model, spec.expression, f"parameters.{name}.expression")
        for name, spec in given.items()
        if spec.expression is not None and "[" not in name
    }
    names = list(model.parameters)
    for name in names:  # grows as ties bring in parameters of their own
        for other in sorted(ties[name].parameters) if name in ties else ():
            if other not in names and (other in model.aliases or other not in given):
                advice = f"{choices(other, names, 'parameters')} A new one must be listed."
                message = f"{quoted(other)} is not a parameter. {advice}"
                raise InputError(f"parameters.{name}.expression", message)
            if other not in names:
                names.append(other)
    for name, spec in given.items():
        if name not in names and not (labels and name.partition("[")[0] in names):
            what = (
                "is a column, not a parameter" if name in model.aliases else "is not in the model"
            )
            message = f"{quoted(name)} {what}. {choices(name, names, 'parameters')}"
            if spec.expression is not None:
                message += " To report a quantity made of parameters, put it under derived."
            raise InputError(f"parameters.{name}", message)
        if spec.per_group and not labels:
            message = "per_group needs a global fit: one fit, with a column named in columns.group."
            raise InputError(f"parameters.{name}.per_group", message)
    specs = {name: given.get(name, _UNSPECIFIED) for name in names}
    for each in model.catalogue.parameters if model.catalogue else ():
        specs[each.name] = _within(specs[each.name], each.min, each.max)
    for name in (name for name, spec in specs.items() if spec.random == "lognormal"):
        specs[name] = replace(specs[name], min=max(specs[name].min or 0.0, 0.0))
    for name, ends in model.call_bounds.items():
        specs[name] = _within(specs[name], *ends)
    return specs, ties


def _within(spec: ParameterSpec, lowest: float, highest: float) -> ParameterSpec:
    """The catalogue's bounds, where the request neither replaces nor contradicts them."""
    given = [value for value in (spec.initial, spec.min, spec.max) if value is not None]
    if spec.min is None and all(value >= lowest for value in given) and spec.max != lowest:
        spec = replace(spec, min=lowest) if lowest > -math.inf else spec
    if spec.max is None and all(value <= highest for value in given) and spec.min != highest:
        spec = replace(spec, max=highest) if highest < math.inf else spec
    return spec


def _overridden(spec: ParameterSpec, own: ParameterSpec | None, name: str) -> ParameterSpec:
    if own is None:
        return spec
    if own.expression is not None or spec.expression is not None:
        raise InputError(
            f"parameters.{name}", "A tie holds in all groups, and cannot differ in one."
        )
    if own.random not in (None, spec.random):
        message = "A parameter is random in all groups or in none: say so under its own name."
        raise InputError(f"parameters.{name}.random", message)
    stated = {key: value for key, value in vars(own).items() if value is not None}
    return ParameterSpec.read(vars(spec) | stated, f"parameters.{name}")


def _tie_order(ties: Mapping[str, Node]) -> list[str]:
    if not ties:
        return []
    needs = {name: sorted(root.parameters & ties.keys()) for name, root in ties.items()}
    try:
        return list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        circle = error.args[1]
        message = f"The ties of {listed(circle[1:])} go round in a circle. Leave one of them free."
        raise InputError(f"parameters.{circle[0]}.expression", message) from None


def _spread_over_ties(separate: set[str], ties: Mapping[str, Node], order: list[str]) -> set[str]:
    """What is tied to a per-group parameter differs by group too."""
    for name in order:
        if ties[name].parameters & separate:
            separate = separate | {name}
    return separate


def _check_count(count: int, field: str, limits: Limits) -> None:
    if count == 0:
        raise InputError(field, "There is nothing to fit: the model has no free parameter.")
    if count > limits.free_parameters:
        message = f"There are {count:,} free parameters, and the limit is {limits.free_parameters}."
        raise OverLimit(field, f"{message} Fix some. Of a per_group one, only one group's counts.")


def _derived(
    request: Request,
    model: ResolvedModel,
    parameters: Mapping[str, Node],
    separate: set[str],
    labels: Sequence[str],
    budget: Budget,
    measure: Callable[..., Node],
) -> dict[str, Node]:
    """Make the graph of each derived value, which may use those before it.

    One that uses a per-group name, or measures the curve, is made for each group.
    """
    known, separate, derived = dict(parameters), set(separate), {}
    own = {n: root for n, root in model.derived.items() if n not in known and n not in separate}
    for name in {**own, **request.derived}:
        field = f"derived.{name}"
        if name in parameters or name in separate:
            raise InputError(field, f"{quoted(name)} is already the name of a parameter.")
        text = request.derived.get(name)
        root = lowered(own[name])[0] if text is None else read_formula(request, model, text, field)
        measures = any(map(is_measure, walk([root])))
        if measures and "inf" not in known:
            root = rebuild(root, {parameter("inf"): INFINITY})
        for other in sorted(root.parameters - known.keys() - separate):
            advice = choices(other, known, "parameters")
            raise InputError(field, f"{quoted(other)} is not a parameter. {advice}")
        by_group = root.parameters & separate
        each_group = labels and (by_group or measures)
        for group, suffix in enumerate([f"[{label}]" for label in labels] if each_group else [""]):
            meanings = {parameter(n): known[n + suffix * (n in by_group)] for n in root.parameters}
            same = not measures and all(leaf is meaning for leaf, meaning in meanings.items())
            made = root if same else rebuild(root, meanings, partial(measure, group))
            known[name + suffix] = derived[name + suffix] = made
            if not group:
                budget.count(made, field, len(labels) if each_group else 1)
        if each_group:
            separate.add(name)
    return derived


def read_formula(request: Request, model: ResolvedModel, text: str, field: str) -> Node:
    """Give the graph of a tie or a derived value, in which every name is a parameter."""

    def read() -> Node:
        grouped = (model.roles.group or request.columns.replicates) and "`" not in text
        spelt = _LABELLED.sub(r"`\g<0>`", text) if grouped else text
        known: Collection[str] = [*model.parameters, *request.parameters, *request.derived]
        scope = Scope.of([spelt], (), known)
        return _formula(Source(spelt, field), scope, request.limits)

    key = f"{model.field} {field}"
    return request.resolution.resolve(key, read, graph_to_json, graph_from_json)


@cached
def _formula(source: Source, scope: Scope, limits: Limits) -> Node:
    callable_ = WITH_MEASURES if source.field.startswith("derived") else SIGNATURES
    equation = parse_equations([source], scope, limits, callable_)[0]
    if equation.left is not None:
        raise InputError(source.field, "Give an expression of the parameters, with no left side.")
    root = Substitution({}, source.field)(equation.right)
    refuse_tables([root], source.field, "an expression of the parameters")
    return real_only(root, source.field, "An expression of the parameters")
