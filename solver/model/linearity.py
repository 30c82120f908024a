"""Which parameters enter some models linearly, and so never need a starting value."""

from collections.abc import Iterable, Sequence

from fitq.solver.expression.cache import cached
from fitq.solver.model.interface import Model


@cached
def linear_parameters(models: tuple[Model, ...]) -> frozenset[str]:
    """Find a large set of parameters in which every model is affine, in all of them at once."""
    names = list(dict.fromkeys(name for model in models for name in model.parameters))
    return max(_gathered(models, names), _gathered(models, reversed(names)), key=len)


def _gathered(models: Sequence[Model], names: Iterable[str]) -> frozenset[str]:
    chosen: frozenset[str] = frozenset()
    for name in names:
        if all(model.is_affine(chosen | {name}) for model in models):
            chosen |= {name}
    return chosen
