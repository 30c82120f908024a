"""Models made from other models: on a baseline, or as a sum of numbered copies."""

import re
from collections.abc import Callable
from dataclasses import replace

from fitq.solver.catalogue.definition import NamedModel, Parameter, Starts

OFFSET = Parameter("offset", "Constant baseline")


def with_offset(model: NamedModel) -> NamedModel:
    return replace(
        model, expression=f"{model.expression} + offset", parameters=(*model.parameters, OFFSET)
    )


def sum_of(
    term: NamedModel, count: int, description: str, estimate: Callable[..., Starts] | None
) -> NamedModel:
    """`count` copies of `term`, with 1, 2, … after their names. The sum is named by the plural."""
    copies = [_numbered(term, number) for number in range(1, count + 1)]
    return replace(
        term,
        name=f"{term.name}s",
        description=description,
        expression=" + ".join(copy.expression for copy in copies),
        parameters=tuple(each for copy in copies for each in copy.parameters),
        estimate=estimate,
        derived=tuple(each for copy in copies for each in copy.derived),
    )


def numbered_starts(terms: Starts) -> dict[str, float]:
    """The start of a sum, from the start of each term."""
    return {
        f"{name}{number}": value
        for number, term in enumerate(terms, 1)
        for name, value in term.items()
    }


def _numbered(term: NamedModel, number: int) -> NamedModel:
    names = re.compile(rf"\b(?:{'|'.join(each.name for each in term.parameters)})\b")

    def renamed(text: str) -> str:
        return names.sub(lambda match: f"{match[0]}{number}", text)

    def described(text: str) -> str:
        return f"{text} (term {number})"

    return replace(
        term,
        expression=renamed(term.expression),
        parameters=tuple(
            replace(each, name=renamed(each.name), description=described(each.description))
            for each in term.parameters
        ),
        derived=tuple(
            replace(
                each,
                name=f"{each.name}{number}",
                expression=renamed(each.expression),
                description=described(each.description),
            )
            for each in term.derived
        ),
    )
