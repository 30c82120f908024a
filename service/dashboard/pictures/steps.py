"""A history by column, cut down to as many entries as are worth drawing."""

from dataclasses import dataclass

import numpy as np

from fitq.solver.arrays import Floats, Indices, Mask, spread
from fitq.solver.history import History, StepKind


@dataclass(frozen=True)
class Steps:
    names: list[str]
    iteration: Indices
    step: list[str]
    accepted: Mask
    parameters: Floats
    trial: Floats
    cost: Floats
    gradient_norm: Floats
    damping: Floats
    trust_radius: Floats


def steps_of(history: History, most: int) -> Steps | None:
    """Every one of the early entries, where most happens, and the rest at even steps."""
    if not len(history):
        return None
    early = min(len(history), most // 3)
    kept = np.concatenate([np.arange(early), early + spread(len(history) - early, most - early)])
    columns = history.to_arrays()
    names, kinds = columns.pop("names").tolist(), columns.pop("step")[kept]
    return Steps(
        names=names,
        step=[StepKind(kind).name.lower() for kind in kinds],
        **{name: columns[name][kept] for name in Steps.__dataclass_fields__ if name in columns},
    )
