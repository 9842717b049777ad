"""Users' tables: read as people save them, written so that a spreadsheet opens them safely."""

from krigbench.tables.points import PointsFile, read_points
from krigbench.tables.ranges import read_ranges
from krigbench.tables.reading import read_table
from krigbench.tables.runs.columns import Names
from krigbench.tables.runs.problems import read_runs
from krigbench.tables.table import TableFile
from krigbench.tables.writing import unescape_cell, write_csv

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
