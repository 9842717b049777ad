"""From the files as their authors saved them to one frame, with a row for each run."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from pandas import DataFrame

Paths = Sequence[Path]


def side_by_side(paths: Paths, **options: Any) -> "DataFrame":
    import pandas as pd

    return pd.concat([_text(path, **options) for path in paths], axis=1)


def stacked(paths: Paths, **options: Any) -> "DataFrame":
    import pandas as pd

    return pd.concat([_text(path, **options) for path in paths])


def matched(paths: Paths, on: Sequence[str]) -> "DataFrame":
    """The runs that both files hold. Their rows are out of step, and begin with a row number."""
    first, second = (_text(path).iloc[:, 1:] for path in paths)
    return first.merge(second, on=list(on))


def pivoted(
    paths: Paths, run: Sequence[str], across: str, value: str, at: Sequence[float]
) -> "DataFrame":
    """From a row for each run and time, the runs that reach all the times `at`."""
    wide = _text(paths[0]).pivot_table(value, list(run), across)
    nearest = [np.abs(wide.columns.to_numpy() - time).argmin() for time in at]
    return wide.iloc[:, nearest].dropna().reset_index()


def runs_in_columns(paths: Paths) -> "DataFrame":
    """A design, and then files of results that have a column for each run."""
    design, *results = map(np.loadtxt, paths)
    return _joined(design, *(each.T for each in results))


def arrays(paths: Paths, names: Sequence[str]) -> "DataFrame":
    with np.load(paths[0]) as archive:
        return _joined(*(archive[name] for name in names))


def sheets(paths: Paths) -> "DataFrame":
    import pandas as pd

    found = pd.read_excel(paths[0], sheet_name=None, engine="calamine").values()
    return _joined(np.vstack([sheet.to_numpy(float) for sheet in found if len(sheet)]))


def r_table(paths: Paths, name: str) -> "DataFrame":
    found = _r_objects(paths[0])[name]
    return found.to_pandas() if hasattr(found, "to_pandas") else found  # a matrix, or a frame


def r_series(paths: Paths) -> "DataFrame":
    """The R package stilt keeps the inputs and the time series in a list each."""
    (inputs,), (series,) = (_r_objects(path).values() for path in paths)
    return _joined(inputs["par"].T, series["out"].T)


def _text(
    path: Path, sep: str = ",", comment: str | None = None, headed: bool = True
) -> "DataFrame":
    import pandas as pd

    header = 0 if headed else None
    return pd.read_csv(path, sep=sep, comment=comment, header=header, engine="python")


def _joined(*parts: Any) -> "DataFrame":
    import pandas as pd

    return pd.DataFrame(np.column_stack(parts))


def _r_objects(path: Path) -> dict[str, Any]:
    import rdata

    with warnings.catch_warnings(action="ignore"):  # of R classes that no recipe uses
        return rdata.read_rda(path)
