"""The lines of a group of subjects: the population's curve, and each subject's own."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from fitq.plotting.axes import Plane
from fitq.plotting.curves import Trace, curve_grid, parted_at_poles
from fitq.plotting.shapes import Axis, Band, Component, Curve
from fitq.solver.arrays import Floats, spread
from fitq.solver.fitted.curve import evaluate_at
from fitq.solver.fitted.places import Whose
from fitq.solver.model import Block
from fitq.solver.naming import listed, quoted

_MOST_SUBJECTS = 40


@dataclass(frozen=True)
class Population(Trace):
    """Where subjects differ in a dose or a variable, the curve is that for a middling one's."""

    @cached_property
    def _output(self) -> int:
        return self.fit.responses.index(self.response) if self.response else 0

    @cached_property
    def _blocks(self) -> list[Block]:
        group = self.fit.groups.index(self.group) if self.group else 0
        return [
            b for b in self.fit.plan.used.blocks if (b.cohort, b.output) == (group, self._output)
        ]

    @cached_property
    def _drawn(self) -> list[Block]:
        most = max(_MOST_SUBJECTS // max(len(self.fit.groups), 1), 2)
        return [self._blocks[n] for n in spread(len(self._blocks), most)]

    @cached_property
    def _middling(self) -> Block:
        places = np.concatenate(
            [each.variables[self.fit.plan.varying[0]][0] for each in self._drawn]
        )
        heights = [self._at(block, self.fit.x, places).sum() for block in self._drawn]
        return self._drawn[int(np.argsort(heights)[len(heights) // 2])]

    def _places(self, block: Block, along: Floats) -> dict[str, Floats]:
        held = {name: np.full(len(along), column[0, 0]) for name, column in block.variables.items()}
        return held | {self.fit.plan.varying[0]: along}

    def _at(self, block: Block, x: Floats, along: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return evaluate_at(block, x, self._places(block, along), self.fit.monitor)

    @np.errstate(all="ignore")
    def curve(self, plane: Plane, x: Floats, y: Floats, at_x: Floats, bands: bool) -> Curve:
        block, axis = self._middling, plane.x_axis
        grid = curve_grid(axis, x, at_x, partial(self._at, block, self.fit.x))
        if not bands:
            return Curve(grid, parted_at_poles(self._at(block, self.fit.x, axis.meaning(grid)), y))
        whole = self.fit.curve(Whose(block.cohort), self._output)
        whole = replace(whole, block=replace(whole.block, context=block.context))
        found = whole.bands(self._places(block, axis.meaning(grid)))
        known = (
            Band(*ends) if np.isfinite(ends).any() else None for ends in (found[1:3], found[3:])
        )
        return Curve(grid, parted_at_poles(found[0], y), *known)

    def at(self, values: Mapping[str, float], along: Floats) -> Floats:
        """Give the population's curve at other values of its parameters."""
        return self._at(self._middling, np.array([values[name] for name in self.fit.names]), along)

    def subjects(self, axis: Axis) -> tuple[Component, ...]:
        """Give the curves of the subjects as one line with gaps, each over its own rows."""
        if not self._blocks or not (self.fit.plan.layout.random or self._unlike):
            return ()
        pieces: list[Floats] = []
        for block in self._drawn:
            own = self.fit.parameters_of(Whose(block.cohort, block.group), self.fit.x)
            model, x = partial(self._at, block, own), block.variables[self.fit.plan.varying[0]][0]
            grid = curve_grid(axis, x, model(x), model)
            pieces += [np.array([grid, model(axis.meaning(grid))]), np.array([grid[-1:], [np.nan]])]
        return (Component("Each subject", *np.concatenate(pieces, axis=1)),)

    @cached_property
    def _unlike(self) -> list[str]:
        """The doses and other columns in which the subjects differ."""
        others = (name for name in self.fit.variables if name != self.fit.plan.varying[0])
        unlike = [n for n in others if len({b.variables[n][0, 0] for b in self._blocks}) > 1]
        return [*unlike, *self.fit.unlike_inputs(self._blocks[0].cohort)]

    @property
    def notes(self) -> list[str]:
        notes, of = [], f" of {quoted(self.group)}" if self.group else ""
        if self._blocks and self._unlike:
            label = quoted(self.fit.plan.subjects[self._middling.group].label)
            columns = listed([quoted(name) for name in self._unlike])
            notes.append(f"The population's curve{of} is for the {columns} of subject {label}.")
        if len(self._drawn) < len(self._blocks) and (self.fit.plan.layout.random or self._unlike):
            notes.append(
                f"{len(self._drawn)} of the {len(self._blocks):,} subjects{of} have lines."
            )
        return notes
