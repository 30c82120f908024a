"""Make a table of the spectrum that is chosen among those of a JCAMP-DX file."""

from collections.abc import Sequence

from fitq.solver.errors import InputError
from fitq.tables.errors import quoted
from fitq.tables.jcamp import Spectrum
from fitq.tables.names import tidy_name
from fitq.tables.options import ReadOptions
from fitq.tables.outline import ROWS_SHOWN, Outline, choose_table, first_rows, notes_on_others
from fitq.tables.table import Layout, Table

_NOT_FOR_JCAMP = ("delimiter", "header_line", "transpose")


def table_of_spectra(spectra: Sequence[Spectrum], options: ReadOptions, encoding: str) -> Table:
    for option in _NOT_FOR_JCAMP:
        if getattr(options, option):
            message = f"The file is JCAMP-DX, which gives its own layout. Leave out {option}."
            raise InputError(f"file.{option}", message)
    outlines = [
        Outline(
            number=number,
            title=tidy_name(spectrum.title) or None,
            first_line=spectrum.first_line,
            last_line=spectrum.last_line,
            rows=len(spectrum.lines),
            width=len(spectrum.columns),
            columns=tuple(spectrum.columns),
            first_rows=first_rows(
                [f"{value:.12g}" for value in column[:ROWS_SHOWN]]
                for column in spectrum.columns.values()
            ),
        )
        for number, spectrum in enumerate(spectra, 1)
    ]
    outline = choose_table(outlines, range(len(spectra)), options.table)
    spectrum = spectra[outline.number - 1]
    units = [
        f"The unit of {name} is {quoted(unit)}." for name, unit in spectrum.units.items() if unit
    ]
    layout = Layout(
        encoding=encoding,
        delimiter=None,
        decimal="point",
        sheet=None,
        header_line=0,
        table=outline.number,
        last_line=outline.last_line,
        transpose=False,
        rows=outline.rows,
        notes=(*notes_on_others(outlines, outline), *units),
        tables=tuple(outlines),
    )
    return Table(spectrum.columns, layout, spectrum.lines, flaws={}, offsets={})
