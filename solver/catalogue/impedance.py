"""Complex responses against frequency: equivalent circuits, a dielectric and a resonator."""

from dataclasses import replace
from functools import partial

import numpy as np

from fitq.solver.arrays import Floats
from fitq.solver.catalogue.definition import (
    ABOVE_ZERO,
    Derived,
    Entries,
    NamedModel,
    Parameter,
    Series,
    Starts,
    numbered_starts,
    sum_of,
)

_model = partial(NamedModel, compared=False, lowest_x=ABOVE_ZERO)

_FAMILY = "impedance"
_CPE = "Q*(2j*pi*x)^n"
_DIFFUSION = "sqrt(2j*pi*x*tau_d)"
_RS = Parameter("Rs", "Series resistance, of the solution and the leads")
_RCT = Parameter("Rct", "Charge-transfer resistance", min=0)
_Q = Parameter("Q", "Coefficient of the double layer's constant-phase element", min=0)
_N = Parameter("n", "Exponent of the constant-phase element; 1 is a capacitor", min=0)
_OF_AN_ARC = (
    Derived("tau", "(Rct*Q)^(1/n)", "Time constant of Rct with the double layer"),
    Derived("capacitance", "(Rct*Q)^(1/n)/Rct", "Capacitance with the same time constant"),
)
_ARC = _model(
    "zarc",
    _FAMILY,
    "",
    "R/(1 + (2j*pi*x*tau)^n)",
    (Parameter("R", "Resistance: the arc's width"), Parameter("tau", "Time constant", min=0), _N),
    derived=(
        Derived("Q", "tau^n/R", "Coefficient of the constant-phase element"),
        Derived("capacitance", "tau/R", "Capacitance with the same time constant"),
    ),
)
_RESONANCE = "b_real + 1j*b_imag + (r_real + 1j*r_imag)/(1 + 2j*Q*(x/f0 - 1))"
_COUPLED = "-(r_real*b_real + r_imag*b_imag)/(b_real^2 + b_imag^2)"
_RESONATOR = _model(
    "resonator",
    _FAMILY,
    "Resonator in transmission or reflection: a circle in the complex plane, on any background.",
    _RESONANCE,
    (
        Parameter("f0", "Resonant frequency", min=0),
        Parameter("Q", "Loaded quality factor; negative if the circle runs anticlockwise"),
        Parameter("r_real", "Real part of the resonance's own response at f0"),
        Parameter("r_imag", "Imaginary part of that response"),
        Parameter("b_real", "Real part of the background"),
        Parameter("b_imag", "Imaginary part of the background"),
    ),
    derived=(
        Derived("linewidth", "f0/abs(Q)", "Full width at half power"),
        Derived("diameter", "hypot(r_real, r_imag)", "Diameter of the circle"),
        Derived("Q_coupling", f"abs(Q)/({_COUPLED})", "Coupling quality factor of a notch"),
        Derived("Q_internal", f"abs(Q)/(1 - ({_COUPLED}))", "Internal quality factor of a notch"),
    ),
    lowest_x=-np.inf,
)


def _estimate_arcs(count: int, x: Floats, y: Floats) -> Starts:
    """Time constants evenly spread over the decades that were measured, the fastest first."""
    decades = np.log([x[-1], x[np.argmax(x > 0)]])
    places = np.interp(np.arange(1, count + 1) / (count + 1), [0, 1], decades)
    return [numbered_starts([{"tau": np.exp(-at) / (2 * np.pi), "n": 0.9} for at in places])]


def _arcs(count: int) -> NamedModel:
    description = "Arcs in series (Cole-Cole), each a resistor beside a constant-phase element."
    arcs = sum_of(_ARC, count, description, partial(_estimate_arcs, count))
    return replace(arcs, expression=f"Rs + {arcs.expression}", parameters=(_RS, *arcs.parameters))


ENTRIES: Entries = (
    _model(
        "randles",
        _FAMILY,
        "Simplified Randles circuit (RC): a resistor in series with a resistor beside a capacitor.",
        "Rs + 1/(1/Rct + 2j*pi*x*Cdl)",
        (_RS, _RCT, Parameter("Cdl", "Capacitance of the double layer", min=0)),
        derived=(Derived("tau", "Rct*Cdl", "Time constant"),),
    ),
    _model(
        "randles_cpe",
        _FAMILY,
        "Randles circuit with a constant-phase element (CPE), which draws a depressed arc.",
        f"Rs + 1/(1/Rct + {_CPE})",
        (_RS, _RCT, _Q, _N),
        derived=_OF_AN_ARC,
    ),
    _model(
        "randles_warburg",
        _FAMILY,
        "Randles circuit with a constant-phase element and semi-infinite (Warburg) diffusion.",
        f"Rs + 1/(1/(Rct + W/sqrt(2j*pi*x)) + {_CPE})",
        (_RS, _RCT, _Q, _N, Parameter("W", "Warburg coefficient: √2 times the usual σ", min=0)),
        derived=_OF_AN_ARC,
    ),
    _model(
        "randles_finite_diffusion",
        _FAMILY,
        "Randles circuit with a constant-phase element and diffusion through a layer (Nernst).",
        f"Rs + 1/(1/(Rct + Rd*tanh({_DIFFUSION})/{_DIFFUSION}) + {_CPE})",
        (
            *(_RS, _RCT, _Q, _N),
            Parameter("Rd", "Diffusion resistance", min=0),
            Parameter("tau_d", "Time to diffuse through the layer", min=0),
        ),
        derived=_OF_AN_ARC,
    ),
    _model(
        "coated_metal",
        _FAMILY,
        "Metal under a porous coating: the double layer lies behind the resistance of the pores.",
        f"Rs + 1/(Qc*(2j*pi*x)^nc + 1/(Rp + 1/(1/Rct + {_CPE})))",
        (
            *(_RS, _RCT, _Q, _N),
            Parameter("Rp", "Resistance of the pores", min=0),
            Parameter("Qc", "Coefficient of the coating's constant-phase element", min=0),
            Parameter("nc", "Exponent of the coating's constant-phase element", min=0),
        ),
        derived=_OF_AN_ARC,
    ),
    Series("terms", 2, 1, 5, _arcs),
    _model(
        "havriliak_negami",
        _FAMILY,
        "Havriliak-Negami dielectric relaxation. Debye's has both exponents at 1.",
        "high + strength/(1 + (2j*pi*x*tau)^alpha)^beta",
        (
            Parameter("high", "Value at high frequency"),
            Parameter("strength", "Value at low frequency, less that at high"),
            Parameter("tau", "Relaxation time", min=0),
            Parameter("alpha", "Below 1, broadens the loss peak", min=0),
            Parameter("beta", "Below 1, skews the loss peak", min=0),
        ),
    ),
    _RESONATOR,
    replace(
        _RESONATOR,
        name="resonator_delayed",
        description="The resonator behind a cable, whose delay turns the phase with frequency.",
        expression=f"exp(-2j*pi*delay*(x - f0))*({_RESONANCE})",
        parameters=(*_RESONATOR.parameters, Parameter("delay", "Delay of the cable")),
    ),
)
