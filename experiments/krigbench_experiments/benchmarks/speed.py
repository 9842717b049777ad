"""The kriging core beside libKriging, scikit-learn and bare LAPACK."""

import tracemalloc
from collections.abc import Callable, Sequence
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Literal

import numpy as np
from threadpoolctl import threadpool_limits

import krigbench as kb
from krigbench.plugin import (
    Block,
    Check,
    Context,
    Findings,
    Observations,
    Table,
    root_mean_square,
)
from krigbench_experiments.benchmarks._many_runs import ManyRuns, Sizes, check_release
from krigbench_experiments.benchmarks._small_fits import (
    likelihood,
    observed,
    small_fits,
    small_likelihoods,
)
from krigbench_experiments.benchmarks._timing import machine, race

Part = Literal["small", "many", "million"]

# n: the target for the ratio of fit times, the number of designs, and the timings of each
FITS = {200: (0.7, 5, 5), 1000: (0.5, 2, 1), 2000: (0.33, 1, 1)}
# Further targets: ratios of times, and peak memory
BLIND_OVER_OK, OVER_LAPACK, OVER_SKLEARN = 2, 1.5, 0.6
MOST_MATRICES, MOST_MEGABYTES = 6, 200


@kb.register("study", "speed", requires=("pylibkriging", "sklearn"), extra="peers")
def speed(
    context: Context,
    *,
    parts: Part | Sequence[Part] = ("small", "many"),
    release: str | None = None,
) -> Findings:
    """Time and memory of fitting and predicting, beside the fastest peers. Takes minutes.

    `parts` are among small (up to 2,000 runs), many (up to 100,000) and million. `release` is a
    checkout of an earlier krigbench, whose `auto` is timed too.
    """
    wanted = {parts} if isinstance(parts, str) else set(parts)
    earlier = Path(release).expanduser() if release else None
    if earlier:
        check_release(earlier)
    checks, blocks = _up_to_thousands(context.seed) if "small" in wanted else ([], [])
    if wanted - {"small"}:
        many = ManyRuns(context, Sizes())
        checks += many.checks(earlier) if "many" in wanted else []
        checks += many.checks_of_the_largest() if "million" in wanted else []
        blocks.append(many.table)
    blocks.append(
        machine("pylibkriging", "scikit-learn", *["gpboost"] * bool(find_spec("gpboost")))
    )
    return Findings("Speed and memory of the core", checks, blocks, source="Target")


def _up_to_thousands(seed: int) -> tuple[list[Check], list[Block]]:
    with threadpool_limits(1):
        checks, small = small_fits(seed)
        more, table = _fits(seed)
        checks += [*more, *small_likelihoods(seed)]
        checks.append(likelihood(_borehole(1000, seed), "n = 1,000", OVER_LAPACK, 15))
        checks += [*_prediction(seed), *_memory(seed)]
    checks += _threads(seed)
    return checks, [small, table]


def _borehole(n: int, seed: int, design: str = "lhd") -> Observations:
    return observed("borehole", n, seed, design)


def _fits(seed: int) -> tuple[list[Check], Table]:
    test, names = _borehole(5000, seed, "random"), ("ok", "libkriging", "blind")
    checks, rows = [], []
    for n, (target, designs, rounds) in FITS.items():
        measured = []
        for runs in (_borehole(n, seed + k) for k in range(designs)):
            fits = (partial(kb.fit, runs.X, runs.y, name) for name in names)
            seconds, models = race(*fits, rounds=rounds)
            errors = [root_mean_square(model.predict(test.X) - test.y) for model in models]
            measured.append([seconds, errors])
        times, errors = np.exp(np.log(measured).mean(axis=0))
        checks += [
            Check.at_most(f"ok fit ÷ libKriging's, n = {n:,}", target, times[0] / times[1]),
            Check.at_most(f"ok RMSPE ÷ libKriging's, n = {n:,}", 1, errors[0] / errors[1]),
            Check.at_most(f"blind fit ÷ ok fit, n = {n:,}", BLIND_OVER_OK, times[2] / times[0]),
        ]
        rows += [(n, *row) for row in zip(names, times, errors, strict=True)]
    caption = "One thread; geometric means over maximin designs."
    return checks, Table(("n", "Predictor", "Fit, s", "RMSPE"), rows, caption)


def _prediction(seed: int) -> list[Check]:
    runs, T = _borehole(200, seed), _borehole(6561, seed, "random").X
    model = kb.fit(runs.X, runs.y)
    peer = kb.fit(runs.X, runs.y, "sklearn").surrogate
    U = model.runs.to_unit(T)
    (once, twice, theirs), _ = race(
        lambda: model.forecast(T),
        lambda: (model.predict(T), model.variance(T)),
        lambda: peer.forecast(U, 0.95, False),
        rounds=25,
    )
    return [
        Check.at_most(
            f"{how} ÷ scikit-learn's", OVER_SKLEARN, ours / theirs, _milliseconds(ours, theirs)
        )
        for how, ours in (
            ("Mean and variance at 6,561 points by forecast", once),
            ("The same by predict and variance", twice),
        )
    ]


def _memory(seed: int) -> list[Check]:
    n = 1000
    runs, checks = _borehole(n, seed), []
    for name in ("ok", "blind", "lk"):
        peak = _peak_bytes(lambda name=name: kb.fit(runs.X, runs.y, name).cvpe)  # type: ignore[misc]
        claim = f"Peak memory of {name}, fit and CVPE, in n×n matrices"
        checks.append(Check.at_most(claim, MOST_MATRICES, peak / (8 * n * n)))
    model = kb.fit(runs.X[:200], runs.y[:200])
    points = kb.problem("borehole").from_unit(np.random.default_rng(seed).random((10**6, 8)))
    peak = _peak_bytes(lambda: model.forecast(points))
    return [
        *checks,
        Check.at_most("Peak memory of predicting 10⁶ points, MB", MOST_MEGABYTES, peak / 1e6),
    ]


def _peak_bytes(work: Callable[[], object]) -> int:
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _threads(seed: int) -> list[Check]:
    def compared(name: str, n: int, rounds: int) -> Check:
        runs = _borehole(n, seed)

        def on_one_thread() -> None:
            with threadpool_limits(1):
                kb.fit(runs.X, runs.y, name)

        (one, every), _ = race(on_one_thread, lambda: kb.fit(runs.X, runs.y, name), rounds=rounds)
        return Check.at_most(f"{name} on all cores ÷ on one, n = {n:,}", 1, every / one)

    return [compared("auto", 200, 3), compared("ok", 2000, 1)]


def _milliseconds(ours: float, theirs: float) -> str:
    return f"{1000 * ours:.1f} ms against {1000 * theirs:.1f} ms."
