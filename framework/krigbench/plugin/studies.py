"""The contract of a study plugin: `(context, *, options) -> Findings`."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from krigbench.gp.threads import one_thread
from krigbench.plugin.blocks import Block, Table

Result = TypeVar("Result")


@dataclass(frozen=True)
class Context:
    seed: int = 0
    n_jobs: int = -1
    data_dir: Path | None = None

    def data(self, filename: str) -> Path | None:
        """The user's copy of a file that the project cannot ship, if there is one."""
        path = self.data_dir / filename if self.data_dir else None
        return path if path and path.is_file() else None

    def map(
        self, function: Callable[..., Result], cases: Iterable[Sequence[object]]
    ) -> list[Result]:
        """`function(*case)` for each case, in order, on worker processes of one thread each."""
        from joblib import Parallel, delayed

        return Parallel(self.n_jobs)(delayed(_on_one_thread)(function, case) for case in cases)


def _on_one_thread(function: Callable[..., Result], case: Sequence[object]) -> Result:
    with one_thread():
        return function(*case)


@dataclass(frozen=True)
class Check:
    """A published value or a target, beside what was measured."""

    claim: str
    expected: float | str
    ours: float | str
    holds: bool | None  # None where the two cannot be compared, as on a stand-in
    remark: str = ""
    one_sided: bool = False  # any value beyond a limit passes, so it shows no agreement

    @classmethod
    def near(
        cls, claim: str, expected: float, ours: float, within: float, remark: str = ""
    ) -> "Check":
        """Holds if ours is within that share of the expected value."""
        holds = abs(ours - expected) <= within * abs(expected)
        rule = f"Tolerance {100 * within:g}%. {remark}".strip()
        return cls(claim, expected, float(ours), bool(holds), rule)

    @classmethod
    def at_most(cls, claim: str, limit: float, ours: float, remark: str = "") -> "Check":
        return cls(claim, f"≤ {limit:g}", float(ours), bool(ours <= limit), remark, True)

    @classmethod
    def at_least(cls, claim: str, limit: float, ours: float, remark: str = "") -> "Check":
        return cls(claim, f"≥ {limit:g}", float(ours), bool(ours >= limit), remark, True)

    @property
    def verdict(self) -> str:
        return "not comparable" if self.holds is None else "holds" if self.holds else "differs"


@dataclass(frozen=True)
class Findings:
    title: str
    checks: Sequence[Check]
    blocks: Sequence[Block] = ()
    source: str = "Paper"  # where the expected values come from
    citation: str = ""

    @property
    def one_sided(self) -> list[bool]:
        """Which checks are marked so. A benchmark's targets are all limits, and need no mark."""
        return [c.one_sided and c.holds is not None and self.source == "Paper" for c in self.checks]

    @property
    def holding_one_sided(self) -> int:
        return sum(
            mark and bool(c.holds) for c, mark in zip(self.checks, self.one_sided, strict=True)
        )

    @property
    def table(self) -> Table:
        rows = [
            (c.claim, c.expected, c.ours, c.verdict, f"{'One-sided. ' * mark}{c.remark}".strip())
            for c, mark in zip(self.checks, self.one_sided, strict=True)
        ]
        weak = f", of which one-sided: {self.holding_one_sided}" * bool(self.holding_one_sided)
        verdicts = [check.verdict for check in self.checks]
        marked = [at for at, verdict in enumerate(verdicts) if verdict == "differs"]
        caption = (
            f"{self.citation} Claims that hold: {verdicts.count('holds')}{weak}. "
            f"That differ, shaded: {verdicts.count('differs')}. "
            f"Not comparable: {verdicts.count('not comparable')}."
        )
        header = ("Claim", self.source, "Ours", "Verdict", "Remark")
        return Table(header, rows, caption.strip(), marked=marked)
