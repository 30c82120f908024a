"""Limits on a request as a whole, since its parts multiply: groups, derived values, statements."""

from collections.abc import Iterator

from fitq.solver.errors import InputError
from fitq.solver.expression.graph import Node, walk
from fitq.solver.request import Request


def check_texts(request: Request) -> None:
    """Refuse texts that are too long in all, before any of them is parsed."""
    most = request.limits.total_length
    if not request.resolution.is_stored and (total := sum(map(len, _texts(request)))) > most:
        message = f"The expressions have {total:,} characters in all, and the limit is {most:,}."
        raise InputError("request", f"{message} Shorten them, or split the job.")


def _texts(request: Request) -> Iterator[str]:
    yield request.select.where or ""
    yield from request.derived.values()
    yield from (spec.expression or "" for spec in request.parameters.values())
    for model in request.models or filter(None, [request.model]):
        yield from model.residuals or (model.text or model.expression or "",)
        yield from (spec.expression or "" for spec in model.parameters.values())


class Budget:
    """Counts operations as they are made, so that a refusal comes before the work is done.

    The models of a comparison have equal shares of about twice the limit.
    """

    def __init__(self, request: Request, field: str) -> None:
        self._field = field
        self._limited = not request.resolution.is_stored
        self._most = self._left = request.limits.operations // max(
            len(request.models or ()) // 2, 1
        )

    def spend(self, operations: int, field: str | None = None) -> None:
        self._left -= operations
        if self._left < 0 and self._limited:
            message = (
                "With its ties and derived values, written out for each group, the model comes to "
                f"more than {self._most:,} operations. Shorten it, derive fewer values, or fit the "
                "groups as a batch."
            )
            raise InputError(field or self._field, message)

    def counted(self, root: Node, field: str) -> Node:
        self.spend(sum(1 for each in walk([root]) if each.args), field)
        return root
