"""The controls for a fit's options and for reading its table. Every option has one."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from fitq.service.dashboard.form.entries import Entries, Faults
from fitq.solver.declaration import Declaration
from fitq.solver.errors import InputError
from fitq.solver.limits import Limits
from fitq.solver.options import DECLARED, Options
from fitq.tables import CLOCKS, DATE_ORDERS, DECIMALS, DELIMITERS, HIDDEN_ROWS

_FLAGS = {"yes": True, "no": False}
_FLAG_WORDS = {"options.absolute_sigma": {"yes": "as given", "no": "from the residuals"}}
_NOISE = (
    "noise",
    "weighting",
    "loss",
    "loss_scale",
    "absolute_sigma",
    "variances",
    "detection_limit",
)
_TIMES = ("time_unit", "doses")
_USUAL = ("method", "intervals", "confidence", "search", "max_iterations", "time_limit")


@dataclass(frozen=True)
class Control:
    name: str
    type: type
    empty: str
    """What holds while nothing is entered."""
    values: Collection[str] = ()
    description: str = ""

    @property
    def choices(self) -> dict[str, str]:
        """The words for each value. There are none for a value that is typed."""
        if self.type is bool:
            return _FLAG_WORDS.get(self.name, {flag: flag for flag in _FLAGS})
        return {value: value for value in self.values if value != self.empty}

    def value(self, entries: Entries, faults: Faults) -> Any:
        text = entries.text(self.name)
        if self.type in (str, bool):
            return _FLAGS.get(text) if self.type is bool else text or None
        number = faults.number(entries, self.name)
        if self.type is int and isinstance(number, float):
            faults.note(self.name, "Give a whole number.")
            return None
        return number


def _option(name: str, declared: Declaration) -> Control:
    is_unset = declared.default is None or declared.type is bool
    empty = "automatic" if is_unset else str(declared.default)
    return Control(f"options.{name}", declared.type, empty, declared.choices, declared.description)


_OPTIONS = {name: _option(name, declared) for name, declared in DECLARED.items()}
_READING = {
    name: Control(f"file.{name}", kind, "detect", values)
    for name, kind, values in (
        ("delimiter", str, DELIMITERS),
        ("decimal", str, DECIMALS),
        ("date_order", str, DATE_ORDERS),
        ("clock", str, CLOCKS),
        ("transpose", bool, ()),
        ("header_line", int, ()),
        ("last_line", int, ()),
        ("sheet", str, ()),
        ("hidden", str, HIDDEN_ROWS),
        ("encoding", str, ()),
        ("table", int, ()),
    )
}

FOLDS = {
    "reading": [control for name, control in _READING.items() if name != "table"],
    "noise": [_OPTIONS[name] for name in _NOISE],
    "times": [_OPTIONS[name] for name in _TIMES],
    "usual": [_OPTIONS[name] for name in _USUAL],
    "rare": [
        control for name, control in _OPTIONS.items() if name not in (*_NOISE, *_TIMES, *_USUAL)
    ],
}
"""The controls in each part of the form that folds away. A table is chosen from its preview."""


def reading_of(entries: Entries, faults: Faults) -> dict[str, Any]:
    """How to read the table."""
    given = _given(_READING, entries, faults)
    if entries.upload is None:
        # Pasted text arrives as UTF-8, whatever was set for a file that was tried before it.
        given.pop("encoding", None)
        given.pop("sheet", None)
    return given


def options_of(entries: Entries, faults: Faults, limits: Limits) -> dict[str, Any]:
    """The options that are sound. Each that is refused is set aside, to find the next."""
    given = _given(_OPTIONS, entries, faults)
    while True:
        try:
            Options.read(given, "options").within(limits)
        except InputError as error:
            faults.note(error.field, error.message)
            if given.pop(error.field.removeprefix("options."), None) is not None:
                continue
        return given


def _given(controls: dict[str, Control], entries: Entries, faults: Faults) -> dict[str, Any]:
    values = {name: control.value(entries, faults) for name, control in controls.items()}
    return {name: value for name, value in values.items() if value is not None}
