"""The options for reading a file, in a spec and in a query, and the account of how it was read."""

from typing import Any

from marshmallow import Schema, fields

from fitq.service.schemas.fields import Either, Flag, Shape, Text, Whole, optional, reported

_ABOUT = {
    "delimiter": "What separates columns: comma, semicolon, tab, pipe or space.",
    "decimal": "The decimal mark: point or comma.",
    "date_order": "The order of day, month and year in dates: dmy, mdy or ymd.",
    "encoding": "The text encoding, such as utf-8 or windows-1252.",
    "sheet": "The sheet of a workbook, by name or counted from 1.",
    "header_line": "The line that names the columns, from 1; 0 if none does.",
    "table": "Which of the file's tables, from 1.",
    "last_line": "The last line to read, from 1.",
    "transpose": "Whether each variable has a row instead of a column.",
    "clock": "What the first part of a time such as 12:30 counts: hours or minutes.",
    "hidden": "What to do with the rows that a workbook hides: read or skip.",
}


class FileOptionsSchema(Shape):
    """How to read a file. Each is detected unless given."""

    delimiter = Text(**optional(_ABOUT["delimiter"]))
    decimal = Text(**optional(_ABOUT["decimal"]))
    date_order = Text(**optional(_ABOUT["date_order"]))
    encoding = Text(**optional(_ABOUT["encoding"]))
    sheet = Either(
        "a sheet's name or number", {str: Text(), float: Whole()}, **optional(_ABOUT["sheet"])
    )
    header_line = Whole(**optional(_ABOUT["header_line"]))
    table = Whole(**optional(_ABOUT["table"]))
    last_line = Whole(**optional(_ABOUT["last_line"]))
    transpose = Flag(**optional(_ABOUT["transpose"]))
    clock = Text(**optional(_ABOUT["clock"]))
    hidden = Text(**optional(_ABOUT["hidden"]))


def _in_query(name: str, invalid: str | None = None) -> dict[str, Any]:
    about = _ABOUT[name]
    return {
        "metadata": {"description": f"With a file: {about[0].lower()}{about[1:]}"},
        "error_messages": {"invalid": f"This must be {invalid}."} if invalid else {},
    }


class FileOptionsQuery(Shape):
    """The same options in a query string, where every value arrives as text."""

    delimiter = Text(**_in_query("delimiter"))
    decimal = Text(**_in_query("decimal"))
    date_order = Text(**_in_query("date_order"))
    encoding = Text(**_in_query("encoding"))
    sheet = Text(**_in_query("sheet"))
    header_line = fields.Integer(**_in_query("header_line", "a whole number"))
    table = fields.Integer(**_in_query("table", "a whole number"))
    last_line = fields.Integer(**_in_query("last_line", "a whole number"))
    transpose = fields.Boolean(**_in_query("transpose", "true or false"))
    clock = Text(**_in_query("clock"))
    hidden = Text(**_in_query("hidden"))


class TableOutlineSchema(Schema):
    """One table of a file."""

    number = fields.Integer(**reported("The value of `table` that chooses it."))
    title = fields.String(**reported(null=True))
    first_line = fields.Integer(**reported())
    last_line = fields.Integer(**reported())
    rows = fields.Integer(**reported())
    width = fields.Integer(**reported("The number of its columns."))
    columns = fields.List(fields.String(), **reported("The names of its first columns."))
    first_rows = fields.List(
        fields.List(fields.String()), **reported("Their first cells, as they are written.")
    )


class FileLayoutSchema(Schema):
    """How an uploaded file was read."""

    encoding = fields.String(**reported(null=True))
    delimiter = fields.String(**reported(null=True))
    decimal = fields.String(**reported())
    sheet = fields.String(**reported(null=True))
    header_line = fields.Integer(**reported("The line that names the columns; 0 if none does."))
    table = fields.Integer(**reported("The table that was read, from 1."))
    last_line = fields.Integer(**reported("The line on which it ends."))
    transpose = fields.Boolean(**reported("Whether it ran across."))
    rows = fields.Integer(**reported())
    notes = fields.List(fields.String(), **reported("What was skipped or interpreted."))
    tables = fields.List(fields.Nested(TableOutlineSchema), **reported("All that were found."))
    sheets = fields.List(fields.String(), **reported("All the sheets of a workbook."))
