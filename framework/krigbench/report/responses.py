"""Several responses of one table, side by side: in the terminal, and on their common page."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from krigbench.bench.trials.trial import Result, Row
from krigbench.data.errors import listing
from krigbench.models.loading import load
from krigbench.models.model import Model
from krigbench.plugin.blocks import Block, Heading, Table, Text, format_cell
from krigbench.plugin.scoring import Outcome
from krigbench.report.profiler import profiler_blocks
from krigbench.report.verdict import Line, ranking_lines, verdict_lines

_SCORES = {"aee": "AEE", "rmspe": "RMSPE", "coverage95": "95% coverage"}


@dataclass(frozen=True, eq=False)
class Response:
    name: str
    row: Row
    model: Model | None  # None if its fit failed
    tested: Outcome | None = None  # the test set or the folds, if at hand
    page: Path | None = None  # its own report

    @cached_property
    def lines(self) -> list[Line]:
        if self.model is None:
            return [("Verdict", f"No model: {self.row.get('reason') or 'its file is missing'}")]
        return verdict_lines(self.model, self.row, self.tested)


def stored_responses(
    folder: Path, rows: Sequence[Row], fresh: Mapping[str, Result]
) -> tuple[list[Response], Model | None]:
    """Those of a fit's folder, and the model of them all, if every fit worked.

    `fresh` holds the results that are still in memory, by response.
    """
    names = tuple(str(row.get("target")) for row in rows)
    whole = load(folder, strict=False) if (folder / "model.npz").is_file() else None
    whole = whole if whole and whole.runs.targets == names else None
    responses = []
    for at, (name, row) in enumerate(zip(names, rows, strict=True)):
        file = next(folder.glob(f"models/{at + 1}_*/model.npz"), None)
        if result := fresh.get(name):
            model, tested = result.model, result.outcome
        else:
            model = whole[at] if whole else load(file, strict=False) if file else None
            tested = None
        responses.append(Response(name, row, model, tested, file and file.with_name("report.html")))
    return responses, whole


def verdict_table(responses: Sequence[Response], folder: Path | None = None) -> Table:
    """With links from a page in `folder`."""
    scores = [key for key in _SCORES if any(format_cell(each.row.get(key)) for each in responses)]
    rows = [
        [each.name, each.model and len(each.model.y), *map(each.row.get, scores), each.lines[0][1]]
        for each in responses
    ]
    header = ["Response", "Runs used", *(_SCORES[key] for key in scores), "Verdict"]
    return Table(header, rows, links=[_link(each.page, folder) for each in responses])


def remarks(responses: Sequence[Response], data_notes: Iterable[str]) -> list[Line]:
    """What was done to the data and what to do next, each said once, with whom it concerns."""
    lines = [("Data", note) for note in data_notes]
    fitted = [each for each in responses if each.model]
    for label in ("Data", "Next"):
        concerned: dict[str, list[str]] = {}
        for each in fitted:
            for text in (text for kind, text in each.lines if kind == label):
                for part in re.split(r"(?<=\.) (?=[A-Z])", text) if label == "Next" else [text]:
                    concerned.setdefault(part, []).append(each.name)
        for text, names in concerned.items():
            whom = f"{listing(names)}: " * (len(names) < len(fitted))
            lines.append((label, whom + text))
    return lines


def share_lines(responses: Sequence[Response]) -> list[Line]:
    """The inputs that matter most to each, under one heading."""
    lines = []
    for each in responses:
        for label, text in ranking_lines(each.model) if each.model else ():
            heading, _, shares = text.partition(": ")
            lines += [(label, f"{heading}:"), ("", f"{each.name}: {shares}")]
    return list(dict.fromkeys(lines))


def response_blocks(
    responses: Sequence[Response],
    whole: Model | None,
    data_notes: Iterable[str] = (),
    folder: Path | None = None,
) -> list[Block]:
    table = verdict_table(responses, folder)
    linked = "A response's name leads to its own report, which says how sure the verdict is."
    return [
        Heading("Verdict"),
        table,
        *[Text(linked)] * any(table.links),
        Table((), remarks(responses, data_notes)),
        *([Heading("Profiler"), *profiler_blocks(whole)] if whole else []),
    ]


def _link(page: Path | None, folder: Path | None) -> str:
    if page and folder and page.is_file():
        with suppress(ValueError):  # on Windows, no relative path leads to another drive
            return Path(os.path.relpath(page, folder)).as_posix()
    return ""
