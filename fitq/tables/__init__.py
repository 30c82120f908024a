"""Read a table from a file as people and instruments save it: text, a workbook or JCAMP-DX."""

from fitq.tables.errors import TableTooLarge
from fitq.tables.options import CLOCKS, DATE_ORDERS, DECIMALS, DELIMITERS, HIDDEN_ROWS, ReadOptions
from fitq.tables.reader import read_table
from fitq.tables.table import ChooseTable, Layout, Outline, Table

__all__ = [
    "CLOCKS",
    "DATE_ORDERS",
    "DECIMALS",
    "DELIMITERS",
    "HIDDEN_ROWS",
    "ChooseTable",
    "Layout",
    "Outline",
    "ReadOptions",
    "Table",
    "TableTooLarge",
    "read_table",
]
