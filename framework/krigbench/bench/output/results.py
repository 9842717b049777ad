"""results.csv: a row for each trial."""

import json
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from krigbench.bench.plan.labels import as_text
from krigbench.bench.trials.trial import Row
from krigbench.data.errors import InputError
from krigbench.plugin import registry
from krigbench.tables import unescape_cell, write_csv

if TYPE_CHECKING:
    import pandas as pd

NAME = "results.csv"
_ROWS_IN_A_PART = 5000
FIRST_COLUMNS = (
    *("predictor", "problem", "design", "n", "seed", "status"),
    *("aee", "rmspe", "cvpe", "coverage95", "fit_seconds"),
)
NEXT_COLUMNS = ("method", "setting", "reason", "scored_on", "predict_seconds", "n_terms", "terms")
LISTS = ("terms", "theta_hat", "cvpe_path", "error_quantiles", "regret_path")
TEXT = (
    "predictor",
    "problem",
    "design",
    "status",
    "method",
    "setting",
    "reason",
    "scored_on",
    "trial",
    "target",
    "data",
    "machine",
    "training_set",
    "code",
)


def write_results(folder: Path, rows: Callable[[], Iterable[Row]], name: str = NAME) -> None:
    """`rows` is called twice, so that they need never be in memory all at once."""
    columns = dict.fromkeys([*FIRST_COLUMNS, *NEXT_COLUMNS, *registry.plugins("metric")])
    for row in rows():
        columns.update(dict.fromkeys(row))
    cells = (
        [
            as_text(value) if isinstance(value, list | dict) else value
            for value in map(row.get, columns)
        ]
        for row in rows()
    )
    write_csv(folder / name, columns, cells)


def read_frame(path: Path, for_report: bool = False) -> "pd.DataFrame":
    """The file's columns, with blanks as NaN and lists as their JSON text.

    `for_report` saves memory: it reads in parts, and without the lists that no report shows.
    """
    import pandas as pd

    # From 3.1 on, pandas reads every digit without being asked, and warns if it is.
    is_older = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
    exact = {"float_precision": "round_trip"} if is_older else {}
    parts = pd.read_csv(
        path,
        encoding="utf-8-sig",
        dtype=dict.fromkeys((*TEXT, *LISTS), str),
        keep_default_na=False,  # a method or a response may be called "NA"
        na_values=[""],
        low_memory=False,
        usecols=(lambda name: name not in ("theta_hat", "cvpe_path")) if for_report else None,
        chunksize=_ROWS_IN_A_PART if for_report else None,
        iterator=True,
        **exact,
    )
    with parts:
        return pd.concat(map(_unescaped, parts), ignore_index=True)


def _unescaped(frame: "pd.DataFrame") -> "pd.DataFrame":
    for name in frame.select_dtypes(exclude=["number", "bool"]):
        frame[name] = frame[name].map(lambda c: unescape_cell(c) if isinstance(c, str) else c)
    return frame


def read_results(path: Path) -> list[Row]:
    """Each row as it was written: with its lists, and without its blanks."""
    try:
        frame = read_frame(path)
        if missing := {*FIRST_COLUMNS, "method", "setting"} - {*frame}:
            raise ValueError(f"it has no column {min(missing)!r}")
        if frame.empty:
            raise ValueError("it has no rows")
        rows = frame.astype(object).where(frame.notna(), None).to_dict("records")
        return [_completed(row) for row in rows]
    except (OSError, ValueError, KeyError) as error:
        raise InputError(
            f"Cannot read results from {path} ({error}). Name the folder of a run or a sweep; "
            "the command that made it, with resume=true, writes the file again."
        ) from None


def parse_row(cells: dict[str, str]) -> Row:
    """Text cells as the values that they were written from."""
    row: Row = dict(cells)
    for key in cells.keys() - TEXT:
        with suppress(ValueError):
            row[key] = float(cells[key])
    return _completed(row)


def _completed(cells: Row) -> Row:
    row = {key: value for key, value in cells.items() if value is not None}
    row |= {key: json.loads(row[key]) for key in LISTS if key in row}
    for key in ("status", "method", "setting"):
        if key not in row:
            raise ValueError(f"a row has no {key}")
    return row | {key: int(row[key]) for key in ("n", "seed")}
