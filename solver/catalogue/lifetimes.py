"""Decays seen through an instrument's response, which is a column beside the counts."""

from dataclasses import replace

from fitq.solver.catalogue.composition import sum_of
from fitq.solver.catalogue.definition import Derived, Entries, NamedModel, Parameter, Series

_TERM = NamedModel(
    "lifetime",
    "decays",
    "",
    "(x >= 0)*amplitude*exp(-x/tau)",
    (
        Parameter("amplitude", "Height that the decay would have with a perfect instrument"),
        Parameter("tau", "Lifetime", min=0),
    ),
    variables=("x", "irf"),
    compared=False,
    since=2,
)


def _lifetimes(count: int) -> NamedModel:
    description = "Fluorescence lifetimes (TCSPC), reconvolved with a shifted instrument response."
    decays = sum_of(_TERM, count, description, None)

    def moment(power: str) -> str:
        return "(" + " + ".join(f"amplitude{n}{power.format(n)}" for n in range(1, count + 1)) + ")"

    light = moment("*tau{}")
    of_several = (
        *(
            Derived(
                f"fraction{n}", f"amplitude{n}*tau{n}/{light}", f"Share of the light (term {n})"
            )
            for n in range(1, count + 1)
        ),
        Derived("tau_amplitude", f"{light}/{moment('')}", "Mean lifetime, weighted by amplitude"),
        Derived("tau_intensity", f"{moment('*tau{}^2')}/{light}", "Mean lifetime of the light"),
    )
    return replace(
        decays,
        expression=f"convolve({decays.expression}, interp(irf, x - shift)) + offset",
        parameters=(
            *decays.parameters,
            Parameter("shift", "Delay of the decay after the measured response"),
            Parameter("offset", "Constant background"),
        ),
        derived=of_several if count > 1 else (),
    )


ENTRIES: Entries = (Series("terms", 1, 1, 4, _lifetimes),)
