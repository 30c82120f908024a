"""The shapes of request bodies: the fields that the solver declares, and those of a job."""

from marshmallow import validate

from fitq.service.schemas.arrays import Column
from fitq.service.schemas.fields import (
    Declared,
    Named,
    Part,
    Several,
    Shape,
    Text,
    optional,
    required,
)
from fitq.service.schemas.files import FileOptionsSchema
from fitq.service.store import JobKind
from fitq.solver.options import Options
from fitq.solver.request import ColumnsSpec, ModelSpec, Request, Selection, Stack

NAME_LENGTH = validate.Length(max=200, error="A name can have at most {max} characters.")
TAG_LENGTH = validate.Length(min=1, max=100, error="A tag must have {min} to {max} characters.")
TAG_COUNT = validate.Length(max=20, error="A job can have at most {max} tags.")

_FIELDS = Request.declarations()


class _JobRequestSchema(Shape):
    data = Named(
        Column(), **optional("Columns by name. A row with null in a column in use is dropped.")
    )
    data_from = Text(**optional("In place of `data`: the id of a job whose data to fit again."))
    protocol = Text(
        **optional("A protocol to start from, as elisa or elisa@2. Other fields overrule it.")
    )
    columns = Declared.of(_FIELDS["columns"])
    select = Declared.of(_FIELDS["select"])
    parameters = Declared.of(_FIELDS["parameters"])
    derived = Declared.of(_FIELDS["derived"])
    options = Declared.of(_FIELDS["options"])
    stack = Declared.of(_FIELDS["stack"])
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

    model = Declared.of(_FIELDS["model"], **required(_FIELDS["model"].description))


class ComparisonRequestSchema(_JobRequestSchema):
    """Several models on one data set."""

    models = Declared.of(_FIELDS["models"])


class StoredRequestSchema(ComparisonRequestSchema):
    """A request of any kind. A comparison has no `model`."""

    model = Declared.of(_FIELDS["model"])


class _SpecSchema(_JobRequestSchema):
    class Meta:
        exclude = ("data", "data_from")

    file = Part(FileOptionsSchema, allow_none=True)


class FitSpecSchema(_SpecSchema, FitRequestSchema):
    """A fit or a batch, without the data, which are in the file."""


class ComparisonSpecSchema(_SpecSchema, ComparisonRequestSchema):
    """A comparison, without the data, which are in the file."""


class ProtocolRequestSchema(_SpecSchema, StoredRequestSchema):
    """A request of any kind, without its data."""

    class Meta:
        exclude = ("data", "data_from", "protocol")

    def advise(self, name: str, known: list[str]) -> str:
        if name in self.Meta.exclude:
            return "A protocol is a whole request but for its data, which come with each job."
        return super().advise(name, known)


class FitUploadSchema(Shape):
    """The parts of a multipart upload."""

    file = Text(**required("Delimited text, a workbook, or an .npz of arrays.", format="binary"))
    spec = Part(FitSpecSchema)


class ComparisonUploadSchema(FitUploadSchema):
    spec = Part(ComparisonSpecSchema)


def _by_kind(fit: Shape, comparison: Shape) -> dict[JobKind, Shape]:
    return {JobKind.FIT: fit, JobKind.BATCH: fit, JobKind.COMPARISON: comparison}


BODIES = _by_kind(FitRequestSchema(), ComparisonRequestSchema())
SPECS = _by_kind(FitSpecSchema(), ComparisonSpecSchema())
UPLOADS = _by_kind(FitUploadSchema(), ComparisonUploadSchema())

_MISPLACED = {
    **dict.fromkeys(Options.declarations(), "It belongs inside `options`."),
    **dict.fromkeys(ColumnsSpec.declarations(), "Put values in `data`, and roles in `columns`."),
    **dict.fromkeys(Stack.declarations(), "It belongs inside `stack`."),
    **dict.fromkeys(Selection.declarations(), "It belongs inside `select`."),
    **dict.fromkeys(FileOptionsSchema().fields, "In the `spec` of an upload, put it in `file`."),
    **dict.fromkeys(ModelSpec.declarations(), "It belongs inside `model`."),
    "model": "A comparison takes `models`, a list.",
    "models": "Give one `model`, or post to /v1/comparisons to rank several.",
    "controls": "It belongs inside `columns`.",
    **dict.fromkeys(("data", "data_from"), "With a file, the data come from the file."),
    "file": "It is for the `spec` of an uploaded file.",
}
