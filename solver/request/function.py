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
    def of(cls, call: Callable[..., Any], unnamed: Sequence[str] = ()) -> "PythonFunction":
        """Read the signature. `unnamed` are the names for parameters that come as `*args`.

        An argument whose default is no number is a setting of the function's, and is left alone.
        """
        name = getattr(call, "__name__", type(call).__name__).strip("<>")
        try:
            signature = inspect.signature(getattr(call, "pyfunc", call))
        except ValueError:
            message = f"{name} has no signature. Wrap it, as in lambda x, a: {name}(x, a)."
            raise InputError("model", message) from None
        arguments, starts, settings = list[str](), dict[str, float](), False
        for each in signature.parameters.values():
            numeric = isinstance(each.default, Real) and not isinstance(each.default, bool)
            if each.kind is each.VAR_POSITIONAL:
                arguments += ["x"] * (not arguments) + [n for n in unnamed if n not in arguments]
            elif each.kind is each.VAR_KEYWORD or (each.default is not each.empty and not numeric):
                settings = True
            elif each.kind is not each.KEYWORD_ONLY and not settings:
                arguments.append(each.name)
                starts |= {each.name: float(each.default)} if numeric else {}
            elif each.default is each.empty:
                message = f"The parameter {each.name} of {name} must be one that is given by place."
                raise InputError("model", message)
        if len(arguments) < 2:
            message = f"{name} must take the variable and then its parameters, as f(x, a, b) does."
            raise InputError("model", f"{message} For *args, list their names in parameters.")
        return cls(call, name, tuple(arguments), starts)

    @property
    def title(self) -> str:
        return f"{self.name}({', '.join(self.arguments)})"
