"""One campaign with its simulator: a free worker gets the next point at once."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from krigbench.acquire.campaign import Campaign
from krigbench.acquire.fidelity import FIDELITY
from krigbench.acquire.simulators.running import (
    STDERR,
    STDOUT,
    Point,
    Simulator,
    failed,
    last_lines,
    make_run,
)
from krigbench.bench.driving.ledger import Ledger, Run
from krigbench.bench.output.folder import final
from krigbench.bench.workers.dispatch import Call, Failure, Workers
from krigbench.data.errors import InputError, Interrupted

_LOG_LINES = 12


@dataclass(frozen=True)
class Drive:
    campaign: Campaign
    simulator: Simulator
    ledger: Ledger
    budget: int

    @property
    def spent(self) -> float:
        """On the finished runs: their count or, with costs, their cost."""
        return sum(self._cost(run.point) for run in self.ledger.runs)

    @property
    def left(self) -> int:
        """How many more runs the budget allows at the top fidelity."""
        return max(int((self.budget - self.spent) / self._cost({}) + 1e-9), 0)

    def restore(self) -> None:
        """Tell the campaign what the journal holds."""
        for run in self.ledger.runs:
            self._tell(run)
        self.campaign.pending = _columns([*self.ledger.pending.values()][: self.left])
        self.campaign.paying = list(self.ledger.paying)

    def run(self, workers: Workers, most: int, watch: Callable[[Run], None]) -> None:
        """`most` runs at a time. `watch` sees each once it is in the journal and the campaign."""
        numbers = self._numbers()
        fault: Exception | None = None  # it waits for the runs under way, which are paid for
        while True:
            try:
                while not fault and workers.busy < self._width(workers, most):
                    if (number := next(numbers, None)) is None:
                        break
                    point, folder = self.ledger.pending[number], self.ledger.folder_of(number)
                    workers.submit(Call(make_run, (self.simulator, point, number, folder)))
            except Exception as error:
                fault = error
            if not workers.busy:
                break
            calls = workers.collect()
            fault = fault or next(filter(None, map(_fault, calls)), None)
            for run in [self._journalled(call) for call in calls if not _fault(call)]:
                self._tell(run)
                watch(run)
        if fault:
            raise fault
        if self.ledger.runs and not self._works:
            self.ledger.give_up()
            raise InputError(self._complaint())

    def _width(self, workers: Workers, most: int) -> int:
        """No call waits in a queue, where its point would go stale."""
        return 0 if self._hopeless else min(workers.at_once, most, self.left)

    def _numbers(self) -> Iterator[int]:
        yield from list(self.ledger.pending)
        while len(points := self.campaign.ask()):
            (point,), costs = points.to_dict("records"), self.campaign.costs
            promised = self.spent + sum(map(self._cost, [*self.ledger.pending.values(), point]))
            # A cheap run is of no use unless a costly one can follow.
            if costs and promised + self._cost({}) > self.budget:
                point[FIDELITY] = costs.names[-1]
                self.campaign.pending = _columns([*self.ledger.pending.values(), point])
            yield self.ledger.start(point, self.campaign.paying[-1])

    def _cost(self, point: Point) -> float:
        costs = self.campaign.costs
        return costs.costs[costs.level(point.get(FIDELITY, costs.names[-1]))] if costs else 1

    def _journalled(self, call: Call) -> Run:
        answer = failed(call.answer.reason) if isinstance(call.answer, Failure) else call.answer
        return self.ledger.finish(call.arguments[2], answer)

    def _tell(self, run: Run) -> None:
        responses = dict.fromkeys(self.campaign.aims.responses, math.nan) | dict(run.responses)
        self.campaign.tell(_columns([{**run.point, **responses}]))

    @property
    def _works(self) -> bool:
        return any(run.responses for run in self.ledger.runs)

    @property
    def _hopeless(self) -> bool:
        return len(self.ledger.runs) >= self.ledger.terms.patience and not self._works

    def _complaint(self) -> str:
        run = self.ledger.runs[-1]
        folder = self.ledger.folder_of(run.number)
        logs = {name: last_lines(folder / name, _LOG_LINES) for name in (STDOUT, STDERR)}
        ends = [
            line
            for name, lines in logs.items()
            if lines
            for line in (f"The end of {folder / name}:", *(f"    {line}" for line in lines))
        ]
        return "\n".join(
            [
                f"No run has worked, of {len(self.ledger.runs)}. Run {run.number}: {run.reason}",
                *(ends or [f"Its logs in {folder} are empty."]),
                f'Mend the simulator, and repeat the command with resume=true "out='
                f'{final(self.ledger.folder)}"; these runs will not count. If most of the '
                "ranges do fail, also raise simulator.patience, and they will.",
            ]
        )


def _fault(call: Call) -> Exception | None:
    """What is not the point's doing, such as a full disk. Its run stays pending."""
    if not isinstance(answer := call.answer, Failure) or not answer.traceback:
        return None
    return answer.refusal or Interrupted(
        f"Run {call.arguments[2]} could not be made: {answer.reason}."
    )


def _columns(points: Sequence[Point]) -> Mapping[str, list[object]]:
    return {name: [point[name] for point in points] for name in (points[0] if points else ())}
