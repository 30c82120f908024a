"""Read a table from a file as people save it: delimited text or a workbook."""

from fitq.tables.errors import TableTooLarge
from fitq.tables.options import DATE_ORDERS, DECIMALS, DELIMITERS, ReadOptions
from fitq.tables.outline import ChooseTable, Outline
from fitq.tables.reader import read_table
from fitq.tables.table import Layout, Table

__all__ = [
    "DATE_ORDERS",
    "DECIMALS",
    "DELIMITERS",
    "ChooseTable",
    "Layout",
    "Outline",
    "ReadOptions",
    "Table",
    "TableTooLarge",
    "read_table",
]
