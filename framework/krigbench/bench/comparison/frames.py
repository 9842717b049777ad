"""Any frame of results, checked and brought into one form."""

import json
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from krigbench.bench.output.resuming import read_code
from krigbench.data.errors import InputError, listing

Results: TypeAlias = pd.DataFrame | Iterable[Mapping[str, object]]
Cell = tuple[str, float]

CELL = ["setting", "n"]  # what the replicates of a comparison share
CASE = [*CELL, "seed"]  # the data that methods share
TRIAL = ["method", *CASE]
NO_SIZE = 0
NO_METHODS = ("metric", "problem", "design")  # the kinds of plugin that are no part of a method


def tidy(results: Results, factor: str | None = None) -> pd.DataFrame:
    """A copy that is indexed by position, and has `TRIAL` and `status` in every row."""
    given = _as_frame(results)
    frame = given.assign(
        method=text_of(given, "method", "predictor"),
        setting=text_of(given, "setting", "problem"),
        n=numbers(given, "n").fillna(NO_SIZE),
        status=text_of(given, "status").replace("", "ok"),
    )
    if (frame["method"] == "").any() and not factor:
        raise InputError("Every row of the results needs a method. Fill the column method.")
    frame["method"] = _with_versions(frame)
    keys = frame.filter([*TRIAL, "data", "trial"]).assign(level="")
    # In a frame made by hand, nothing but the factor's own column may tell two trials apart.
    if isinstance(factor, str) and factor in frame and factor not in TRIAL:
        levels = text_of(frame, factor)
        if levels.groupby([frame[key] for key in ("method", *CELL)]).nunique().max() > 1:
            keys["level"] = levels
    in_order = keys.groupby(["method", *CELL, "level"]).cumcount()
    frame["seed"] = (
        frame["seed"].where(frame["seed"].notna(), in_order) if "seed" in frame else in_order
    )
    _check_same_data(keys.assign(seed=frame["seed"]))
    return frame


def versions_of(frame: pd.DataFrame) -> pd.DataFrame:
    """By entry of the column `code`: which version, from 1, of each plugin that has several."""
    entries = {text: read_code(text) for text in text_of(frame, "code").unique()}
    digests = pd.DataFrame(list(entries.values()), list(entries), dtype=object)
    found = {}
    for label, own in digests.items():
        known = {former: each for each in own.dropna() for former in each.split(".")[1:]}
        codes = own.map(lambda each, known=known: known.get(each, each).split(".")[0], "ignore")
        if codes.nunique() > 1:
            found[label] = codes.factorize()[0] + 1
    return pd.DataFrame(found, digests.index)


def _with_versions(frame: pd.DataFrame) -> pd.Series:
    """Two versions of a plugin make two methods."""
    methods, versions = frame["method"], versions_of(frame)
    own = versions[[label for label in versions if label.split()[0] not in NO_METHODS]]
    if own.empty:
        return methods
    marks = own.apply(lambda row: ".".join(map(str, row[row > 0])), axis=1)
    marks = text_of(frame, "code").map(marks)
    return methods.mask(marks != "", methods + " version=" + marks)


def numbers(frame: pd.DataFrame, column: str) -> pd.Series:
    """A column's finite values. All else is NaN, as is a column that the frame lacks."""
    if column not in frame:
        return pd.Series(np.nan, frame.index)
    values = pd.to_numeric(frame[column].astype(object), errors="coerce").astype(float)
    return values.where(np.isfinite(values))


def listed(entry: object) -> list[Any]:
    """An entry that is a list, or the JSON text of one. All else is an empty list."""
    try:
        entry = json.loads(entry) if isinstance(entry, str) else entry
    except ValueError:
        return []
    return list(entry) if isinstance(entry, Iterable) else []


def cell_name(cell: Cell) -> str:
    setting, n = cell
    return ", ".join(filter(None, [setting, f"n={n:.10g}" if n != NO_SIZE else ""])) or "all trials"


def problems_of(settings: pd.Index) -> pd.Index:
    """Settings that differ only in design, test set, noise or component are one problem."""
    return settings.str.replace(r", .*| noise=\S+|:pc\d+", "", regex=True)


def _as_frame(results: Results) -> pd.DataFrame:
    try:
        frame = results if isinstance(results, pd.DataFrame) else pd.DataFrame(results)
    except (TypeError, ValueError):
        raise InputError(
            f"Results must be a data frame; got {type(results).__name__}. "
            "Pass what kb.sweep returns, or pandas.read_csv of a results.csv."
        ) from None
    if frame.empty:
        raise InputError("There are no trials to compare. Check the filter, or the folder.")
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"The results have two columns named {twice!r}. Drop one.")
    indexed = [name for name in frame.index.names if name in TRIAL and name not in frame]
    return (frame.reset_index(indexed) if indexed else frame).reset_index(drop=True)


def text_of(frame: pd.DataFrame, *columns: str) -> pd.Series:
    """In each row, the first of these columns that is filled."""
    text = pd.Series("", frame.index, dtype=object)
    for column in reversed([name for name in columns if name in frame]):
        values = frame[column].astype(object)
        text = values.where(values.notna(), text)
    return text.astype(str)


def _check_same_data(frame: pd.DataFrame) -> None:
    checks = [(frame, [*CASE, "level"], "data")]
    if "trial" in frame:  # without a digest of the data, that of the trial tells within a method
        checks.append((frame[text_of(frame, "data") == ""], [*TRIAL, "level"], "trial"))
    for rows, keys, column in checks:
        known = rows[text_of(rows, column) != ""]
        if known.empty:
            continue
        versions = known.groupby(keys, sort=False)[column].nunique()
        clashes = versions[versions > 1].reset_index()[CELL].drop_duplicates()
        if len(clashes):
            where = listing((f"“{cell_name(cell)}”" for cell in clashes.itertuples(index=False)), 3)
            raise InputError(
                f"Trials of {where} have the same seed but different data, so they cannot be "
                "compared. The table or function changed between the runs: run one side again."
            )
