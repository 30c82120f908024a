"""Read a command's files: a JSON request, a table, or several tables as one."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

import click
import numpy as np

from fitq.service.cli.exits import BadInput
from fitq.service.settings import Settings
from fitq.solver.arrays import Array
from fitq.solver.errors import InputError
from fitq.solver.naming import listed, quoted
from fitq.tables import ReadOptions, Table, read_table

FILE_COLUMN = "file"
_JSON_OBJECT = re.compile(rb'(\xef\xbb\xbf)?\s*\{\s*"')


def source_name(path: str) -> str:
    return "<stdin>" if path == "-" else click.format_filename(path)


def content_of(path: str, settings: Settings) -> bytes:
    """One byte past the limit is read, so that the table's reader can refuse the file."""
    with click.open_file(path, "rb") as file:
        return bytes(file.read(settings.max_body_bytes + 1))


def request_in(content: bytes, settings: Settings) -> dict[str, Any] | None:
    """None if the file is not JSON."""
    if not _JSON_OBJECT.match(content) or len(content) > settings.max_body_bytes:
        return None
    try:
        return dict(json.loads(content))
    except (ValueError, RecursionError) as error:
        raise BadInput(f"The file is not valid JSON: {error}.") from None


def table_in(content: bytes, body: Mapping[str, Any], settings: Settings) -> Table:
    return read_table(
        content,
        ReadOptions(**body.get("file", {})),
        max_bytes=settings.max_body_bytes,
        max_values=settings.limits.values,
        group=body.get("columns", {}).get("group"),
    )


def joined(tables: Mapping[str, Table]) -> dict[str, Array]:
    """The tables of these files end to end, with a column that names each row's file."""
    (name, first), *_ = tables.items()
    if FILE_COLUMN in first:
        raise BadInput(f"--join adds a column {quoted(FILE_COLUMN)}, and {name} already has one.")
    for other, table in tables.items():
        if table.keys() != first.keys():
            odd = listed([quoted(each) for each in sorted(table.keys() ^ first.keys())])
            raise BadInput(
                f"--join needs the same columns, but {name} and {other} differ in {odd}."
            )
        for column in (each for each in first if table[each].dtype != first[each].dtype):
            flawed = [each for each in (name, other) if column in tables[each].flaws]
            if flawed:
                raise BadInput(f"{flawed[0]}: {tables[flawed[0]].refusal(column).message}")
            raise BadInput(
                f"Column {quoted(column)} is of one kind in {name}, and another in {other}."
            )
    rows = [table.layout.rows for table in tables.values()]
    columns = {each: np.concatenate([table[each] for table in tables.values()]) for each in first}
    return columns | {FILE_COLUMN: np.array(list(tables), dtype=object).repeat(rows)}


def tables_in(
    paths: Sequence[str], body: Mapping[str, Any], settings: Settings
) -> dict[str, Table]:
    """By the name of each file, which a refusal begins with."""
    tables = {}
    for path in paths:
        try:
            tables[source_name(path)] = table_in(content_of(path, settings), body, settings)
        except InputError as error:
            raise BadInput(f"{source_name(path)}: {error.message}") from None
    return tables
