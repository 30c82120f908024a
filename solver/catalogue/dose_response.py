"""Responses against the dose itself, not its logarithm. A dose may be zero."""

from fitq.solver.arrays import Floats
from fitq.solver.catalogue.definition import Derived, Entries, NamedModel, Parameter, Starts
from fitq.solver.catalogue.scanning import best_dose

_FAMILY = "dose_response"
_BOTTOM = Parameter("bottom", "Lower plateau")
_TOP = Parameter("top", "Upper plateau")
_EC50 = Parameter("ec50", "Dose halfway between the plateaus: the EC50, or IC50", min=0)
_HILL = Parameter("hill", "Hill slope; negative if the response falls with the dose")
_LOG_EC50 = Derived("log_ec50", "log10(ec50)", "Decimal logarithm of ec50")
_SPAN = Derived("span", "top - bottom", "Distance between the plateaus")


def _effective_doses(half: str, slope: str) -> tuple[Derived, Derived]:
    return (
        Derived("ec10", f"{half}/9^(1/abs({slope}))", "Dose with 10% of the full effect"),
        Derived("ec90", f"{half}*9^(1/abs({slope}))", "Dose with 90% of the full effect"),
    )


def _estimate_logistic3(x: Floats, y: Floats) -> Starts:
    return [{"ec50": best_dose(x, y, baseline=True, slope=1)[0]}]


def _estimate_logistic4(x: Floats, y: Floats) -> Starts:
    ec50, hill = best_dose(x, y, baseline=True)
    return [{"ec50": ec50, "hill": hill}]


def _estimate_logistic5(x: Floats, y: Floats) -> Starts:
    """Estimate the five-parameter logistic, rising and falling.

    Unlike the symmetric curve, this one differs from its mirror image, so both are tried.
    """
    ec50, hill = best_dose(x, y, baseline=True)
    return [{"ec50": ec50, "hill": slope, "asymmetry": 1.0} for slope in (hill, -hill)]


def _estimate_hill(x: Floats, y: Floats) -> Starts:
    half, slope = best_dose(x, y, baseline=False)
    return [{"K": half, "n": slope}]


def _estimate_hormesis(x: Floats, y: Floats) -> Starts:
    """Estimate the scale and slope of a curve with hormesis.

    The hump delays the fall, so the half-way dose that shows lies beyond the scale.
    """
    dose, _ = best_dose(x, y, baseline=True)
    return [{"scale": dose / share, "slope": 2.0} for share in (3, 10, 1)]


ENTRIES: Entries = (
    NamedModel(
        "logistic3",
        _FAMILY,
        "Three-parameter logistic (3PL) dose-response curve, with a Hill slope of 1.",
        "bottom + (top - bottom)*x/(ec50 + x)",
        (
            Parameter("bottom", "Response at zero dose; above top if the response falls"),
            Parameter("top", "Response at a saturating dose"),
            _EC50,
        ),
        _estimate_logistic3,
        (_LOG_EC50, _SPAN),
        potencies=("ec50",),
        lowest_x=0,
    ),
    NamedModel(
        "logistic4",
        _FAMILY,
        "Four-parameter logistic (4PL) dose-response or standard curve.",
        "bottom + (top - bottom)/(1 + (ec50/x)^hill)",
        (_BOTTOM, _TOP, _EC50, _HILL),
        _estimate_logistic4,
        (_LOG_EC50, _SPAN, *_effective_doses("ec50", "hill")),
        ordered=(("bottom", "top"),),
        potencies=("ec50", "ec10", "ec90"),
        lowest_x=0,
    ),
    NamedModel(
        "logistic5",
        _FAMILY,
        "Five-parameter logistic (5PL): an asymmetric dose-response or standard curve.",
        "bottom + (top - bottom)*exp(-asymmetry*log1p(expm1(log(2)/asymmetry)*(ec50/x)^hill))",
        (
            Parameter("bottom", "Plateau at zero dose if hill is positive, else at saturation"),
            Parameter("top", "The other plateau, which may be the lower one"),
            _EC50,
            Parameter("hill", "Hill slope of the approach to top"),
            Parameter("asymmetry", "Slope near bottom as a multiple of hill; 1 is the 4PL", min=0),
        ),
        _estimate_logistic5,
        (_LOG_EC50, _SPAN),
        potencies=("ec50",),
        lowest_x=0,
    ),
    NamedModel(
        "hill",
        _FAMILY,
        "Hill equation: cooperative binding or kinetics, starting from zero.",
        "V/(1 + (K/x)^n)",
        (
            Parameter("V", "Response at saturation"),
            Parameter("K", "Concentration at half that response", min=0),
            Parameter("n", "Hill coefficient; negative for a fall from V to zero"),
        ),
        _estimate_hill,
        (*_effective_doses("K", "n"), Derived("log_K", "log10(K)", "Decimal logarithm of K")),
        potencies=("K", "ec10", "ec90"),
        lowest_x=0,
    ),
    NamedModel(
        "hormesis",
        _FAMILY,
        "Hormesis (Brain and Cousens): low doses stimulate and high doses inhibit.",
        "bottom + (top - bottom + stimulation*x)/(1 + (x/scale)^slope)",
        (
            Parameter("bottom", "Response at a saturating dose"),
            Parameter("top", "Response at zero dose"),
            Parameter("scale", "Dose at which inhibition sets in; not the IC50", min=0),
            Parameter("slope", "Steepness of the inhibition", min=0),
            Parameter("stimulation", "Rise of the response per unit of a low dose"),
        ),
        _estimate_hormesis,
        potencies=("scale",),
        lowest_x=0,
    ),
)
