"""The batched refits of the bootstrap against a loop over `fit`: time, quality and memory."""

import time
import tracemalloc
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

import krigbench as kb
from krigbench.plugin import Check, Context, Findings, Table, one_thread
from krigbench_experiments._den_hertog import WIDE_BOUNDS, across, example_model, stand_in_model

TEST_POINTS = 200


class Race(NamedTuple):
    batched_seconds: float
    loop_seconds: float  # scaled up from the replicates that were looped over
    looped: int
    mean_excess: float  # of the batched objective over that of `fit`
    worse: float  # the shares of replicates where they differ by more than 0.1
    better: float


@kb.register("study", "speed_bootstrap")
def speed_bootstrap(context: Context, *, full: bool = False) -> Findings:
    """The bootstrap's speed against a loop over kb.fit, and its memory.

    The loop is timed on the first replicates and scaled up. `full` loops over all of them.
    """
    f1, circuit = example_model("f1"), stand_in_model(context.seed)
    cases = {
        "f1, n = 4, B = 24,000": (20, f1, 24_000, 400, {"theta_bounds": WIDE_BOUNDS}),
        "OTL circuit, n = 32, d = 6, B = 1,000": (5, circuit, 1000, 100, {}),
    }
    checks, rows = [], []
    for label, (target, model, replicates, looped, options) in cases.items():
        with one_thread():
            race = _race(model, replicates, replicates if full else looped, context.seed, options)
        speedup = race.loop_seconds / race.batched_seconds
        checks += [
            Check.at_least(f"{label}: times faster than the loop", target, speedup),
            Check.at_most(f"{label}: mean objective above the loop's", 0.05, race.mean_excess),
        ]
        rows.append((label, *race))
    header = ("Case", "Batched, s", "Loop, s", "Looped over", "Mean excess", "Worse", "Better")
    caption = (
        f"Refits and predictions at {TEST_POINTS} points, on one thread. Worse and better are the "
        "shares of replicates whose objective differs from that of kb.fit by more than 0.1."
    )
    memory_check, memory_table = _memory(f1, context.seed)
    blocks = [Table(header, rows, caption), memory_table]
    return Findings("Speed of the bootstrap", [*checks, memory_check], blocks, source="Target")


def _race(
    model: kb.Model, replicates: int, looped: int, seed: int, options: Mapping[str, object]
) -> Race:
    X, (low, high) = model.X, model.bounds.T
    T = low + (high - low) * kb.design("lhs", TEST_POINTS, len(low), seed)
    start = time.perf_counter()
    result = kb.bootstrap(model, replicates, seed)
    result.variance(T)
    batched_seconds = time.perf_counter() - start
    responses, objectives = result.y[:looped], []
    start = time.perf_counter()
    for y in responses:
        fitted = kb.fit(X, y, {"name": "ok", **options})
        fitted.predict(T)
        objectives.append(fitted.objective)
    loop_seconds = (time.perf_counter() - start) * replicates / looped
    scaling = (model.predictor or {})["scaling"]
    reached = [
        kb.fit(X, y, theta=theta, scaling=scaling).objective
        for y, theta in zip(responses, result.theta, strict=False)
    ]
    excess = np.subtract(reached, objectives)
    worse, better = (float(np.mean(side * excess > 0.1)) for side in (1, -1))
    return Race(batched_seconds, loop_seconds, looped, float(excess.mean()), worse, better)


def _memory(model: kb.Model, seed: int) -> tuple[Check, Table]:
    rows = []
    for replicates, points in ((6_000, 500), (24_000, 500), (24_000, 2_000)):
        tracemalloc.start()
        kb.bootstrap(model, replicates, seed).variance(across(model.bounds, points))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows.append((replicates, points, peak / 1e6, 8 * replicates * points * len(model.y) / 1e6))
    claim = "Growth of peak memory while B × test points × n grows 16 times"
    header = ("B", "Test points", "Peak, MB", "One array of B × test points × n, MB")
    return Check.at_most(claim, 2, rows[-1][2] / rows[0][2]), Table(header, rows, "For f1.")
