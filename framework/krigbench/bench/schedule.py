"""From trials to calls, in which each design and each costly sample is made once and shared."""

import itertools
import sys
from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache

from krigbench.bench.output.evaluations import Evaluations
from krigbench.bench.plan.calibrations import CalibrationTrial, run_calibration
from krigbench.bench.plan.strategies import CampaignTrial, run_campaign
from krigbench.bench.trials.trial import (
    Keep,
    Result,
    Source,
    Spec,
    Trial,
    digest,
    draw_design,
    observe_design,
    observe_test,
    run_trial,
)
from krigbench.bench.workers.dispatch import Call, Failure, Here, Workers, open_workers, run_calls
from krigbench.data.errors import wants_tracebacks
from krigbench.data.problem import Problem
from krigbench.plugin import designs

Results = Generator[tuple[Trial, Result], None, None]


@dataclass(frozen=True)
class Execution:
    backend: Spec
    n_jobs: int
    time_limit: float | None
    keep: Keep
    evaluations: Evaluations


def run_here(trials: Sequence[Trial], how: Execution) -> Results:
    """Without the cost of a worker, and without its protection."""
    return _results(trials, how, Here())


def run_on_workers(trials: Sequence[Trial], how: Execution, one_thread: bool = True) -> Results:
    """Each trial with its result, in the order in which they finish."""
    if trials:
        with open_workers(how.backend, how.n_jobs, how.time_limit, one_thread) as workers:
            yield from _results(trials, how, workers)


def _results(trials: Sequence[Trial], how: Execution, workers: Workers | Here) -> Results:
    shown = {""}
    for call in run_calls(_calls(trials, how), workers):
        result = Result.of_failure(call.answer) if isinstance(call.answer, Failure) else call.answer
        if wants_tracebacks() and result.traceback not in shown:
            shown.add(result.traceback)
            print(result.traceback, file=sys.stderr)
        yield call.arguments[0], result


def _calls(trials: Sequence[Trial], how: Execution) -> Iterator[Call]:
    @cache
    def problem_of(source: Source) -> Problem:
        if not source.is_costly:
            return source.problem
        key, former = (digest(source.key, c, source.seed) for c in str(source.code).split("."))
        stored = (how.evaluations.folder / former).is_dir()  # by an earlier release
        return how.evaluations.remembering(source.problem, former if stored else key)

    # By seed, so that an unfinished sweep holds whole replicates, and samples are soon released.
    for _, replicate in itertools.groupby(sorted(trials, key=_seed), _seed):
        shared: dict[str, Call] = {}
        for trial in _by_data(replicate):
            if isinstance(trial, CampaignTrial):
                yield Call(run_campaign, (trial,))
                continue
            needs = _needs(trial, problem_of(trial.source), shared) if trial.design else ()
            if isinstance(trial, CalibrationTrial):
                yield Call(run_calibration, (trial,), needs)
                continue
            yield Call(run_trial, (trial, how.keep), needs)


def _seed(trial: Trial) -> int:
    return trial.seed


def _by_data(trials: Iterable[Trial]) -> Iterator[Trial]:
    """Trials with the same samples together, since a worker remembers only a few."""
    groups: dict[Source, dict[str, list[Trial]]] = {}
    for trial in trials:
        groups.setdefault(trial.source, {}).setdefault(trial.data_key, []).append(trial)
    return (trial for by_data in groups.values() for same in by_data.values() for trial in same)


def _needs(trial: Trial, problem: Problem, shared: dict[str, Call]) -> tuple[Call, ...]:
    assert trial.design
    adapts = designs.is_sequential(trial.design)
    # A design balances labels and whole numbers, so problems share it only if theirs lie alike.
    levels = [each.discrete and (each.kind, each.high - each.low) for each in problem.space.inputs]
    owner = trial.source.key if adapts else levels
    drawn = Call(draw_design, (trial.design, trial.n, trial.seed, problem))
    drawn = shared.setdefault(digest(trial.design, trial.n, owner), drawn)
    if not trial.source.is_costly:
        return (drawn,)  # computing its values again is quicker than sending them
    if not adapts:
        drawn = shared.setdefault(trial.data_key, Call(observe_design, (problem,), (drawn,)))
    if trial.test is None:
        return (drawn,)
    test = Call(observe_test, (problem, trial.test, trial.seed))
    return drawn, shared.setdefault(digest(trial.source.key, trial.test), test)
