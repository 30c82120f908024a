"""Read a table from a file as people save it: delimited text or a workbook."""

from service.tables.errors import TableTooLarge
from service.tables.options import DATE_ORDERS, DECIMALS, DELIMITERS, ReadOptions
from service.tables.reader import read_table
from service.tables.table import Layout, Table

__all__ = [
    "DATE_ORDERS",
    "DECIMALS",
    "DELIMITERS",
    "Layout",
    "ReadOptions",
    "Table",
    "TableTooLarge",
    "read_table",
]
