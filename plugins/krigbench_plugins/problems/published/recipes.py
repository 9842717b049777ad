"""The recipes of recipes.toml: credits, files, and the way from the files to a table of runs."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from krigbench import InputError
from krigbench.plugin import Array
from krigbench_plugins.problems.published import readers
from krigbench_plugins.problems.published.downloads import fetch


@dataclass(frozen=True)
class Recipe:
    name: str
    field: str
    about: str
    authors: str
    licence: str
    runs: int
    held_out: bool  # from the tuning of auto
    folder: str  # OWNER/REPOSITORY/COMMIT/PATH on GitHub
    files: Mapping[str, str]  # each one's SHA-256
    inputs: Sequence[str]
    responses: Sequence[str]
    reader: str = "side_by_side"  # a function of readers.py
    options: Mapping[str, Any] | None = None  # the reader's
    columns: Sequence[int] = ()  # of the inputs and responses, unless the files name them alike
    log: Sequence[str] = ()  # those that stand for the logarithm of the files' values
    log10: Sequence[str] = ()

    @property
    def credit(self) -> str:
        repository = "/".join(self.folder.split("/")[:2])
        return f"By {self.authors}. From github.com/{repository}; licence: {self.licence}."

    @property
    def summary(self) -> str:
        return (
            f"{self.field.capitalize()}. {self.about}. {self.runs:,} runs of {len(self.inputs)} "
            f"inputs{', held out' * self.held_out}. Responses: {', '.join(self.responses)}. "
            f"{self.credit}"
        )

    def table(self) -> Array:
        """The inputs and then the responses. A repeated run is dropped, lest it test itself."""
        paths = [fetch(f"{self.folder}/{name}", sha256) for name, sha256 in self.files.items()]
        frame = getattr(readers, self.reader)(paths, **self.options or {})
        names, found = [*self.inputs, *self.responses], [*map(_folded, frame.columns)]
        columns = self.columns or [found.index(_folded(name)) for name in names]
        values = frame.iloc[:, list(columns)].to_numpy(float, copy=True)
        for logarithm, chosen in ((np.log, self.log), (np.log10, self.log10)):
            for at in map(names.index, chosen):
                values[:, at] = logarithm(values[:, at])
        first = np.unique(values[:, : len(self.inputs)], axis=0, return_index=True)[1]
        values = values[np.sort(first)]
        if len(values) != self.runs or not np.isfinite(values).all():
            raise InputError(
                f"The files of {self.name} are sound, but were not read as {self.runs:,} complete "
                "runs. Try other versions of pandas and rdata, and report it."
            )
        return values


def _folded(name: object) -> str:
    return re.sub(r"[\W_]", "", str(name))


@cache
def recipes() -> dict[str, Recipe]:
    stated = tomllib.loads(Path(__file__).with_name("recipes.toml").read_text(encoding="utf-8"))
    return {name: Recipe(name, **keys) for name, keys in stated.items()}
