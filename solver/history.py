"""Every trial step of one fit or of many, kept as arrays and made into objects on request."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from enum import IntEnum
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from fitq.solver.arrays import Array, Floats, Indices, Mask, every, filled, once_if_alike, plain

MOST_ENTRIES = 10_000
"""A longer history of one fit is thinned."""

_MOST_BATCH_ENTRIES = 250_000
_MOST_DEFERRED = 50
_WIDEST_STRIDE = 1 << 30
_FIGURES = ("cost", "gradient_norm", "step_norm", "damping", "trust_radius", "gain_ratio")


class StepKind(IntEnum):
    """The numbers are stored, and so never change."""

    START = 0
    LM = 1
    QN = 2
    GN = 3
    GD = 4
    SGD = 5


class Frame(NamedTuple):
    """Entries of a history, one a row. A single number stands for a whole column."""

    member: Indices
    iteration: Indices
    step: Array | int
    accepted: Mask | bool
    parameters: Floats
    trial: Floats
    cost: Floats
    gradient_norm: Floats
    step_norm: Floats | float = math.nan
    damping: Floats | float = math.nan
    trust_radius: Floats | float = math.nan
    gain_ratio: Floats | float = math.nan

    def select(self, rows: Indices) -> "Frame":
        return Frame._make(c[rows] if isinstance(c, np.ndarray) else c for c in self)


def _join(frames: Sequence[Frame]) -> Frame:
    sizes = [len(frame.member) for frame in frames]
    return Frame._make(_column(cells, sizes) for cells in zip(*frames, strict=True))


def _column(cells: Sequence[Any], sizes: list[int]) -> Array:
    whole = [isinstance(each, np.ndarray) for each in cells]
    if all(whole):
        return np.concatenate(cells)
    if not any(whole):
        return np.array(cells).repeat(sizes)
    parts = zip(cells, whole, sizes, strict=True)
    return np.concatenate([each if full else filled(size, each) for each, full, size in parts])


class Trace:
    """Collects frames as the loop runs. A member's history begins at its latest start."""

    def __init__(
        self, members: int = 1, frames: Sequence[Frame] = (), kept: Indices | None = None
    ) -> None:
        """`kept` has the positions of the parameters to record, unless that is all of them."""
        self._frames, self._kept = list(frames), kept
        self._deferred: list[Callable[[], Frame]] = []
        self._room = min(MOST_ENTRIES * members, max(_MOST_BATCH_ENTRIES, 50 * members))
        self._entries = 0
        self._stride = 1

    @property
    def frames(self) -> list[Frame]:
        self._catch_up()
        return self._frames

    def add(self, frame: Frame) -> None:
        self._catch_up()
        if (kept := self._kept) is not None:
            frame = frame._replace(parameters=frame.parameters[:, kept], trial=frame.trial[:, kept])
        self._frames.append(frame)
        self._entries += len(frame.member)
        if self._is_over(1.0):
            self._thin()

    def defer(self, frame: Callable[[], Frame]) -> None:
        """Add a frame that is made only when it is needed. Many a history is never read."""
        self._deferred.append(frame)
        if len(self._deferred) > _MOST_DEFERRED or self._kept is not None:
            self._catch_up()

    def _catch_up(self) -> None:
        if self._deferred:
            deferred, self._deferred = self._deferred, []
            with np.errstate(all="ignore"):
                for frame in deferred:
                    self.add(frame())

    def adopt(self, other: "Trace", members: Indices) -> None:
        """Take over the history of each member `i` of `other` as `members[i]`, unless negative."""
        numbers: Array = members.astype(np.int32)  # Histories are most of a batch's memory.
        for frame in other.frames:
            whole = len(frame.member) == len(numbers) and every(np.diff(frame.member) > 0)
            renamed = frame._replace(
                member=numbers if whole else numbers[frame.member],
                iteration=once_if_alike(frame.iteration.astype(np.int32, copy=False)),
                parameters=once_if_alike(frame.parameters),
                trial=once_if_alike(frame.trial),
            )
            wanted = renamed.member >= 0
            self.frames.append(renamed if wanted.all() else renamed.select(np.flatnonzero(wanted)))

    def table(self) -> Frame:
        """All entries in one frame, in the order of their recording."""
        return _join(self.frames)

    def history(self, member: int, names: Sequence[str]) -> "History":
        """Give one member's history as it now stands. If it is all deferred, it stays so."""
        if self._frames:
            return History(names, entries_of(member, self.frames))
        deferred = self._deferred.copy()
        return History(names, lambda: entries_of(member, (frame() for frame in deferred)))

    def _thin(self) -> None:
        """Keep every few iterations, and each member's last, so that half of the room is free."""
        self._keep_strides()
        while self._is_over(0.5) and self._stride < _WIDEST_STRIDE:
            self._stride *= 2
            self._keep_strides()

    def _is_over(self, share: float) -> bool:
        return self._entries > share * self._room or len(self._frames) > share * MOST_ENTRIES

    def _keep_strides(self) -> None:
        kept = []
        for frame, following in pairwise(self.frames):
            wanted = frame.iteration % self._stride == 0
            if not np.array_equal(frame.member, following.member):
                last = np.diff(frame.member, append=-1) != 0
                wanted |= last & ~np.isin(frame.member, following.member)
            if wanted.any():
                kept.append(frame if wanted.all() else frame.select(np.flatnonzero(wanted)))
        self._frames = [*kept, self.frames[-1]]
        self._entries = sum(len(frame.member) for frame in self.frames)


@np.errstate(all="ignore")
def entries_of(member: int, frames: Iterable[Frame]) -> Frame | None:
    """Join the entries of a member, from its latest start."""
    own = []
    for frame in frames:
        if len(rows := (frame.member == member).nonzero()[0]):
            own.append(frame if len(rows) == len(frame.member) else frame.select(rows))
    if not own:
        return None
    table = _join(own)
    first = np.flatnonzero(table.iteration == 0)[-1]
    return table.select(np.arange(first, len(table.member))) if first else table


class History:
    """The iterations of one fit: a sequence of dictionaries, number 0 being the start."""

    def __init__(
        self, names: Sequence[str], table: Frame | Callable[[], Frame | None] | None
    ) -> None:
        """A function may stand for a short table, which is then made when it is first read."""
        self._names = tuple(names)
        self._source = table

    @cached_property
    def _table(self) -> Frame | None:
        return self._source() if callable(self._source) else self._source

    def __len__(self) -> int:
        return 0 if self._table is None else len(self._table.member)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return iter(self.entries())

    def __getitem__(self, index: int | slice) -> Any:
        if isinstance(index, slice):
            return self.entries()[index]
        position = range(len(self))[index]
        return self.entries(position, position + 1)[0]

    @property
    def thinned(self) -> bool:
        """Whether iterations are left out."""
        return isinstance(self._source, Frame) and int(self._source.iteration[-1]) >= len(self)

    def entries(self, start: int = 0, stop: int | None = None) -> list[dict[str, Any]]:
        """A range of iterations as JSON, with `None` for what is undefined or not finite."""
        if self._table is None:
            return []
        part = self._table.select(np.arange(len(self))[start:stop])._asdict()
        cells = {name: plain(column) for name, column in part.items()}
        return [
            {
                "iteration": cells["iteration"][row],
                "step": StepKind(cells["step"][row]).name.lower(),
                "accepted": bool(cells["accepted"][row]),
                "parameters": dict(zip(self._names, cells["parameters"][row], strict=True)),
                "trial": dict(zip(self._names, cells["trial"][row], strict=True)),
                **{name: cells[name][row] for name in _FIGURES},
            }
            for row in range(len(part["member"]))
        ]

    def to_arrays(self) -> dict[str, Array]:
        """The stored form."""
        columns = {} if self._table is None else self._table._asdict()
        return {"names": np.array(self._names, dtype=object), **columns}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> "History":
        table = Frame._make(arrays[name] for name in Frame._fields) if "member" in arrays else None
        return cls(arrays["names"].tolist(), table)
