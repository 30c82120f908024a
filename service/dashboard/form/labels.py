"""What the form calls its controls, and messages put in those words."""

import re

from fitq.solver.options import DECLARED

_ROLES = {
    "x": "Column for x",
    "y": "Column for y",
    "y_imag": "Imaginary part of y",
    "sigma": "Standard deviation",
    "sigma_x": "Error in x",
    "weight": "Weight",
    "trials": "Number of trials",
    "group": "Group",
    "sample": "Names of samples",
    "dilution": "Dilution",
    "subject": "Subject",
}
_OPTIONS = {
    "absolute_sigma": "Size of the errors",
    "batch_size": "Rows in each step",
    "confidence": "Confidence level",
    "doses": "A dose that is in every row",
    "ftol": "Cost tolerance",
    "gtol": "Gradient tolerance",
    "loss_scale": "Scale of the loss",
    "detection_limit": "Limit for BLQ and n.d.",
    "max_iterations": "Most iterations",
    "time_limit": "Time limit in seconds",
    "time_unit": "Unit of time",
    "variances": "Variances of responses",
    "xtol": "Step tolerance",
}
PARAMETER_KEYS = {
    "initial": "Start",
    "min": "Minimum",
    "max": "Maximum",
    "fixed": "Fixed",
    "per_group": "Per group",
    "random": "Among subjects",
    "prior.mean": "Prior mean",
    "prior.sigma": "Prior deviation",
    "expression": "Tie",
}
_LABELS = {
    **{f"columns.{role}": label for role, label in _ROLES.items()},
    **{f"options.{name}": label for name, label in _OPTIONS.items()},
    "columns.controls": "Controls",
    "columns.controls.low": "Controls that stand for 0%",
    "columns.controls.high": "Controls that stand for 100%",
    "columns.controls.plate": "Plate",
    "columns.curves": "Curves and their replicates",
    "columns.repeats": "Replicates side by side",
    "file.clock": "12:30 starts with",
    "file.hidden": "Hidden rows",
    "file.transpose": "Runs across",
    "model.baseline": "Baseline",
    "model.residuals": "Equations",
    "stack.shape": "Shape of flattened data",
    "stack.starts": "Maps of starts",
    "select": "Rows to fit",
    "select.exclude": "Rows to leave out",
    "select.where": "Only rows where",
}
# Names with an underscore are no words of a sentence, so they can be told even without a prefix.
_BARE = {
    **{name.rpartition(".")[2]: name for name in _LABELS},
    **{name: f"file.{name}" for name in ("header_line", "last_line", "date_order")},
    **{name: f"options.{name}" for name in DECLARED},
    "per_group": "parameters.per_group",
}
_QUOTED_OR_FIELD = re.compile(
    r"(?<!\w)'[^']*'|(?P<dotted>\b(?:columns|options|file|select|model)(?:\.[a-z_]+)+)"
    r"|(?P<verb>\b[Ss]et |\buse |\bwith )(?P<word>"
    + "|".join([*DECLARED, "select"])
    + r")\b(?= to |[.,;]| auto|$)"
    r"|(?P<option>\b(?:the )?option )?\b(?P<bare>[a-z]+(?:_[a-z]+)*)\b"
)
_QUOTED_OR_JSON = re.compile(r"(?<!\w)'[^']*'|(?<= )(\[\]|null(?= for| to))")
_JSON_WORDS = {"[]": "none", "null": "an empty cell"}
_QUOTED_OR_KEY = re.compile(r"(?<!\w)'[^']*'|\b(an initial value|initial|min|max)\b(?!\()")
_KEY_WORDS = {"an initial value": "a start", "initial": "start", "min": "minimum", "max": "maximum"}


def label_of(control: str) -> str:
    name = control.rpartition(".")[2]
    if control.startswith("columns.x") and name[1:].isdigit():
        return f"Column for {name}"
    return _LABELS.get(control) or name.replace("_", " ").capitalize()


def in_form_words(message: str, field: str = "") -> str:
    """Put the form's labels for the API's names in a message about `field`. Quotations stay."""

    def relabel(found: re.Match[str]) -> str:
        bare, control = found["bare"], found["dotted"]
        if word := found["word"]:
            return f"{found['verb']}“{label_of(word if word == 'select' else f'options.{word}')}”"
        is_subject = found.start() == 0 and field.startswith(("options.", "file."))
        if bare and is_subject and field.endswith(f".{bare}"):
            control = field
        elif bare and found["option"]:
            control = _BARE.get(bare, f"file.{bare}" if field.startswith("file") else None)
        elif bare and "_" in bare:
            control = _BARE.get(bare)
        return f"“{label_of(control)}”" if control else found[0]

    message = _QUOTED_OR_FIELD.sub(relabel, message)
    message = _QUOTED_OR_JSON.sub(lambda found: _JSON_WORDS.get(found[1], found[0]), message)
    if "parameters." not in field:
        return message
    worded = _QUOTED_OR_KEY.sub(lambda found: _KEY_WORDS.get(found[1], found[0]), message)
    return worded[:1].upper() + worded[1:] if message.startswith(tuple(_KEY_WORDS)) else worded
