"""Measurements of the real thing: where each was made, what it read, and its error."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from krigbench.data.arrays import Array, Indices, Mask, Points, as_floats, fold_name, named_columns
from krigbench.data.errors import InputError, listing, unknown
from krigbench.data.space import Space
from krigbench.tables import read_table
from krigbench.tables.numerals import is_missing

# A number, one for each row, a share such as "2%", "estimate", or a mapping of these by response.
Errors = Any
MOST_MEASUREMENTS = 2000  # after repeats are merged
_ERROR_COLUMNS = ("sd_{}", "sd {}", "{}_sd", "{} sd")
_SLACK = 0.05  # of a control's range: a design seldom reaches the very ends
_TOO_FAR = 2.0  # beyond it, in widths of it: more likely a wrong unit than a new setting


@dataclass(frozen=True, eq=False)
class Sheet:
    """Columns by name, with what a message calls each row."""

    columns: Sequence[tuple[str, Points]]
    rows: Sequence[str]
    notes: Sequence[str] = ()

    @classmethod
    def of(cls, measured: Points, space: Space, responses: Sequence[str]) -> "Sheet":
        if isinstance(measured, Sheet):
            return measured
        if isinstance(measured, str | os.PathLike):
            return cls.read(measured, space)
        if isinstance(measured, list) and measured and isinstance(measured[0], Mapping):
            names = dict.fromkeys(name for row in measured for name in row)
            measured = {name: [row.get(name) for row in measured] for name in names}
        if (columns := named_columns(measured, responses)) is None:
            Y = as_floats(measured, "measured")
            Y = Y.reshape(-1, 1) if len(responses) == 1 and Y.ndim < 2 else np.atleast_2d(Y)
            if Y.shape[1:] != (len(responses),):
                raise InputError(
                    "Give the measurements as a data frame, with a column for each control and "
                    f"each response that was measured; got an array of shape {Y.shape}."
                )
            columns = list(zip(responses, Y.T, strict=True))
        count = max((len(cells) for _, cells in columns), default=0)
        for name, cells in columns:
            if len(cells) not in (1, count) or np.ndim(cells) > 1:
                raise InputError(f"The measured column {name!r} needs {count} values. Correct it.")
        columns = [(name, np.broadcast_to(cells, count)) for name, cells in columns]
        return cls(columns, [f"row {row}" for row in range(count)])

    @classmethod
    def read(
        cls, path: str | os.PathLike[str], space: Space, ignore: Sequence[str] = (), **options: Any
    ) -> "Sheet":
        table = read_table(path, **options)
        inputs, rows = {fold_name(each.name): each for each in space.inputs}, table.lines
        ignored, columns = table.find(ignore), list[tuple[str, Points]]()
        for at, name in enumerate(table.names):
            if at in ignored or (at in table.unnamed and table.has_header):
                continue
            cells: Points = table.columns[at]
            if each := inputs.get(fold_name(name)):
                cells = each.decode(table.matrix([at], [each.levels], np.arange(len(rows)))[:, 0])
                cells = table.numbers(at) if each.kind == "int" else cells
            else:  # text is kept, to be refused by name if the column is a response
                pairs = zip(table.numbers(at), cells, strict=True)
                cells = [x if np.isfinite(x) or is_missing(cell) else cell for x, cell in pairs]
            columns.append((name, np.array(cells, object)))
        return cls(columns, [f"row {line}" for line in rows], table.notes)

    def controls_among(self, space: Space) -> list[str]:
        given = {fold_name(name) for name, _ in self.columns}
        return [name for name in space.names if fold_name(name) in given]

    def responses_beside(self, space: Space) -> tuple[str, ...]:
        """The columns that are neither inputs nor errors."""
        taken = {fold_name(n) for n in (*space.names, "sd")}
        taken |= {fold_name(form.format(n)) for n, _ in self.columns for form in _ERROR_COLUMNS}
        return tuple(name for name, _ in self.columns if fold_name(name) not in taken)


@dataclass(frozen=True, eq=False)
class Measurements:
    """An entry is one response at one setting of the controls, with its repeats averaged."""

    space: Space
    responses: tuple[str, ...]  # all of the model's
    controls: Indices  # among the inputs
    settings: Array  # (distinct settings, controls)
    of_rows: Indices  # each row's setting
    setting: Indices  # each entry's, like all that follow
    response: Indices
    y: Array
    sd: Array  # of y; where it is to be estimated, for an error of 1 in each reading
    estimated: Mask
    counts: Indices  # of its readings
    scatter: Array  # Σ((reading − y) ÷ its error)²
    places: Sequence[str]
    notes: Sequence[str]

    @classmethod
    def of(
        cls, measured: Points, space: Space, responses: Sequence[str], sd: Errors = None
    ) -> "Measurements":
        sheet = Sheet.of(measured, space, responses)
        inputs, readings, errors = _sorted_columns(sheet, space, responses)
        controls, notes = np.array(sorted(inputs), np.intp), list(sheet.notes)
        Y, sds = np.full((2, len(sheet.rows), len(responses)), np.nan)
        stated = _by_response(sd, responses)
        for j, cells in readings.items():
            Y[:, j] = _numbers(cells, responses[j], sheet)
            own = _numbers(errors[j], f"the sd of {responses[j]}", sheet) if j in errors else None
            sds[:, j] = _errors(stated[j], own, Y[:, j], responses[j], sheet)
        if errors and sd is not None:
            notes.append("The measurements' own sd columns were used; sd serves only their gaps.")
        row, column = np.nonzero(np.isfinite(Y))
        if not len(row):
            raise InputError(f"No response was measured. Fill in {listing(responses, 5)}.")
        X = _controls(inputs, space, sheet, notes)
        settings, of_rows = np.unique(X, axis=0, return_inverse=True)
        keys, first, entry = np.unique(column * len(X) + of_rows[row], True, True)
        if len(keys) > MOST_MEASUREMENTS:
            raise InputError(
                f"There are {len(keys):,} distinct measurements, and the limit is "
                f"{MOST_MEASUREMENTS:,}. Thin them, or average neighbours."
            )
        y, error = Y[row, column], sds[row, column]
        estimated = np.isnan(error)
        error = np.where(estimated, 1, error)
        unit = error[first]  # keeps the squares in range
        weights = (unit[entry] / error) ** 2
        means = np.bincount(entry, weights * y) / np.bincount(entry, weights)
        where = [sheet.rows[at] for at in row[first]]
        return cls(
            *(space, tuple(responses), controls, settings, of_rows, keys % len(X), keys // len(X)),
            y=means,
            sd=unit / np.sqrt(np.bincount(entry, weights)),
            estimated=estimated[first],
            counts=np.bincount(entry),
            scatter=np.bincount(entry, ((y - means[entry]) / error) ** 2).astype(float),
            places=where,
            notes=notes,
        )

    @property
    def control_space(self) -> Space:
        return Space(tuple(self.space.inputs[j] for j in self.controls))

    def name(self, entry: int) -> str:
        """Such as "flow at speed=3 (row 7)"."""
        name = self.responses[self.response[entry]]
        if not len(self.controls):
            return name
        repeats = " and its repeats" * bool(self.counts[entry] > 1)
        return f"{name} at {self.setting_name(self.setting[entry])} ({self.places[entry]}{repeats})"

    def setting_name(self, at: int) -> str:
        cells = self.control_space.decode(self.settings[at][None]).items()
        return listing((f"{k}={x if isinstance(x, str) else f'{x:.4g}'}" for k, (x,) in cells), 4)

    def crossed(self, X: Array, settings: Array | None = None) -> Array:
        """Each point at each setting of the controls, point by point."""
        settings = self.settings if settings is None else settings
        points = np.repeat(X, len(settings), axis=0)
        points[:, self.controls] = np.tile(settings, (len(X), 1))
        return points


def _sorted_columns(
    sheet: Sheet, space: Space, responses: Sequence[str]
) -> tuple[dict[int, Points], dict[int, Points], dict[int, Points]]:
    """The controls, the readings and the errors, each by its position in the model."""
    found: tuple[dict[int, Points], ...] = ({}, {}, {})
    roles = {form.format(n): (2, j) for j, n in enumerate(responses) for form in _ERROR_COLUMNS}
    roles |= {"sd": (2, -1)} | {name: (1, j) for j, name in enumerate(responses)}
    roles |= {name: (0, j) for j, name in enumerate(space.names)}
    folded = {fold_name(name): role for name, role in roles.items()}
    for name, cells in sheet.columns:
        if (role := roles.get(name) or folded.get(fold_name(name))) is None:
            refusal = unknown("measured column", name, (*space.names, *responses))
            raise InputError(
                f"{refusal} If the model does not need it, leave it out; on the command line, "
                f'with "measured.ignore={name}".'
            )
        if role[1] in found[role[0]]:
            raise InputError(f"The measured column {name!r} appears twice. Leave one out.")
        found[role[0]][role[1]] = cells
    inputs, readings, errors = found
    if -1 in errors:
        errors = dict.fromkeys(readings, errors.pop(-1)) | errors
    return inputs, readings, errors


def _numbers(cells: Points, name: str, sheet: Sheet) -> Array:
    """With NaN for a gap."""
    import pandas as pd

    values = pd.to_numeric(np.asarray(cells, object), errors="coerce").astype(float)
    for at in np.flatnonzero(~np.isfinite(values) & ~pd.isna(cells)).tolist():
        if np.isinf(values[at]) or not is_missing(str(cells[at])):
            raise InputError(
                f"In {sheet.rows[at]} of the measurements, {name} is {str(cells[at])[:40]!r}, "
                "which is no finite number. Correct it, or leave it blank."
            )
    return np.asarray(values)


def _by_response(sd: Errors, responses: Sequence[str]) -> list[Errors]:
    named = hasattr(sd, "items") and all(isinstance(key, str) for key, _ in sd.items())
    if not named:
        return [sd] * len(responses)
    positions = {fold_name(name): j for j, name in enumerate(responses)}
    found: list[Errors] = [...] * len(responses)  # which marks one that was left out
    for name, error in sd.items():
        if fold_name(name) not in positions:
            raise unknown("response in sd:", name, responses)
        found[responses.index(name) if name in responses else positions[fold_name(name)]] = error
    return found


def _errors(stated: Errors, own: Array | None, y: Array, name: str, sheet: Sheet) -> Array:
    """Of one response in each row; NaN throughout if it is to be estimated."""
    text = stated.strip().lower() if isinstance(stated, str) else ""
    if stated is None or stated is ... or text == "estimate":
        if own is None and stated is not ...:
            return np.full(len(y), np.nan)
        stated = np.nan
    try:
        sd = float(text[:-1]) / 100 * np.abs(y) if text.endswith("%") else np.asarray(stated, float)
        sd = np.broadcast_to(sd, y.shape)
    except (TypeError, ValueError):
        raise InputError(
            f"The sd of {name} must be a number, one for each of the {len(y)} rows, a share such "
            f"as '2%', or 'estimate'; got {str(stated)[:60]!r}. For several responses, give a "
            f"mapping such as {{{name!r}: 0.1}}."
        ) from None
    sd = sd if own is None else np.where(np.isnan(own), sd, own)
    for at in np.flatnonzero(np.isfinite(y) & ~((sd > 0) & np.isfinite(sd)))[:1].tolist():
        fault = "missing" if np.isnan(sd[at]) else "zero" if sd[at] == 0 else f"{sd[at]:g}"
        share = f", as {text} of a reading of 0" * bool(text.endswith("%") and y[at] == 0)
        raise InputError(
            f"The error (sd) of {name} in {sheet.rows[at]} is {fault}{share}. Give a standard "
            "deviation above 0, since no measurement is exact, or 'estimate'."
        )
    return sd


def _controls(inputs: Mapping[int, Points], space: Space, sheet: Sheet, notes: list[str]) -> Array:
    X = np.empty((len(sheet.rows), len(inputs)))
    for x, (j, cells) in zip(X.T, sorted(inputs.items()), strict=True):
        each = space.inputs[j]
        x[:] = each.encode(cells, False) if each.levels else _numbers(cells, each.name, sheet)
        if np.isnan(x).any():
            row = sheet.rows[int(np.isnan(x).argmax())]
            raise InputError(
                f"The control {each.name!r} is blank in {row} of the measurements. Fill it in; or, "
                "if it is an unknown, leave its column out."
            )
        with np.errstate(all="ignore"):
            beyond = np.nan_to_num(np.abs(each.to_unit(x) - 0.5) - 0.5, nan=np.inf)
        if each.low == each.high:
            beyond = np.where(np.isclose(x, each.low, atol=0), 0, np.inf)
        if far := np.flatnonzero(beyond > _SLACK).tolist():
            text = (
                f"{each.name} lies outside the runs' range of {each.low:.4g} to {each.high:.4g} in "
                f"{listing((sheet.rows[at] for at in far), 5)} of the "
                f"measurements, as far as {x[beyond.argmax()]:.4g}."
            )
            if beyond.max() > _TOO_FAR:
                raise InputError(f"{text} Check its units, add runs there, or leave those out.")
            notes.append(f"{text} The model guesses there, so add runs or leave those out.")
    return X
