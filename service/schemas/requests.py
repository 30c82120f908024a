"""The shapes of request bodies."""

from typing import Any

from marshmallow import validate

from fitq.service.schemas.arrays import Column
from fitq.service.schemas.base import Shape
from fitq.service.schemas.fields import (
    Either,
    Flag,
    Named,
    Number,
    Part,
    Several,
    Text,
    Whole,
    optional,
    required,
)
from fitq.service.schemas.files import FileOptionsSchema
from fitq.service.schemas.options import OptionsSchema
from fitq.service.store import JobKind

NAME_LENGTH = validate.Length(max=200, error="A name can have at most {max} characters.")
TAG_LENGTH = validate.Length(min=1, max=100, error="A tag must have {min} to {max} characters.")
TAG_COUNT = validate.Length(max=20, error="A job can have at most {max} tags.")


class ModelSchema(Shape):
    """Exactly one of `name`, `expression` and `residuals`."""

    name = Text(**optional("A model of the catalogue, which GET /v1/models lists."))
    degree = Whole(**optional("The degree, for a catalogue family that has one."))
    terms = Whole(**optional("The number of terms, for a catalogue family that has them."))
    expression = Text(
        **optional(
            "A formula, or several statements. Names of columns are variables, and all others are "
            "parameters."
        )
    )
    residuals = Several(
        Text(), **optional("Expressions or equations whose squares are summed and minimised.")
    )


class PriorSchema(Shape):
    """An earlier estimate. It counts once, in its own units, whatever the data's variance."""

    mean = Number(**required("The value that is expected."))
    sigma = Number(**required("Its standard deviation.", exclusiveMinimum=0))


class ParameterSchema(Shape):
    """What is known of a parameter before the fit."""

    initial = Number(**optional("The starting value. Found by search if left out."))
    min = Number(**optional("The lower bound."))
    max = Number(**optional("The upper bound."))
    fixed = Flag(**optional("Hold it at `initial`."))
    expression = Text(**optional("Tie it to other parameters."))
    per_group = Flag(**optional("In a global fit, give each group its own value."))
    prior = Part(PriorSchema, allow_none=True)


def _parameters(description: str) -> Named:
    shapes: dict[type, Any] = {float: Number(), dict: Part(ParameterSchema)}
    return Named(
        Either("a starting value or an object", shapes, allow_none=True), **optional(description)
    )


class ComparedModelSchema(ModelSchema):
    """A model of a comparison. It has exactly one of `name` and `expression`."""

    parameters = _parameters("Settings for this model alone, laid over those of the request.")
    label = Text(validate=NAME_LENGTH, **optional("What the ranking calls it."))


def _names(**kwargs: Any) -> Either:
    shapes: dict[type, Any] = {str: Text(), list: Several(Text())}
    return Either("a column's name, or a list of names", shapes, **kwargs)


def _column_names(description: str) -> Either:
    return _names(**optional(description))


class ControlsSchema(Shape):
    """Columns whose means become 0% and 100% of every curve of a batch."""

    low = _column_names("The controls that stand for 0%. Without them, 0 does.")
    high = _column_names("The controls that stand for 100%.")


class ColumnsSchema(Shape):
    """Which column plays each role. By default, the column with the role's own name.

    An empty list says that no column has an optional role.
    """

    x = _column_names("The variable.")
    y = Either(
        "a column's name, a list of names, or lists of names by curve",
        {str: Text(), list: Several(Text()), dict: Named(_names())},
        **optional(
            "The response. A list names replicates in a fit, and curves in a batch. An object "
            "names curves, each with the columns of its replicates."
        ),
    )
    y_imag = _column_names("The imaginary part of the response, for a complex model.")
    sigma = _column_names("The standard deviation of each response.")
    sigma_y = _column_names("Another name for sigma.")
    sigma_x = _column_names("The standard deviation of each x.")
    trials = _column_names("Under binomial noise, the number of trials in each row.")
    weight = _column_names("The weight of each row, in place of sigma.")
    group = _column_names("Labels that split the rows: the sets of a global fit, or curves.")
    controls = Part(ControlsSchema, allow_none=True)


class SelectSchema(Shape):
    """Which rows to fit. The others stay stored, and are drawn faintly."""

    where = Text(**optional("A condition on any columns, such as 2 < x < 12."))
    # marshmallow takes fields out of the class, so this does not hide its own `exclude`.
    exclude: Any = Several(Whole(metadata={"minimum": 1}), **optional("Rows to leave out, from 1."))


def _model(shape: type[ModelSchema] = ModelSchema, **kwargs: Any) -> Either:
    shapes: dict[type, Any] = {str: Text(), dict: Part(shape)}
    return Either("a catalogue name, an expression or an object", shapes, **kwargs)


class _JobRequestSchema(Shape):
    data = Named(
        Column(), **optional("Columns by name. A row with null in a column in use is dropped.")
    )
    data_from = Text(**optional("In place of `data`: the id of a job whose data to fit again."))
    columns = Part(ColumnsSchema, allow_none=True)
    select = Part(SelectSchema, allow_none=True)
    parameters = _parameters("By name: a starting value, or an object with bounds and more.")
    derived = Named(Text(), **optional("By name: expressions of the parameters to report."))
    options = Part(OptionsSchema, allow_none=True)
    name = Text(validate=NAME_LENGTH, **optional("A title for the job."))
    tags = Several(
        Text(validate=TAG_LENGTH), validate=TAG_COUNT, **optional("Labels to find the job by.")
    )
    webhook = Text(
        **optional("A URL that is told when the job ends. The operator lists the hosts.")
    )

    def advise(self, name: str, known: list[str]) -> str:
        return _MISPLACED.get(name) or super().advise(name, known)


class FitRequestSchema(_JobRequestSchema):
    """One fit, or a batch of fits with one model."""

    model = _model(**required('Give a catalogue name, or an expression such as "a*exp(-k*x)".'))


class ComparisonRequestSchema(_JobRequestSchema):
    """Several models on one data set."""

    models = Several(
        _model(ComparedModelSchema),
        **optional("The models to rank. By default, all of the catalogue that suit."),
    )


class StoredRequestSchema(ComparisonRequestSchema):
    """A request of any kind. A comparison has no `model`."""

    model = _model()


class _SpecSchema(_JobRequestSchema):
    class Meta:
        exclude = ("data", "data_from")

    file = Part(FileOptionsSchema, allow_none=True)


class FitSpecSchema(_SpecSchema, FitRequestSchema):
    """A fit or a batch, without the data, which are in the file."""


class ComparisonSpecSchema(_SpecSchema, ComparisonRequestSchema):
    """A comparison, without the data, which are in the file."""


class FitUploadSchema(Shape):
    """The parts of a multipart upload."""

    file = Text(**required("Delimited text, or a workbook.", format="binary"))
    spec = Part(FitSpecSchema)


class ComparisonUploadSchema(FitUploadSchema):
    spec = Part(ComparisonSpecSchema)


def _by_kind(fit: Shape, comparison: Shape) -> dict[JobKind, Shape]:
    return {JobKind.FIT: fit, JobKind.BATCH: fit, JobKind.COMPARISON: comparison}


BODIES = _by_kind(FitRequestSchema(), ComparisonRequestSchema())
SPECS = _by_kind(FitSpecSchema(), ComparisonSpecSchema())
UPLOADS = _by_kind(FitUploadSchema(), ComparisonUploadSchema())

_MISPLACED = {
    **dict.fromkeys(OptionsSchema().fields, "It belongs inside `options`."),
    **dict.fromkeys(ColumnsSchema().fields, "Put values in `data`, and roles in `columns`."),
    **dict.fromkeys(SelectSchema().fields, "It belongs inside `select`."),
    **dict.fromkeys(FileOptionsSchema().fields, "In the `spec` of an upload, put it in `file`."),
    **dict.fromkeys(("expression", "residuals", "degree", "terms"), "It belongs inside `model`."),
    "model": "A comparison takes `models`, a list.",
    "models": "Give one `model`, or post to /v1/comparisons to rank several.",
    "controls": "It belongs inside `columns`.",
    **dict.fromkeys(("data", "data_from"), "With a file, the data come from the file."),
    "file": "It is for the `spec` of an uploaded file.",
}
