"""A Python function as a request's model. Only the library can give one: JSON has no such value."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from fitq.solver.errors import InputError


@dataclass(frozen=True, eq=False)
class PythonFunction:
    call: Callable[..., Any]
    name: str
    arguments: tuple[str, ...]
    """The names of what it is called with, in order. The first is the variable."""
    starts: Mapping[str, float] = field(default_factory=dict)
    """The defaults of its parameters."""
    may_trace: bool = True

    @classmethod
    def of(
        cls, call: Callable[..., Any], listed: Sequence[str] = (), *, hold_keywords: bool = False
    ) -> "PythonFunction":
        """Read the signature. `listed` are the request's parameters, which also name `*args`.

        An argument whose default is no number is a setting of the function's, and is left alone.
        A number that can be given only by keyword may be a setting or a parameter. It is refused
        unless it is listed, bound by `functools.partial`, or to be held as SciPy holds it.
        """
        name = getattr(call, "__name__", type(call).__name__).strip("<>")
        try:
            signature = inspect.signature(getattr(call, "pyfunc", call))
        except ValueError:
            message = f"{name} has no signature. Wrap it, as in lambda x, a: {name}(x, a)."
            raise InputError("model", message) from None
        placed, keywords, starts, by_keyword = list[str](), list[str](), dict[str, float](), False
        for each in signature.parameters.values():
            numeric = isinstance(each.default, Real) and not isinstance(each.default, bool)
            if each.kind is each.VAR_POSITIONAL:
                others = signature.parameters.keys() - {each.name}
                placed += ["x"] * (not placed) + [n for n in listed if n not in others]
            elif each.kind is each.VAR_KEYWORD or (each.default is not each.empty and not numeric):
                by_keyword = True
            elif each.kind is not each.KEYWORD_ONLY and not by_keyword:
                placed.append(each.name)
            elif each.name in listed or not numeric:
                keywords.append(each.name)
            elif not (hold_keywords or each.name in getattr(call, "keywords", ())):
                raise InputError("model", _setting_or_parameter(name, each))
            if numeric and each.name in (*placed, *keywords):
                starts[each.name] = float(each.default)
        if not placed or len(placed + keywords) < 2:
            message = f"{name} must take the variable and then its parameters, as f(x, a, b) does."
            raise InputError("model", f"{message} For *args, list their names in parameters.")

        def by_place(*values: Any) -> Any:
            named = dict(zip(keywords, values[len(placed) :], strict=True))
            return call(*values[: len(placed)], **named)

        return cls(by_place if keywords else call, name, (*placed, *keywords), starts)

    @property
    def title(self) -> str:
        return f"{self.name}({', '.join(self.arguments)})"


def _setting_or_parameter(function: str, argument: inspect.Parameter) -> str:
    name, value = argument.name, argument.default
    return (
        f"The argument {name}={value} of {function} may be a parameter or a setting. To fit it, "
        f'list it: parameters={{"{name}": {{}}}}. To hold it, give '
        f"functools.partial({function}, {name}={value}) as the model."
    )
