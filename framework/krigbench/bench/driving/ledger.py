"""A campaign's runs in its journal: each point before it is run, and its result at once after.

Each line has an `event`, and in format 1 these fields:

    setup     ledger (the format), identity, code, afresh (whether earlier runs are void)
    asked     number, point, and perhaps pays (whether the models expected much of it)
    finished  number, responses, reason, seconds
    given up  patience
    estimate  runs (how many had finished), failure (its chance: value, lower, upper)
"""

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from krigbench.acquire.simulators.running import INPUTS, Finished, Point, receipt
from krigbench.bench.output.journal import Journal
from krigbench.bench.trials.trial import Row
from krigbench.data.errors import InputError, listing

FORMAT = 1
RUNS = "runs"
RUN_FOLDERS = f"{RUNS}/[0-9][0-9][0-9][0-9]"
_FIELDS = {
    "setup": ("ledger", "identity", "code", "afresh"),
    "asked": ("number", "point"),
    "finished": ("number", "responses", "reason", "seconds", "finished"),
    "given up": ("patience",),
    "estimate": ("runs", "failure"),
}


class Run(NamedTuple):
    number: int
    point: Point
    responses: Mapping[str, float]  # none, if it failed
    reason: str
    seconds: float | None
    finished: float  # the time of day


class Terms(NamedTuple):
    identity: Mapping[str, str]  # what one campaign's runs share, by the key that sets it
    code: str  # a digest of the simulator
    patience: int  # how many first runs may all fail


class Ledger:
    """`runs` are in the order in which they finished, and `pending` by their numbers."""

    def __init__(self, folder: Path, resume: bool, terms: Terms) -> None:
        self.folder, self.terms = folder, terms
        self.journal = Journal(folder, fresh=not resume)
        self.runs: list[Run] = []
        self.pending: dict[int, Point] = {}
        self.notes: list[str] = []
        self.paying: list[bool] = []
        self.estimates: dict[int, list[float]] = {}  # by the count of runs
        self._last, self._afresh = 0, False
        damaged = self._damaged_lines() if resume else []
        setup = self._replay()
        for number, point in list(self.pending.items()):
            if finished := receipt(point, self.folder_of(number)):
                self.finish(number, finished)
        if damaged:
            self.notes.append(
                f"{self.journal.path.name} is damaged in line {listing(damaged)}. What was lost is "
                f"taken from the folders under {RUNS}, and a run that left no result is made again."
            )
        if setup:
            self._carry_on(setup)

    def begin(self) -> None:
        terms = {"identity": self.terms.identity, "code": self.terms.code}
        self._add("setup", {"ledger": FORMAT, **terms, "afresh": self._afresh})
        (self.folder / RUNS).mkdir(exist_ok=True)

    def start(self, point: Point, pays: bool = True) -> int:
        self._last += 1
        self._add("asked", {"number": self._last, "point": point, "pays": pays})
        self.pending[self._last] = point
        return self._last

    def finish(self, number: int, finished: Finished) -> Run:
        self._take(self._add("finished", {"number": number, **finished}))
        return self.runs[-1]

    def estimate(self, runs: int, failure: list[float]) -> None:
        self.estimates[runs] = self._add("estimate", {"runs": runs, "failure": failure})["failure"]

    def give_up(self) -> None:
        """The simulator is taken to be broken, so its failures say nothing about the inputs."""
        self._add("given up", {"patience": self.terms.patience})

    def folder_of(self, number: int) -> Path:
        return self.folder.resolve() / RUNS / f"{number:04d}"

    def _damaged_lines(self) -> list[int]:
        """Their numbers. Those that the journal could read but that lack a field are dropped."""
        path, damaged = self.journal.path, []
        for number, line in enumerate(path.read_bytes().splitlines() if path.exists() else (), 1):
            try:
                record = dict(json.loads(line))
            except (ValueError, TypeError):
                damaged += [number] * bool(line.strip())
                continue
            if number > 1 and not record.keys() >= {
                "trial",
                *_FIELDS.get(str(record.get("event")), ()),
            }:
                damaged.append(number)
                self.journal.done.pop(record.get("trial", ""), None)
        return damaged

    def _replay(self) -> Row:
        """Returns the last setup, with the patience that ran out under it."""
        setup: Row = {}
        for record in map(self.journal.row, self.journal.done):
            event = record.get("event")
            if event is None:
                raise InputError(f"{self.folder} holds the results of fits. Choose another out.")
            if event == "setup":
                if record["ledger"] > FORMAT:
                    raise InputError(
                        f"{self.journal.path} was written by a newer krigbench. Upgrade to resume."
                    )
                setup = record
                if record["afresh"]:
                    self.runs, self.pending, self.paying, self.estimates = [], {}, [], {}
            elif event == "asked":
                self.pending[record["number"]], self._last = record["point"], record["number"]
                self.paying.append(record.get("pays", True))
            elif event == "finished" and self._was_asked(record["number"]):
                self._take(record)
            elif event == "estimate":
                self.estimates[record["runs"]] = record["failure"]
            elif event == "given up":
                setup["patience"] = record["patience"]
        return setup

    def _was_asked(self, number: int) -> bool:
        """If the line that says so is lost, the run's own folder has its point."""
        if number not in self.pending and all(run.number != number for run in self.runs):
            self._last = max(self._last, number)
            with suppress(OSError, ValueError):
                self.pending[number] = json.loads((self.folder_of(number) / INPUTS).read_bytes())
        return number in self.pending

    def _carry_on(self, setup: Row) -> None:
        identity, code, patience = self.terms
        changed = [key for key, now in identity.items() if setup["identity"].get(key) != now]
        if not any(run.responses for run in self.runs):
            if changed or setup["code"] != code or patience <= setup.get("patience", 0):
                self.notes += ["No earlier run gave a result, so none counts."] * bool(self.runs)
                self.runs, self.pending, self.paying, self._afresh = [], {}, [], True
        elif changed:
            key = changed[0]
            raise InputError(
                f"The runs in {self.folder} were made with {key} "
                f"{setup['identity'].get(key) or 'unset'}, not {identity[key] or 'unset'}. Repeat "
                f"that to resume, or choose another out; problem.train={self.folder / 'runs.csv'} "
                "then starts from those runs."
            )
        elif setup["code"] != code:
            self.notes.append(
                "The simulator's code, a template or a file in its command has changed since the "
                "earlier runs, which still count. If that alters results, use another out."
            )

    def _add(self, event: str, record: Mapping[str, object]) -> Row:
        key = f"{len(self.journal.done)} {event}"
        while key in self.journal.done:  # after a line was torn
            key += "+"
        self.journal.add(key, {"event": event, **record})
        return self.journal.row(key)

    def _take(self, record: Row) -> None:
        fields: Row = record | {"point": self.pending.pop(record["number"])}
        self.runs.append(Run(*(fields[name] for name in Run._fields)))
