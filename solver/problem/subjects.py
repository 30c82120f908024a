"""The subjects of a fit. Each becomes a data set of its own, within one of the user's groups."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fitq.solver.arrays import Indices, Mask, indices
from fitq.solver.columns import read_labels
from fitq.solver.errors import InputError
from fitq.solver.naming import listed, quoted
from fitq.solver.problem.inputs import LABEL
from fitq.solver.problem.plans import Plan, Rows, Subject

_MOST_SUBJECTS = 10_000


class Subjects(NamedTuple):
    """The column of subjects: its labels, and the number of each row's, or -1 for none."""

    key: str
    """Its name among a block's labels."""
    labels: list[str]
    codes: Indices

    @classmethod
    def of(cls, plan: Plan) -> "Subjects":
        (name,) = plan.model.roles.subject
        labels, codes = read_labels(name, plan.request.data[name])
        if not 0 < len(labels) <= _MOST_SUBJECTS:
            message = f"Column {quoted(name)} must name from 1 to {_MOST_SUBJECTS:,} subjects"
            raise InputError("columns.subject", f"{message}, not {len(labels):,}.")
        return cls(LABEL + name, labels, codes)

    def check_nested(self, groups: dict[str | None, Indices]) -> None:
        """Refuse a subject that has rows in two of these groups."""
        homes: dict[int, str | None] = {}
        for group, rows in groups.items():
            for code in np.unique(self.codes[rows]).tolist():
                if code >= 0 and homes.setdefault(code, group) != group:
                    both = listed([quoted(homes[code]), quoted(group)])
                    message = (
                        f"Subject {quoted(self.labels[code])} is in the groups {both}, but must "
                        "lie within one. If these are two subjects, give each its own label. If it "
                        "had both treatments, write the treatment into the model instead."
                    )
                    raise InputError("columns.subject", message)

    def parts(self, rows: Indices, kept: Mask, apart: bool) -> list[Indices]:
        """Give the places among some rows of the subjects that have a row `kept`, or of each."""
        codes = self.codes[rows]
        places = np.flatnonzero(np.isin(codes, codes[kept]) & (codes >= 0))
        return [places[run] for _, run in _runs(codes[places])] if apart else [places]

    def split(self, used: Rows, left_out: Rows) -> tuple[Rows, Rows, tuple[Subject, ...]]:
        """Give each subject blocks of its own. Only one with a row that is used has a number."""
        homes = {
            int(code): block.group
            for block in used.blocks
            for code in np.unique(block.labels[self.key]).tolist()
        }
        numbers = {code: number for number, code in enumerate(homes)}

        def apart(rows: Rows) -> Rows:
            pieces = [
                (numbers[code], whole, run)
                for whole, block in enumerate(rows.blocks)
                for code, run in _runs(block.labels[self.key][0].astype(np.intp))
                if code in numbers
            ]
            found, numbered = Rows([], [], []), list(map(indices, rows.numbers))
            for number, whole, run in sorted(pieces, key=lambda piece: piece[0]):
                block = rows.blocks[whole]
                own = slice(run[0], run[-1] + 1) if run[-1] - run[0] < len(run) else run
                found.blocks.append(
                    block.select(slice(None), own, group=number, parent=block.group)
                )
                found.numbers.append(numbered[whole][own])
                found.columns.extend(each[own] for each in rows.columns[whole : whole + 1])
            return found

        subjects = tuple(Subject(self.labels[code], group) for code, group in homes.items())
        return apart(used), apart(left_out), subjects


def _runs(codes: Indices) -> Iterator[tuple[int, Indices]]:
    """Yield each code with the places that have it."""
    order = np.argsort(codes, kind="stable")
    distinct, firsts = np.unique(codes[order], return_index=True)
    ends = [*firsts.tolist(), len(order)]
    return ((code, order[ends[n] : ends[n + 1]]) for n, code in enumerate(distinct.tolist()))
