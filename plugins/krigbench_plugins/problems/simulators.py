"""A folder of runs of published simulators, which its index.json describes."""

import json
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from krigbench import InputError, Problem, register
from krigbench.plugin import Observations, check_count, read_table, unknown

_RUNS_PER_INPUT, _MOST_RUNS, _MOST_TEST_ROWS = 10, 150, 2000
_LAYOUT = (
    "It must hold NAME.csv for each simulator, and index.json: a list of entries such as "
    '{"name": "beam", "kind": "numeric", "inputs": ["a", "b"], "responses": ["y"]}.'
)


class _Entry(NamedTuple):
    name: str
    kind: str
    inputs: list[str]
    responses: list[str]


@register("problem", "simulators")
def simulators(
    *,
    data_dir: str,
    files: Sequence[str] | None = None,
    responses: int = 2,
    half: Literal["first", "second"] | None = None,
) -> list[Problem]:
    """The first `responses` of each numeric file in data_dir, or of the named `files`.

    The seed shuffles the rows. Ten for each input are fitted, but at most 150 and two thirds of
    all; up to 2,000 more are the test set. The whole file's ranges map to the unit cube.
    `half` takes every other file, to tune a method on one half and judge it on the other.
    """
    check_count("problem.responses", responses)
    folder = Path(data_dir)
    if not (folder / "index.json").is_file() and (folder / "simulators").is_dir():
        folder /= "simulators"  # so that one data_dir serves the studies too
    index = _read_index(folder)
    names = [name for name, entry in index.items() if entry.kind == "numeric"]
    names = names[half == "second" :: 2] if half else names
    for name in files or ():
        if name not in names:
            raise unknown("numeric simulator", name, names)
    if not names:
        raise InputError(f"The folder {folder} lists no simulator of the kind numeric. {_LAYOUT}")
    return [found for name in files or names for found in _problems(folder, index[name], responses)]


def _read_index(folder: Path) -> dict[str, _Entry]:
    try:
        listed = json.loads((folder / "index.json").read_bytes())
        entries = [_Entry(*(entry[key] for key in _Entry._fields)) for entry in listed]
        for name, _, *columns in entries:
            if Path(name).name != name or not all(map(_is_names, columns)):
                raise ValueError(f"the entry {name!r} needs a plain name and lists of columns")
    except (OSError, ValueError, KeyError, TypeError) as error:
        cause = f"an entry has no {error}" if isinstance(error, KeyError) else error
        raise InputError(
            f"Cannot read the index of simulators in {folder}: {cause}. Check data_dir. {_LAYOUT}"
        ) from None
    return {entry.name: entry for entry in entries}


def _is_names(value: object) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(x, str) for x in value)


def _problems(folder: Path, entry: _Entry, responses: int) -> list[Problem]:
    table, targets = read_table(folder / f"{entry.name}.csv"), entry.responses[:responses]
    columns, d = table.find([*entry.inputs, *targets]), len(entry.inputs)
    values = np.column_stack([table.numbers(at) for at in columns])
    for row, column in np.argwhere(~np.isfinite(values))[:1]:
        raise InputError(f"{table.describe(row, columns[column])}. Give a number, or drop the row.")
    X = values[:, :d]
    unit = (X - X.min(axis=0)) / np.where(np.ptp(X, axis=0) > 0, np.ptp(X, axis=0), 1)
    wholes = (
        Problem(
            tuple(entry.inputs),
            np.tile([0.0, 1.0], (d, 1)),
            train=Observations(unit, y.copy(), tuple(table.lines)),
            target=target,
            title=f"{entry.name}:{target}",
        )
        for target, y in zip(targets, values[:, d:].T, strict=True)
    )
    return [replace(whole, for_seed=partial(_split, whole)) for whole in wholes]


def _split(whole: Problem, seed: int) -> Problem:
    assert whole.train is not None
    count = len(whole.train.y)
    n = min(_RUNS_PER_INPUT * len(whole.names), 2 * count // 3, _MOST_RUNS)
    rows = np.random.default_rng(seed).permutation(count)
    train, test = rows[:n], rows[n : n + _MOST_TEST_ROWS]
    return replace(whole, train=whole.train.take(train), test=whole.train.take(test))
