"""Keeping the workers busy, with each design built once and shared by its trials."""

import uuid
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import cloudpickle

from krigbench.bench.trials import Result, Spec, Trial, build_design, digest, run_trial
from krigbench.data.arrays import Array
from krigbench.data.errors import Interrupted
from krigbench.plugin import designs, registry
from krigbench.plugin.luggage import Luggage
from krigbench.plugin.workers import Pool, Setup, WorkerLost, isolated

Results = Generator[tuple[Trial, Result], None, None]


@dataclass(frozen=True)
class Execution:
    backend: Spec
    n_jobs: int
    time_limit: float | None
    keep_models: bool


def run_here(trial: Trial) -> Results:
    """A lone trial, without the cost of a worker."""
    built = build_design(trial) if trial.design else (None, None)
    if isinstance(built, Result):
        yield trial, built
    else:
        yield trial, _with_design_time(run_trial(trial, built[0], keep_model=True), built[1])


def run_on_workers(trials: Sequence[Trial], how: Execution, one_thread: bool = True) -> Results:
    """Each trial with its result, in the order in which they finish."""
    if not trials:
        return
    setup = Setup(uuid.uuid4().hex, Luggage.pack(), how.time_limit, one_thread)
    backend = contextmanager(registry.create("backend", how.backend))
    with backend(setup.sweep, how.n_jobs) as pool:
        yield from _dispatch(_by_design(trials), Pool(*pool), setup, how.keep_models)


def _dispatch(waiting: deque[list[Trial]], pool: Pool, setup: Setup, keep: bool) -> Results:
    ready: deque[tuple[Trial, Array | None, float | None]] = deque()
    building: dict[Future[Any], list[Trial]] = {}
    running: dict[Future[Any], tuple[Trial, float | None]] = {}

    def submit(function: Any, *arguments: Any) -> Future[Any]:
        return pool.executor.submit(isolated, setup, cloudpickle.dumps((function, arguments)))

    while waiting or ready or building or running:
        while (waiting or ready) and len(building) + len(running) < pool.slots:
            if ready:
                trial, design, seconds = ready.popleft()
                running[submit(run_trial, trial, design, keep)] = trial, seconds
            elif (group := waiting.popleft())[0].design:
                building[submit(build_design, group[0])] = group
            else:
                ready.extend((trial, None, None) for trial in group)
        for future in wait([*building, *running], return_when=FIRST_COMPLETED).done:
            answer = _answer(future)
            if future in running:
                trial, seconds = running.pop(future)
                yield trial, _with_design_time(answer, seconds)
            elif isinstance(answer, Result):
                yield from ((trial, answer) for trial in building.pop(future))
            else:
                ready.extend((trial, answer[0], answer[1]) for trial in building.pop(future))


def _by_design(trials: Sequence[Trial]) -> deque[list[Trial]]:
    groups: dict[str, list[Trial]] = {}
    # By seed, so that an unfinished sweep holds whole replicates, and test sets are reused.
    for trial in sorted(trials, key=lambda trial: trial.seed):
        adapts = trial.design and designs.is_sequential(trial.design)
        problem = trial.source.problem
        # design.edges spares labels, so problems share a design only if theirs lie alike.
        owner = trial.source.key if adapts else [name in problem.levels for name in problem.names]
        groups.setdefault(digest(trial.design, trial.n, trial.seed, owner), []).append(trial)
    return deque(groups.values())


def _answer(future: Future[Any]) -> Any:
    try:
        answer = future.result()
        return (
            Result.of_error(answer) if isinstance(answer, WorkerLost) else cloudpickle.loads(answer)
        )
    except CancelledError:
        raise Interrupted("The connection to the backend was lost.") from None
    except Exception as error:  # such as a result that cannot be pickled
        return Result.of_error(error)


def _with_design_time(result: Result, seconds: float | None) -> Result:
    result.row["design_seconds"] = seconds
    return result
