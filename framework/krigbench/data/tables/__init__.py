"""Users' tables: read as people save them, written so that a spreadsheet opens them safely."""

from krigbench.data.tables.points import Points, read_points
from krigbench.data.tables.ranges import read_ranges
from krigbench.data.tables.reading import read_table
from krigbench.data.tables.table import Table
from krigbench.data.tables.writing import unescape_cell, write_csv

__all__ = [
    "Points",
    "Table",
    "read_points",
    "read_ranges",
    "read_table",
    "unescape_cell",
    "write_csv",
]
