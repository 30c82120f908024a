"""The model of a curve as far as its text shows, from which the roles of columns follow."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from fitq.solver.catalogue.calls import SIGNATURES, expanding
from fitq.solver.catalogue.definition import NamedModel
from fitq.solver.errors import InputError
from fitq.solver.expression.cache import cached
from fitq.solver.expression.complex_parts import complex_nodes
from fitq.solver.expression.functions import ON_TABLES
from fitq.solver.expression.graph import (
    SYMBOL,
    TEXT,
    Node,
    leaves,
    rebuild_all,
    symbol,
    walk,
)
from fitq.solver.expression.parser import parse_statements
from fitq.solver.expression.scope import Scope
from fitq.solver.expression.script import Assembler, Script
from fitq.solver.expression.tokens import Source
from fitq.solver.limits import Limits


@dataclass(frozen=True, eq=False)
class ParsedModel:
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
        if "X" in self.names and "X" not in self.scope and prism:
            return [*found, "X"] if own is None or own == "X" else found
        return found

    @property
    def needs_x(self) -> bool:
        """Beside other columns, a plain x with no column of its own is a parameter."""
        return bool(self.x_names) and not (self.places and self.x_names == ["x"])


@cached
def parse_model(source: Source, scope: Scope, limits: Limits) -> ParsedModel:
    statements = parse_statements(source, scope, limits, SIGNATURES)
    script = Assembler(statements, source, scope).script()
    _check_depth(script.roots, source.field, limits.expression_depth)
    roots = rebuild_all(script.roots, {}, expanding)
    unreal = complex_nodes(roots)
    return ParsedModel(
        source,
        scope,
        script,
        roots,
        leaves(roots, SYMBOL),
        leaves([each.measured for each in script.outputs if each.measured], SYMBOL),
        [root in unreal for root in roots[-len(script.outputs) :]],
    )


def parse_entry(entry: NamedModel, field: str) -> ParsedModel:
    scope = Scope(frozenset(entry.variables), frozenset(each.name for each in entry.parameters))
    return parse_model(Source(entry.expression, field), scope, Limits())


def _check_depth(roots: Sequence[Node], field: str, most: int) -> None:
    """Named parts could nest functions far deeper than brackets may."""
    depths: dict[Node, int] = {}
    for each in walk(roots):
        inner = max((depths[arg] for arg in each.args), default=0)
        depths[each] = inner + (len(each.args) == 1)
        if depths[each] > most:
            raise InputError(field, f"With its named parts, nesting is more than {most} deep.")


@cached
def reading_of(parsed: ParsedModel) -> str | None:
    """Give the text as it was read, unless that differs from the typed one only in its spaces."""
    time = parsed.script.dynamics and parsed.script.dynamics.time
    roles = {symbol(name): symbol("x") for name in parsed.x_names if name != time}
    reading = "\n".join(
        str(replace(each, left=symbol("y")).rebuilt(roles))
        if each is parsed.script.stand_in
        else str(each.rebuilt(roles))
        for each in parsed.script.statements
    )
    typed = parsed.source.text.replace(";", "")
    return None if "".join(reading.split()) == "".join(typed.split()) else reading
