"""A campaign's runs in its journal: each point before it is run, and its result at once after.

Each line has an `event`, and in format 1 these fields:

    setup     ledger (the format), identity, code, afresh (whether earlier runs are void)
    asked     number, point
    finished  number, responses, reason, seconds
    given up  patience
"""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from krigbench.acquire.simulators.running import Finished, Point, receipt
from krigbench.bench.output.journal import Journal
from krigbench.bench.trials.trial import Row
from krigbench.data.errors import InputError

FORMAT = 1
RUNS = "runs"
RUN_FOLDERS = f"{RUNS}/[0-9][0-9][0-9][0-9]"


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
        self._last, self._afresh = 0, False
        if setup := self._replay():
            for number, point in list(self.pending.items()):
                if finished := receipt(point, self.folder_of(number)):
                    self.finish(number, finished)
            self._carry_on(setup)

    def begin(self) -> None:
        terms = {"identity": self.terms.identity, "code": self.terms.code}
        self._add("setup", {"ledger": FORMAT, **terms, "afresh": self._afresh})
        (self.folder / RUNS).mkdir(exist_ok=True)

    def start(self, point: Point) -> int:
        self._last += 1
        self._add("asked", {"number": self._last, "point": point})
        self.pending[self._last] = point
        return self._last

    def finish(self, number: int, finished: Finished) -> Run:
        self._take(self._add("finished", {"number": number, **finished}))
        return self.runs[-1]

    def give_up(self) -> None:
        """The simulator is taken to be broken, so its failures say nothing about the inputs."""
        self._add("given up", {"patience": self.terms.patience})

    def folder_of(self, number: int) -> Path:
        return self.folder.resolve() / RUNS / f"{number:04d}"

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
                    self.runs, self.pending = [], {}
            elif event == "asked":
                self.pending[record["number"]], self._last = record["point"], record["number"]
            elif event == "finished" and record["number"] in self.pending:
                self._take(record)
            elif event == "given up":
                setup["patience"] = record["patience"]
        return setup

    def _carry_on(self, setup: Row) -> None:
        identity, code, patience = self.terms
        changed = [key for key, now in identity.items() if setup["identity"].get(key) != now]
        if not any(run.responses for run in self.runs):
            if changed or setup["code"] != code or patience <= setup.get("patience", 0):
                self.notes += ["No earlier run gave a result, so none counts."] * bool(self.runs)
                self.runs, self.pending, self._afresh = [], {}, True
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
