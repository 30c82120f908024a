"""What every kind of result can do: report, draw and save itself."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fitq.plotting.shapes import Showing
from fitq.reports import sheets
from fitq.reports.solved import Solved
from fitq.reports.text import html_report, text_report
from fitq.results.storing import Absent, saved_request
from fitq.solver.request import Request

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMAT = 1
"""The version of the JSON that `to_json` writes."""


class Result(ABC):
    kind: str

    def __init__(self, request: Request) -> None:
        self._request = request

    @property
    @abstractmethod
    def _solved(self) -> Solved: ...

    @abstractmethod
    def _contents(self) -> dict[str, Any]:
        """Give what must be saved beside the request."""

    @abstractmethod
    def _draw(self, ax: "Axes", showing: Showing) -> None: ...

    @property
    def _is_batch(self) -> bool:
        return self.kind == "batch"

    def __str__(self) -> str:
        return text_report(self._solved)

    def _repr_html_(self) -> str:
        return html_report(self._solved)

    def __reduce__(self) -> tuple[Any, ...]:
        """Travel to another process as JSON, since a result holds compiled code and closures."""
        from fitq.results.loading import from_json

        return from_json, (self.to_json(),)

    def to_frame(self) -> Any:
        """Give a fit's estimates, a batch's table or a ranking as a pandas data frame."""
        sheet = sheets.main_sheet(self._solved)
        return frame_of(sheet).set_index(next(iter(sheet)))

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        response: str | None = None,
        means: bool = False,
        components: bool | None = None,
        bands: bool = True,
    ) -> "Axes":
        """Draw on `ax`, or else on a new figure with residuals, and return the main axes.

        `means` draws replicates as means with error bars. `components` says whether to draw the
        terms of a sum or the unseen states, which by default are drawn where they help.
        """
        showing = Showing(response, means, components, bands=bands)
        if ax is not None:
            self._draw(ax, showing)
            return ax
        from matplotlib import pyplot

        from fitq.plotting.drawing import styled

        picture = self._picture(showing)
        with styled():
            figure = pyplot.figure(figsize=picture.inches)
            picture.draw(figure)
        return figure.axes[0]

    def _picture(self, showing: Showing) -> Any:
        from fitq.reports.pictures import picture_of

        if (picture := picture_of(self._evaluable, showing)) is None:
            raise ValueError("No model could be fitted, so there is nothing to draw.")
        return picture

    @property
    def _evaluable(self) -> Solved:
        """The job, for uses that evaluate its model."""
        for spec in self._request.models or filter(None, [self._request.model]):
            if spec.function is not None and isinstance(spec.function.call, Absent):
                raise spec.function.call.error(spec.function.name)
        return self._solved

    def to_json(self) -> str:
        """Give the result with its request and data, as text that `fitq.load` reads."""
        from fitq.json_text import encode_json

        _ = self._solved  # Planning records what the request meant.
        parts = {"format": FORMAT, "kind": self.kind, **self._contents()}
        return encode_json(parts | saved_request(self._request, self._is_batch)).decode()

    def save(self, path: str | PathLike[str]) -> None:
        """Write JSON for `fitq.load`, or by the name's ending a PDF, xlsx, CSV, SVG or PNG file."""
        Path(path).write_bytes(b"".join(self._written(Path(path).suffix.lower()[1:])))

    def _written(self, ending: str) -> Iterator[bytes]:
        if ending == "pdf":
            from fitq.reports.pdf import pdf_report

            yield pdf_report([self._evaluable])
        elif ending == "xlsx":
            from fitq.reports.workbook import workbook_report

            yield workbook_report([self._evaluable])
        elif ending == "csv":
            from fitq.reports.csv import csv_pieces

            yield from csv_pieces(sheets.main_sheet(self._solved))
        elif ending in ("svg", "png"):
            yield self._picture(Showing()).saved(ending)
        elif ending in ("json", ""):
            yield self.to_json().encode()
        else:
            raise ValueError("The name must end in .json, .pdf, .xlsx, .csv, .svg or .png.")


def frame_of(columns: Mapping[str, Any]) -> Any:
    try:
        import pandas
    except ImportError:
        raise ImportError("A data frame needs pandas: pip install pandas") from None
    return pandas.DataFrame(dict(columns))
