"""Users' tables: read as people save them, written so that a spreadsheet opens them safely."""

from krigbench.data.tables.naming import Names
from krigbench.data.tables.points import PointsFile, read_points
from krigbench.data.tables.ranges import read_ranges
from krigbench.data.tables.reading import read_table
from krigbench.data.tables.runs import read_runs
from krigbench.data.tables.table import TableFile
from krigbench.data.tables.writing import unescape_cell, write_csv

__all__ = [
    "Names",
    "PointsFile",
    "TableFile",
    "read_points",
    "read_ranges",
    "read_runs",
    "read_table",
    "unescape_cell",
    "write_csv",
]
