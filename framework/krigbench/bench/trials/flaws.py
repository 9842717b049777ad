"""Noise or a wrong run, put on purpose into the runs of a function: `add_noise` and `spoil`.

The test responses stay true, so a method is scored on how well it sees through the flaw.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

from krigbench.data.errors import InputError
from krigbench.data.runs import Observations
from krigbench.data.sampling import stream
from krigbench.plugin.options import check_options, options_of

KEYS = ("add_noise", "spoil")
CRASH_CODE = -999.0


@dataclass(frozen=True)
class Flaws:
    add_noise: float | None = None  # a standard deviation, as a share of the function's own
    spoil: Literal["none", "tenfold", "zero", "code"] | None = None

    @classmethod
    def of(cls, cell: Mapping[str, object]) -> "Flaws":
        given = {key: cell.get(key) for key in KEYS}
        flaws = cls(**check_options(options_of(cls), given, "the command"))
        if (flaws.add_noise or 0) < 0:
            raise InputError(
                "add_noise is the noise's standard deviation as a share of the function's, so it "
                f"cannot be {flaws.add_noise:g}. Give 0 or more, such as 0.05."
            )
        return flaws

    @property
    def given(self) -> dict[str, object]:
        return {
            key: value for key in KEYS if (value := getattr(self, key)) not in (None, 0, "none")
        }

    def applied(self, runs: Observations, test: Observations, seed: int) -> Observations:
        """The same for every method, since only the seed decides the draws."""
        y = runs.y.copy()
        if self.add_noise:
            y += self.add_noise * test.y.std() * stream(seed, "noise").standard_normal(len(y))
        if "spoil" in self.given:
            # An ordinary run, and neither the best nor the worst.
            at = y.argsort(kind="stable")[2 * len(y) // 3]
            y[at] = {"tenfold": 10 * y[at], "zero": 0.0, "code": CRASH_CODE}[str(self.spoil)]
        return replace(runs, y=y)
