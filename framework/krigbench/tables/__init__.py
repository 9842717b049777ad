"""Users' tables: read as people save them, written so that a spreadsheet opens them safely."""

from krigbench.tables.points import Points, read_points
from krigbench.tables.ranges import read_ranges
from krigbench.tables.reading import read_table
from krigbench.tables.table import Table
from krigbench.tables.writing import unescape_cell, write_csv

__all__ = [
    "Points",
    "Table",
    "read_points",
    "read_ranges",
    "read_table",
    "unescape_cell",
    "write_csv",
]
