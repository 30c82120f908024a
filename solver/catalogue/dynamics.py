"""Drugs in the body, reactions, epidemics and cultures, as differential equations in time x."""

from fitq.solver.catalogue.definition import Derived, Entries, NamedModel, Parameter

_VOLUME = Parameter("V", "Volume of the sampled compartment, over the share absorbed", min=0)
_KA = Parameter("ka", "Absorption rate constant", min=0)
_KE = Parameter("ke", "Elimination rate constant", min=0)
_EXCHANGE = (
    Parameter("k12", "Rate constant from the central compartment to the peripheral", min=0),
    Parameter("k21", "Rate constant of the return", min=0),
)
_CLEARANCE = Derived("clearance", "ke*V", "Volume cleared in a unit of time")
_EXPOSURE = (
    Derived("auc", "area(0, inf)", "Area under the curve to infinity, after all the doses"),
    Derived("c_max", "curve(peak_at(0, inf))", "Highest concentration"),
)
_T_MAX = Derived("t_max", "peak_at(0, inf)", "Time of the highest concentration")
_OF_ONE = (_CLEARANCE, Derived("half_life", "log(2)/ke", "Half-life of elimination"), *_EXPOSURE)
_OF_TWO = (
    _CLEARANCE,
    Derived("v_steady", "V*(1 + k12/k21)", "Volume of distribution at steady state"),
    Derived(
        "half_life",
        "log(2)*(ke + k12 + k21 + sqrt((ke + k12 + k21)^2 - 4*ke*k21))/(2*ke*k21)",
        "Half-life of the slowest phase",
    ),
    *_EXPOSURE,
)
_PERIPHERAL = "dP/dx = k12*A - k21*P"
_BY_VEIN = "A(0) = 0; A += dose; y = A/V"
_BY_MOUTH = "G(0) = 0; A(0) = 0; G += dose; y = A/V"

_BETA = Parameter("beta", "Infections that one case causes in a unit of time, at first", min=0)
_GAMMA = Parameter("gamma", "Rate of recovery", min=0)
_PEOPLE = (
    Parameter("N", "Number of people who can be infected", min=0),
    Parameter("I0", "Number who are infectious at x = 0", min=0),
)
_OF_EPIDEMIC = (
    Derived("r0", "beta/gamma", "Basic reproduction number"),
    Derived("infectious_period", "1/gamma", "Mean time for which a case is infectious"),
)


def _system(
    name: str,
    description: str,
    expression: str,
    parameters: tuple[Parameter, ...],
    derived: tuple[Derived, ...],
    ordered: tuple[tuple[str, str], ...] = (),
) -> NamedModel:
    return NamedModel(
        name,
        "dynamics",
        description,
        expression,
        parameters,
        derived=derived,
        variables=("x", "dose") if "dose" in expression else ("x",),
        ordered=ordered,
        compared=False,
        lowest_x=0,
    )


ENTRIES: Entries = (
    _system(
        "pk_intravenous",
        "Concentration after doses into a vein, in one compartment.",
        f"dA/dx = -ke*A; {_BY_VEIN}",
        (_KE, _VOLUME),
        _OF_ONE,
    ),
    _system(
        "pk_oral",
        "Concentration after doses by mouth, in one compartment. Absorption is the faster.",
        f"dG/dx = -ka*G; dA/dx = ka*G - ke*A; {_BY_MOUTH}",
        (_KA, _KE, _VOLUME),
        (*_OF_ONE, _T_MAX),
        (("ke", "ka"),),
    ),
    _system(
        "pk_intravenous_two_compartments",
        "Concentration after doses into a vein, with a peripheral compartment.",
        f"dA/dx = -(ke + k12)*A + k21*P; {_PERIPHERAL}; P(0) = 0; {_BY_VEIN}",
        (_KE, *_EXCHANGE, _VOLUME),
        _OF_TWO,
    ),
    _system(
        "pk_oral_two_compartments",
        "Concentration after doses by mouth, with a peripheral compartment.",
        f"dG/dx = -ka*G; dA/dx = ka*G - (ke + k12)*A + k21*P; {_PERIPHERAL}; P(0) = 0; {_BY_MOUTH}",
        (_KA, _KE, *_EXCHANGE, _VOLUME),
        (*_OF_TWO, _T_MAX),
        (("ke", "ka"), ("k12", "ka"), ("k21", "ka")),
    ),
    _system(
        "pk_saturable",
        "Concentration after doses into a vein, with saturable elimination.",
        f"dA/dx = -Vmax*A/(Km*V + A); {_BY_VEIN}",
        (
            Parameter("Vmax", "Largest amount eliminated in a unit of time", min=0),
            Parameter("Km", "Concentration at half that rate", min=0),
            _VOLUME,
        ),
        (Derived("clearance", "Vmax/Km", "Clearance at low concentrations"), *_EXPOSURE),
    ),
    _system(
        "reaction_chain",
        "The product C of the consecutive first-order reactions A → B → C, the first the faster.",
        "dA/dx = -k1*A; dB/dx = k1*A - k2*B; dC/dx = k2*B; A(0) = A0; B(0) = 0; C(0) = 0; y = C",
        (
            Parameter("A0", "Amount of A at x = 0"),
            Parameter("k1", "Rate constant of the faster reaction", min=0),
            Parameter("k2", "Rate constant of the slower reaction", min=0),
        ),
        (Derived("t_max", "log(k1/k2)/(k1 - k2)", "Time at which there is most B"),),
        (("k2", "k1"),),
    ),
    _system(
        "sir",
        "The number infectious in an epidemic of the susceptible, infectious and recovered.",
        "dS/dx = -beta*S*I/N; dI/dx = beta*S*I/N - gamma*I; S(0) = N - I0; I(0) = I0; y = I",
        (_BETA, _GAMMA, *_PEOPLE),
        _OF_EPIDEMIC,
    ),
    _system(
        "seir",
        "The number infectious in an epidemic whose cases are first exposed but not infectious.",
        "dS/dx = -beta*S*I/N; dE/dx = beta*S*I/N - sigma*E; dI/dx = sigma*E - gamma*I; "
        "S(0) = N - I0; E(0) = 0; I(0) = I0; y = I",
        (_BETA, Parameter("sigma", "Rate of becoming infectious", min=0), _GAMMA, *_PEOPLE),
        (*_OF_EPIDEMIC, Derived("latent_period", "1/sigma", "Mean time from infection to that")),
    ),
    _system(
        "monod",
        "Biomass of a batch culture on one substrate, which is measured as the biomass it yields.",
        "dB/dx = mu*B*S/(Ks + S); dS/dx = -mu*B*S/(Ks + S); B(0) = B0; S(0) = S0; y = B",
        (
            Parameter("mu", "Growth rate with substrate to spare", min=0),
            Parameter("Ks", "Substrate at half that rate", min=0),
            Parameter("B0", "Biomass at x = 0", min=0),
            Parameter("S0", "Substrate at x = 0", min=0),
        ),
        (
            Derived("doubling_time", "log(2)/mu", "Shortest time in which the biomass doubles"),
            Derived("final", "B0 + S0", "Biomass when the substrate is used up"),
        ),
    ),
)
