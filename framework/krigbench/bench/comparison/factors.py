"""The factors that a sweep varied, and a comparison of one of them over all the rest.

Labels say which options were set, and columns give the defaults of the others. Columns alone would
not do, since each predictor has defaults of its own.
"""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from krigbench.bench.comparison.frames import CASE, NO_SIZE, numbers, text_of
from krigbench.bench.plan.trials import FIT_KEYS
from krigbench.data.errors import InputError, listing, unknown

Parts = dict[str, str]  # a label's words, by the key that each stands for

UNSET = "none"
_OPTION = re.compile(r" (?=[\w.]+=)")
_OF_A_SETTING: dict[re.Pattern[str], Callable[..., Parts]] = {
    re.compile(r"(add_noise|spoil|initial)=(.*)"): lambda key, value: {key: value},
    re.compile(r"(\w+) test of (\d+)"): lambda name, size: {"test": name, "test.size": size},
    re.compile(r"(\d+) folds"): lambda count: {"folds": count},
}
_LEADING = ("acquisition", "sampler")  # kinds that come before the predictor in a label
_NAMED_ALONE = (*_LEADING, "predictor", "problem", "design")


def factors_of(frame: pd.DataFrame) -> pd.DataFrame:
    """For each trial, a number for the level of each factor that varies. `problem` is always there.

    A problem's options and its test set are part of the problem.
    """
    settings, methods = (_levels(frame, side)[1] for side in ("setting", "method"))
    own = [key for key in settings if key.split(".")[0] in ("problem", "test", "folds")]
    problems = settings[own].fillna("").agg(" ".join, axis=1).rename("problem")
    tables = {
        "setting": pd.concat([problems, settings.drop(columns=own)], axis=1),
        "method": methods,
    }
    found = {
        key: table[key].factorize()[0][table.index.get_indexer(frame[side])]
        for side, table in tables.items()
        for key in table
    }
    found["n"] = _sizes(frame).factorize()[0]
    kept = {key: codes for key, codes in found.items() if key == "problem" or np.ptp(codes)}
    return pd.DataFrame(kept, frame.index)


def recast(frame: pd.DataFrame, factor: str | None) -> pd.DataFrame:
    """With the factor's levels as the methods, and all else in the settings.

    Trials that have no such option are left out.
    """
    if factor in (None, "method"):
        return _designs_as_methods(frame) if factor is None else frame
    if factor == "seed":
        raise InputError("Seeds are the replicates, so they cannot be the factor. Choose another.")
    sides = {side: _levels(frame, side) for side in ("method", "setting")}
    varied = [key for _, table in sides.values() for key in table if table[key].nunique() > 1]
    varied += ["n"] * (frame["n"].nunique() > 1)
    others = f"These results vary in {listing(varied)}." if varied else "Sweep over it."
    if not isinstance(factor, str) or factor not in [*varied, *frame]:
        raise unknown("factor", factor, varied)
    side = next((side for side, (_, table) in sides.items() if factor in table), None)
    if factor in ("n", "budget"):
        attempts = [_joined(frame, _sizes(frame), frame["method"]).assign(n=NO_SIZE)]
    elif side and factor in varied:
        names, rests = (frame[side].map(found) for found in _split(*sides[side], factor))
        apart = frame if side == "method" else frame.assign(setting=rests)
        attempts = [_joined(apart, names, rests if side == "method" else frame["method"])]
    else:
        attempts = _by_column(frame, factor)
    if attempts[0]["method"].nunique() < 2:
        raise InputError(f"All trials have the same {factor}, so it compares nothing. {others}")
    for attempt in filter(_methods_meet, attempts):
        return attempt
    raise InputError(
        f"No two trials differ in {factor} alone, so its effect cannot be told from the rest. "
        f"Sweep over it with all else the same. {others if varied else ''}".strip()
    )


def _joined(frame: pd.DataFrame, levels: pd.Series, rest: pd.Series) -> pd.DataFrame:
    setting = frame["setting"]
    if rest[levels.notna()].nunique() > 1:
        setting = (setting + ", " + rest).str.strip(", ")
    found = frame.assign(method=levels, setting=setting)
    return found[levels.notna()] if levels.isna().any() else found


def _by_column(frame: pd.DataFrame, factor: str) -> list[pd.DataFrame]:
    """A column of the user's own, whose values may be a part of the labels too."""
    levels = frame[factor].map(_text, na_action="ignore").astype(object)
    cleared = {
        side: [
            label.replace(level, "").strip(", ") if isinstance(level, str) else label
            for label, level in zip(frame[side], levels, strict=True)
        ]
        for side in ("method", "setting")
    }
    return [_joined(each, levels, each["method"]) for each in (frame, frame.assign(**cleared))]


def _split(stated: pd.DataFrame, table: pd.DataFrame, factor: str) -> tuple[Parts, Parts]:
    """For each label that has the factor: the name of its level, and the rest.

    An option of the factor's own joins the rest if all levels have the same values of it.
    Otherwise it is a part of the name of those levels in which it varies.
    """
    table = table[table[factor].notna()]
    own = [key for key in table if _owner(key) == factor or factor == table.columns[0] != "problem"]
    by_level = {key: table.groupby(factor)[key].agg(frozenset) for key in own if key != factor}
    nested = [key for key, values in by_level.items() if values.nunique() > 1]
    rest = [key for key in table if key not in (factor, *nested)]
    rest = [key for key in rest if key == "problem" or table[key].nunique(dropna=False) > 1]
    names, rests = {}, {}
    for label, row in table.to_dict("index").items():
        told = [key for key in nested if len(by_level[key][row[factor]]) > 1]
        options = _words({key: stated.loc[label, key] for key in told})
        names[label] = " ".join([row[factor], *(w.removeprefix(f"{factor}.") for w in options)])
        rests[label] = ", ".join(_words({key: row[key] for key in rest}))
    return names, rests


def _words(parts: Mapping[str, object]) -> list[str]:
    given = {key: value for key, value in parts.items() if isinstance(value, str)}
    return [value if key in _NAMED_ALONE else f"{key}={value}" for key, value in given.items()]


def _levels(frame: pd.DataFrame, side: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """By label and key: what the label states, and that with the defaults filled in."""
    rows = frame.loc[frame[side].drop_duplicates().index].set_index(side, drop=False)
    read: Callable[[Any], Parts] = _method_parts if side == "method" else _setting_parts
    records = rows.filter([side, "design", *_LEADING]).to_dict("records")
    stated = pd.DataFrame(map(read, records), rows.index, dtype=object)
    table = stated.copy()
    for key in table:
        if key in rows:
            table[key] = table[key].where(table[key].notna(), rows[key].map(_text, "ignore"))
        # A blank is a level too, for a plugin that has the option.
        owners = table.get(_owner(key), pd.Series("", table.index)).fillna("")
        table.loc[table[key].isna() & owners.isin(owners[table[key].notna()]), key] = UNSET
    return stated, table


def _owner(key: str) -> str:
    return "predictor" if key in FIT_KEYS else key.rpartition(".")[0]


def _method_parts(row: Mapping[str, Any]) -> Parts:
    kind = next((key for key in _LEADING if isinstance(row.get(key), str)), "predictor")
    return _parts(kind, row["method"])


def _setting_parts(row: Mapping[str, Any]) -> Parts:
    rest, found, options = row["setting"].rpartition(f", {row.get('design')}")
    parts = _parts("design", found[2:] + options) if found else {}
    problem, *others = (rest if found else options).split(", ")
    for text in others:
        for pattern, read in _OF_A_SETTING.items():
            if match := pattern.fullmatch(text):
                parts |= read(*match.groups())
                break
        else:
            problem += f", {text}"
    return _parts("problem", problem) | parts


def _parts(kind: str, label: str) -> Parts:
    name, *options = _OPTION.split(label)
    parts = {kind: name}
    for key, _, value in (option.partition("=") for option in options):
        if kind in (*_LEADING, "predictor") and key in ("predictor", "variance"):
            kind = key
        elif kind != "predictor" or key.split(".")[0] not in FIT_KEYS:
            key = f"{kind}.{key}"
        parts[key] = _text(value)
    return parts


def _text(value: Any) -> str:
    """The same for a label's word and a column's cell."""
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    with suppress(TypeError, ValueError):
        return f"{float(value):.15g}"
    return str(value).replace('"', "")


def _sizes(frame: pd.DataFrame) -> pd.Series:
    """As runs per input, if the settings have more in common that way."""
    per_input = frame["n"] / numbers(frame, "n_inputs").groupby(frame["setting"]).transform("max")
    if per_input.notna().all() and per_input.nunique() < frame["n"].nunique():
        return per_input.map({size: f"{size:.4g}d" for size in per_input.unique()})
    return frame["n"].map({size: _text(size) for size in frame["n"].unique()})


def _methods_meet(frame: pd.DataFrame) -> bool:
    return bool(frame.groupby(CASE, sort=False)["method"].nunique().max() > 1)


def _designs_as_methods(frame: pd.DataFrame) -> pd.DataFrame:
    """A sweep of one method over several designs is a comparison of the designs."""
    designs = text_of(frame, "design")
    if frame["method"].nunique() > 1 or (designs == "").any():
        return frame
    parts = [s.rpartition(f", {d}") for s, d in zip(frame["setting"], designs, strict=True)]
    methods = designs + [options for _, _, options in parts]
    found = frame.assign(method=methods, setting=[setting for setting, _, _ in parts])
    return found if _methods_meet(found) and all(at for _, at, _ in parts) else frame
