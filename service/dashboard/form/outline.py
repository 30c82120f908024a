"""What the form can tell of a model from its text and the names of the columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from fitq.solver.errors import InputError
from fitq.solver.expression.scope import words
from fitq.solver.limits import Limits
from fitq.solver.problem.outline import Outline, outline
from fitq.solver.request import ModelSpec, ParameterSpec


@dataclass(frozen=True)
class ModelOutline:
    outline: Outline
    text: str
    """The model as it was read."""
    columns: list[str]
    """The columns that it reads by name, apart from its responses."""
    variable: str | None
    """The one of those that it runs along, unless that is whichever column is x."""

    @property
    def parameters(self) -> dict[str, str]:
        """The description of each, if the model is from the catalogue."""
        entry = self.outline.entry
        described = {each.name: each.description for each in entry.parameters} if entry else {}
        return {name: described.get(name, "") for name in self.outline.parameters}


def outline_of(
    spec: ModelSpec, columns: Sequence[str], given: Mapping[str, ParameterSpec], limits: Limits
) -> ModelOutline:
    """Raises InputError, unless only a tie is at fault: its row must then stay, to be mended."""
    try:
        found = outline(spec, columns, given, limits)
    except InputError as error:
        if not error.field.startswith("parameters"):
            raise
        found = outline(spec, columns, dict.fromkeys(given, ParameterSpec()), limits)
    if found.entry:
        return ModelOutline(found, found.entry.expression, [], None)
    text = found.reading or spec.text or "\n".join(spec.residuals or ())
    used = set(words(text))
    unmeasured = [name for name in columns if name not in found.responses]
    read = [name for name in unmeasured if name in used]
    if found.states:
        times = [name for name in unmeasured if f"d{name}" in used and name not in found.states]
        return ModelOutline(found, text, [*times, *read], next(iter(times), None))
    return ModelOutline(found, text, read, None if "x" in used else next(iter(read), None))
