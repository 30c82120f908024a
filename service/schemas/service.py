"""The shapes of answers that concern no job: the catalogue, health and errors."""

from marshmallow import Schema, fields

from fitq.service.schemas.fields import reported


class ModelParameterSchema(Schema):
    name = fields.String(**reported())
    description = fields.String(**reported())


class ModelQuantitySchema(ModelParameterSchema):
    expression = fields.String(**reported())


class ModelSizeSchema(Schema):
    """The range of a family's `degree` or `terms`."""

    option = fields.String(**reported(enum=["degree", "terms"]))
    default = fields.Integer(**reported())
    minimum = fields.Integer(**reported())
    maximum = fields.Integer(**reported())


class CatalogueModelSchema(Schema):
    name = fields.String(**reported())
    family = fields.String(**reported())
    description = fields.String(**reported())
    expression = fields.String(**reported("For a family, at its default size."))
    variables = fields.List(fields.String(), **reported())
    parameters = fields.List(
        fields.Nested(ModelParameterSchema), **reported("In the order that a call takes them.")
    )
    derived = fields.List(fields.Nested(ModelQuantitySchema), **reported())
    size = fields.Nested(ModelSizeSchema, **reported(null=True))


class CatalogueSchema(Schema):
    items = fields.List(fields.Nested(CatalogueModelSchema), **reported())


class HealthSchema(Schema):
    status = fields.String(**reported())


class ChoiceSchema(Schema):
    """One reading of an ambiguous request."""

    label = fields.String(**reported())
    request = fields.Dict(**reported("The fields that choose it, as a JSON merge patch."))


class FieldErrorSchema(Schema):
    field = fields.String(**reported("A dotted path, such as parameters.Km.min."))
    message = fields.String(**reported("The cause, and how to mend it."))
    choices = fields.List(fields.Nested(ChoiceSchema))


class ProblemSchema(Schema):
    """An error, as RFC 9457 defines it. A 422 also has `errors`, at most 20."""

    type = fields.String(**reported())
    title = fields.String(**reported())
    status = fields.Integer(**reported())
    detail = fields.String(**reported("The cause, and how to mend it."))
    request_id = fields.String(**reported("Finds the request in the server's log."))
    errors = fields.List(fields.Nested(FieldErrorSchema))
