"""Enzyme kinetics, binding, reaction rates and the course of a drug in the body."""

import numpy as np

from fitq.solver.arrays import Floats
from fitq.solver.catalogue.definition import (
    ABOVE_ZERO,
    Derived,
    Entries,
    NamedModel,
    Parameter,
    Starts,
)
from fitq.solver.catalogue.scanning import best_dose, best_rate

_GAS_CONSTANT = 8.314462618
_V = Parameter("V", "Rate at saturation")
_KM = Parameter("Km", "Concentration of substrate at half that rate", min=0)
_KI = Parameter("Ki", "Inhibition constant", min=0)
_TIME_OF_PEAK = "log(ka/ke)/(ka - ke)"


def _half_saturation(x: Floats, y: Floats) -> float:
    return best_dose(x, y, baseline=False, slope=1)[0]


def _place_of_top(x: Floats, y: Floats) -> np.float64:
    return np.float64(x[np.abs(y).argmax()])


def _estimate_michaelis_menten(x: Floats, y: Floats) -> Starts:
    return [{"Km": _half_saturation(x, y)}]


def _estimate_substrate_inhibition(x: Floats, y: Floats) -> Starts:
    top = _place_of_top(x, y)
    return [{"Km": top / ratio, "Ki": top * ratio} for ratio in (3, 15)]


def _estimate_inhibition(substrate: Floats, inhibitor: Floats, y: Floats) -> Starts:
    least = inhibitor <= np.quantile(inhibitor, 0.25, method="lower")
    typical = np.median(inhibitor[~least]) if not least.all() else np.nan
    return [{"Km": _half_saturation(substrate[least], y[least]), "Ki": typical, "alpha": 2.0}]


def _estimate_langmuir(x: Floats, y: Floats) -> Starts:
    return [{"K": np.reciprocal(_half_saturation(x, y))}]


def _estimate_two_sites(x: Floats, y: Floats) -> Starts:
    half = _half_saturation(x, y)
    return [{"Kd1": half / ratio, "Kd2": half * ratio} for ratio in (4, 20)]


def _estimate_tight_binding(x: Floats, y: Floats) -> Starts:
    half = best_dose(x, y, baseline=True, slope=1)[0]
    return [{"Kd": half * share, "sites": 2 * half * (1 - share)} for share in (0.1, 0.6)]


def _estimate_binding_kinetics(time: Floats, analyte: Floats, y: Floats) -> Starts:
    end = _place_of_top(time, y)
    typical = np.median(analyte[analyte > 0]) if (analyte > 0).any() else np.nan
    return [{"kon": 2 / end / typical, "koff": share / end, "t_off": end} for share in (0.1, 1)]


def _estimate_arrhenius(x: Floats, y: Floats) -> Starts:
    return [{"Ea": _GAS_CONSTANT * best_rate(-1 / x, y, baseline=False)}]


def _estimate_oral(x: Floats, y: Floats) -> Starts:
    """Estimate the rates of absorption and elimination from the time of the peak.

    Each ratio ka/ke has one pair of rates that peaks where the data do.
    """
    top = _place_of_top(x, y)
    slow = {ratio: np.log(ratio) / (ratio - 1) / top for ratio in (6, 30)}
    return [{"ka": ratio * rate, "ke": rate} for ratio, rate in slow.items()]


def _inhibition(kind: str, binds: str, denominator: str, *more: Parameter) -> NamedModel:
    return NamedModel(
        f"{kind}_inhibition",
        "kinetics",
        f"Enzyme rate against substrate x1 and an inhibitor x2 that binds {binds}.",
        f"V*x1/({denominator})",
        (_V, _KM, _KI, *more),
        _estimate_inhibition,
        variables=("x1", "x2"),
        lowest_x=0,
    )


ENTRIES: Entries = (
    NamedModel(
        "michaelis_menten",
        "kinetics",
        "Michaelis-Menten rate of an enzyme reaction against the concentration of its substrate.",
        "V*x/(Km + x)",
        (_V, _KM),
        _estimate_michaelis_menten,
        (Derived("efficiency", "V/Km", "Slope at low concentration"),),
        lowest_x=0,
    ),
    NamedModel(
        "substrate_inhibition",
        "kinetics",
        "Enzyme rate that falls again at high concentrations of substrate (Haldane).",
        "V*x/(Km + x*(1 + x/Ki))",
        (Parameter("V", "Rate at saturation if there were no inhibition"), _KM, _KI),
        _estimate_substrate_inhibition,
        (
            Derived("optimum", "sqrt(Km*Ki)", "Concentration with the highest rate"),
            Derived("maximum", "V/(1 + 2*sqrt(Km/Ki))", "Highest rate"),
        ),
        lowest_x=0,
    ),
    _inhibition("competitive", "the free enzyme", "Km*(1 + x2/Ki) + x1"),
    _inhibition("uncompetitive", "the enzyme-substrate complex", "Km + x1*(1 + x2/Ki)"),
    _inhibition("noncompetitive", "enzyme and complex equally", "(Km + x1)*(1 + x2/Ki)"),
    _inhibition(
        "mixed",
        "enzyme and complex unequally",
        "Km*(1 + x2/Ki) + x1*(1 + x2/(alpha*Ki))",
        Parameter("alpha", "Inhibition constant of the complex, as a multiple of Ki", min=0),
    ),
    NamedModel(
        "langmuir",
        "kinetics",
        "Langmuir isotherm: adsorption, or binding to one site.",
        "capacity*K*x/(1 + K*x)",
        (
            Parameter("capacity", "Amount bound at saturation"),
            Parameter("K", "Association constant", min=0),
        ),
        _estimate_langmuir,
        (Derived("Kd", "1/K", "Dissociation constant"),),
        compared=False,
        lowest_x=0,
    ),
    NamedModel(
        "two_site_binding",
        "kinetics",
        "Saturation binding to two independent sites.",
        "Bmax1*x/(Kd1 + x) + Bmax2*x/(Kd2 + x)",
        (
            Parameter("Bmax1", "Capacity of the site that binds more tightly"),
            Parameter("Kd1", "Dissociation constant of that site", min=0),
            Parameter("Bmax2", "Capacity of the weaker site"),
            Parameter("Kd2", "Dissociation constant of the weaker site", min=0),
        ),
        _estimate_two_sites,
        lowest_x=0,
    ),
    NamedModel(
        "tight_binding",
        "kinetics",
        "Binding that depletes the ligand (the quadratic, or Morrison's), against total ligand.",
        "unbound + (bound - unbound)*2*x/(x + sites + Kd + sqrt((x - sites + Kd)^2 + 4*sites*Kd))",
        (
            Parameter("unbound", "Signal with no ligand"),
            Parameter("bound", "Signal at saturation"),
            Parameter("Kd", "Dissociation constant, or the apparent Ki", min=0),
            Parameter("sites", "Total concentration of the sites; fix it if it is known", min=0),
        ),
        _estimate_tight_binding,
        lowest_x=0,
        potencies=("Kd",),
    ),
    NamedModel(
        "binding_kinetics",
        "kinetics",
        "Sensorgram of 1:1 binding (SPR, BLI), against time x1 and the analyte's concentration x2.",
        "-Rmax*kon*x2/(kon*x2 + koff)*expm1(-(kon*x2 + koff)*clip(x1, 0, t_off))"
        "*exp(-koff*max(x1 - t_off, 0))",
        (
            Parameter("Rmax", "Response at saturation"),
            Parameter("kon", "Association rate constant", min=0),
            Parameter("koff", "Dissociation rate constant", min=0),
            Parameter("t_off", "Time at which the injection ends; fix it if it is known", min=0),
        ),
        _estimate_binding_kinetics,
        (Derived("Kd", "koff/kon", "Dissociation constant"),),
        variables=("x1", "x2"),
        compared=False,
        potencies=("Kd",),
    ),
    NamedModel(
        "arrhenius",
        "kinetics",
        "Arrhenius rate constant against the temperature in kelvin.",
        f"A*exp(-Ea/({_GAS_CONSTANT}*x))",
        (Parameter("A", "Pre-exponential factor"), Parameter("Ea", "Activation energy in J/mol")),
        _estimate_arrhenius,
        lowest_x=ABOVE_ZERO,
    ),
    NamedModel(
        "oral_one_compartment",
        "kinetics",
        "Concentration after an oral dose at x = 0, in one compartment (Bateman function).",
        "c0*ka/(ka - ke)*(exp(-ke*x) - exp(-ka*x))",
        (
            Parameter("c0", "Absorbed dose divided by the volume of distribution"),
            Parameter("ka", "Absorption rate constant, taken to be the faster of the two", min=0),
            Parameter("ke", "Elimination rate constant", min=0),
        ),
        _estimate_oral,
        (
            Derived("t_max", _TIME_OF_PEAK, "Time of the highest concentration"),
            Derived("c_max", f"c0*exp(-ke*{_TIME_OF_PEAK})", "Highest concentration"),
            Derived("auc", "c0/ke", "Area under the whole curve"),
            Derived("half_life", "log(2)/ke", "Half-life of elimination"),
        ),
        ordered=(("ke", "ka"),),
        lowest_x=0,
    ),
)
