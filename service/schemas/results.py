"""The shapes of results. The solver writes them; tests hold it to these schemas."""

from marshmallow import Schema, fields

from fitq.service.schemas.fields import figure, figures, occasional, reported
from fitq.solver.inference.fits import NoiseKind

VERDICTS = ["good", "doubtful", "failed"]


class EstimateSchema(Schema):
    value = figure()
    stderr = figure("Null where the data do not determine it, and for a fixed parameter.")
    classical_stderr = figure("The error under the noise as stated, as SciPy and R give it.")
    determined = fields.Boolean(**reported("False if the data do not set the value."))
    interval = figures("Lower and upper limit. An open end is null.", null=True)
    interval_method = fields.String(**reported("asymptotic, profile or bootstrap."))


class FittedParameterSchema(EstimateSchema):
    initial = figure("Where the fit started.")
    fixed = fields.Boolean(**reported())
    expression = fields.String(metadata={"description": "What ties it to other parameters."})


class CovarianceSchema(Schema):
    names = fields.List(fields.String(), **reported("The free parameters, in the matrix's order."))
    matrix = fields.List(figures(), **reported())
    classical_matrix = fields.List(figures(), **occasional("If noise was found: without it."))


class StatisticsSchema(Schema):
    n = fields.Integer(**reported("Rows used."))
    dof = fields.Integer(**reported("Degrees of freedom."))
    rss = figure("The weighted sum of squared residuals, or for counts the deviance.")
    rmse = figure()
    reduced_chi_square = figure("rss / dof")
    r_squared = figure()
    deviance = fields.Float(**reported("Under normal noise, the rss.", null=True))
    log_likelihood = fields.Float(**reported("Of the noise that was stated.", null=True))
    aic = figure("From the likelihood that was fitted. Under normal noise, n·ln(rss/n) + 2p.")
    aicc = figure()
    bic = figure()
    misfit = figure("The size of a pattern that is not noise, as a share of the curve's variation.")


class WarningSchema(Schema):
    code = fields.String(**reported())
    message = fields.String(**reported("What is wrong, and what to do about it."))
    parameters = fields.List(fields.String(), **reported())
    rows = fields.List(fields.Integer(), metadata={"description": "Counted from 1."})


class FittedModelSchema(Schema):
    name = fields.String(**reported("Its name in the catalogue.", null=True))
    expression = fields.String(**reported())
    read_as = fields.String(**reported("How the text was read, if not as typed.", null=True))
    kind = fields.String(**reported(enum=["curve", "implicit", "system"]))
    knots = fields.List(fields.Float(), **occasional("Those of its spline."))


class CountSchema(Schema):
    """The best fit that was found with so many terms."""

    count = fields.Integer(**reported())
    rss = figure("The weighted sum of squared residuals.")
    delta = figure("How far its -2 ln L, with the charges for terms, is above the chosen fit's.")
    admissible = fields.Boolean(**reported("False if a peak was a spike, or part of the baseline."))


class TermsSchema(Schema):
    count = fields.Integer(**reported("The number of terms that was chosen."))
    tried = fields.List(fields.Nested(CountSchema), **reported("That count and its neighbours."))


class TimeAxisSchema(Schema):
    """How a column of times was turned into numbers."""

    column = fields.String(**reported())
    origin = fields.String(**reported("The time that counts as 0.", null=True))
    unit = fields.String(**reported())


class TestSchema(Schema):
    """An F test, or for counts a likelihood ratio."""

    statistic = figure()
    dof = fields.List(fields.Float(), **reported("Two numbers for an F, and one for a ratio."))
    p_value = figure("The chance of so large a statistic if the simpler account is true.")


class UnknownSchema(Schema):
    """A sample that was read off the curve, times its dilution."""

    group = fields.String(metadata={"description": "In a global fit."})
    sample = fields.String(**reported())
    n = fields.Integer(**reported("The replicates."))
    x = figure("Null if the sample lies beyond the standards.")
    lower = figure("The interval's lower limit.")
    upper = figure("The interval's upper limit.")
    cv = figure("The standard deviation of the replicates' x, as a share of their mean.")
    note = fields.String(**reported(null=True))


class StandardSchema(Schema):
    """A standard, read back off the curve."""

    group = fields.String(metadata={"description": "In a global fit."})
    x = figure("As stated.")
    n = fields.Integer(**reported("The replicates."))
    found = figure("The x of their mean response.")
    recovery = figure("That, as a share of the stated x.")


class ResponseSchema(Schema):
    name = fields.String(**reported())
    n = fields.Integer(**reported("Values used."))
    rmse = figure()


class PlateSchema(Schema):
    """The means of one plate's controls."""

    plate = fields.String(**reported())
    low = figure()
    high = figure()


class NormalisationSchema(Schema):
    """The means of the controls, which became 0% and 100%. Of several plates, their average."""

    low = figure()
    high = figure()
    plates = fields.List(fields.Nested(PlateSchema), **occasional("With several plates."))


class AlternativeSchema(Schema):
    """Another solution that fits as well, at the stated confidence, and means something else."""

    parameters = fields.Dict(values=figure(), **reported())
    derived = fields.Dict(values=figure(), **reported())
    rss = figure()


class RandomEffectSchema(Schema):
    """How a parameter varies among the subjects."""

    law = fields.String(**reported(enum=["normal", "lognormal"]))
    sd = figure("The spread: a standard deviation, which under lognormal is that of the logarithm.")
    interval = figures("Its lower and upper limit.", null=True)
    subjects = fields.Dict(values=figure(), **reported("Each subject's value, by its label."))


class NoiseParametersSchema(Schema):
    """The noise of a response, whose standard deviation at a fitted value f is √(a² + (b·f)²)."""

    response = fields.String(**reported())
    a = figure()
    b = figure()


class FitResultSchema(Schema):
    """The result of one fit. A figure that is undefined is null."""

    verdict = fields.String(
        **reported("Doubtful: converged, but read the warnings. Failed: did not.", enum=VERDICTS)
    )
    converged = fields.Boolean(**reported())
    termination = fields.String(**reported("The test, the budget or the fault that ended the fit."))
    method = fields.String(**reported())
    iterations = fields.Integer(**reported("Trial steps, rejected ones included."))
    model = fields.Nested(FittedModelSchema, **reported())
    terms = fields.Nested(TermsSchema, **occasional("With terms: auto."))
    resolved = fields.Dict(**occasional("A model whose size the fit chose, as fitq reads it back."))
    noise = fields.String(**reported("The noise that was stated."))
    noise_found = fields.List(
        fields.String(metadata={"enum": NoiseKind(-1).names}),
        **reported("What the residuals show of the noise. The errors allow for it."),
    )
    parameters = fields.Dict(values=fields.Nested(FittedParameterSchema), **reported())
    derived = fields.Dict(values=fields.Nested(EstimateSchema), **reported())
    random = fields.Dict(values=fields.Nested(RandomEffectSchema), **occasional("Mixed effects."))
    noise_parameters = fields.List(
        fields.Nested(NoiseParametersSchema), **occasional("If they were estimated with the fit.")
    )
    covariance = fields.Nested(CovarianceSchema, **reported(null=True))
    statistics = fields.Nested(StatisticsSchema, **reported())
    lack_of_fit = fields.Nested(
        TestSchema, **reported("With replicates: the curve against their means.", null=True)
    )
    responses = fields.List(fields.Nested(ResponseSchema), **reported("Each response's part."))
    unknowns = fields.List(
        fields.Nested(UnknownSchema), metadata={"description": "With `columns.sample`."}
    )
    standards = fields.List(
        fields.Nested(StandardSchema), metadata={"description": "With `columns.sample`."}
    )
    left_out = fields.Integer(**reported("How many rows `select` left out."))
    censored = fields.Dict(
        values=fields.Integer(), **occasional("How many values are `below` and `above` a limit.")
    )
    normalisation = fields.Nested(NormalisationSchema, **reported("With controls.", null=True))
    warnings = fields.List(fields.Nested(WarningSchema), **reported())
    alternatives = fields.List(fields.Nested(AlternativeSchema), **reported("Best first."))
    intervals = fields.String(**reported("How the intervals were found."))
    confidence = fields.Float(**reported("The level of intervals and bands."))
    loss_scale = figure("The scale that a robust loss used.")
    downweighted_rows = fields.List(
        fields.Integer(), **reported("Rows, from 1, that a robust loss took for outliers.")
    )
    time_axis = fields.Nested(TimeAxisSchema, **reported(null=True))
    history_thinned = fields.Boolean(**reported("Whether the history leaves iterations out."))
    version = fields.String(**reported("The release of fitq that made the result."))


class BatchResultSchema(Schema):
    """How many curves there are, and how many have each verdict."""

    count = fields.Integer(**reported())
    good = fields.Integer(**reported())
    doubtful = fields.Integer(**reported())
    failed = fields.Integer(**reported())


class RankSchema(Schema):
    member = fields.Integer(**reported("The model's number, for /members and `?member=`."))
    model = fields.String(**reported())
    verdict = fields.String(**reported(enum=VERDICTS))
    rss = figure()
    aicc = figure()
    search_penalty = fields.Float(
        **occasional("What its AICc includes for a faint peak or wave that was sought.", null=True)
    )
    delta_aicc = figure("How far its AICc is above the best.")
    weight = figure("Its Akaike weight.")
    error = fields.String(**reported("Why the model could not be fitted.", null=True))


class NestedTestSchema(TestSchema):
    """The extra-sum-of-squares F test of two nested models, or for counts the likelihood ratio."""

    simpler = fields.Integer(**reported("The member that is a special case of the other."))
    fuller = fields.Integer(**reported())
    adjusted_for = fields.List(fields.String(), **occasional("Any of noise and search."))
    separate = fields.List(
        fields.String(), **occasional("Shared parameters that differ too, and were fitted apart.")
    )


class ComparisonResultSchema(Schema):
    ranking = fields.List(fields.Nested(RankSchema), **reported("Best first."))
    tests = fields.List(fields.Nested(NestedTestSchema), **reported("One for each nested pair."))
