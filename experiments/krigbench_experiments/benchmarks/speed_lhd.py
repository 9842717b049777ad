"""Maximin Latin hypercubes beside SMT's, egobox's and the best published ones."""

from functools import partial

import numpy as np
from scipy.spatial.distance import pdist
from threadpoolctl import threadpool_limits

import krigbench as kb
from krigbench.plugin import Array, Block, Check, Context, Findings, Table, read_table
from krigbench_experiments.benchmarks._timing import machine, race

SIZES = ((20, 4), (27, 8), (50, 5), (100, 2), (100, 10))
SEEDS = 3
SHARE_OF_THE_RECORD = 0.95


@kb.register("study", "speed_lhd", requires=("smt", "egobox"), extra="peers")
def speed_lhd(context: Context) -> Findings:
    """The smallest distance of design=lhd, and its time, beside SMT and egobox."""
    records, checks, rows, shares = _records(context), [], [], []
    makers = (partial(kb.design, "lhd"), _smt, _egobox)
    for make in makers:  # a library's import is no part of its time
        make(5, 2, 0)
    for n, d in SIZES:
        measured = []
        for seed in range(context.seed, context.seed + SEEDS):
            with threadpool_limits(1):
                seconds, designs = race(*(partial(make, n, d, seed) for make in makers), rounds=1)
            measured.append([[_separation(design) for design in designs], seconds])
        distances, times = np.mean(measured, axis=0)
        record = records.get((n, d), np.nan)
        shares.append(distances[0] / record)
        lead = distances[0] / distances[1:].max()
        checks += [
            Check.at_least(f"{n}×{d}: distance ÷ the better peer's", 1, lead),
            Check.at_most(f"{n}×{d}: time ÷ SMT's", 1, times[0] / times[1]),
            Check.at_most(f"{n}×{d}: time ÷ egobox's", 1, times[0] / times[2]),
        ]
        rows.append((f"{n}×{d}", record, *distances, *(distances / record), *times))
    claim = "Mean of distance ÷ the record"
    if np.isfinite(shares).all():
        checks.append(Check.at_least(claim, SHARE_OF_THE_RECORD, float(np.mean(shares))))
    else:
        remark = (
            "Needs maximin_records.csv in data_dir: the smallest squared distances of the designs "
            "of Husslage et al. (2011), which the R package sfd publishes."
        )
        checks.append(Check(claim, f"≥ {SHARE_OF_THE_RECORD}", "", None, remark))
    makers_names = ("Ours", "SMT", "egobox")
    header = [f"{name}{unit}" for unit in ("", " ÷ record", ", s") for name in makers_names]
    caption = f"The smallest distance on integer levels, as a mean over {SEEDS} seeds."
    blocks: list[Block] = [
        Table(("Size", "Record", *header), rows, caption),
        machine("smt", "egobox"),
    ]
    return Findings("Maximin Latin hypercubes", checks, blocks, source="Target")


def _separation(design: Array) -> float:
    return float(pdist(design.argsort(axis=0).argsort(axis=0)).min())


def _records(context: Context) -> dict[tuple[int, int], float]:
    """The file's columns are n, d and the squared distance."""
    path = context.data("maximin_records.csv")
    if path is None:
        return {}
    table = read_table(path)
    columns = (table.numbers(at) for at in range(3))
    return {
        (int(n), int(d)): float(np.sqrt(squared)) for n, d, squared in zip(*columns, strict=True)
    }


def _smt(n: int, d: int, seed: int) -> Array:
    from smt.sampling_methods import LHS

    return LHS(xlimits=np.tile([0.0, 1.0], (d, 1)), criterion="ese", seed=seed)(n)


def _egobox(n: int, d: int, seed: int) -> Array:
    import egobox

    return egobox.lhs(np.tile([0.0, 1.0], (d, 1)), n, seed=seed)
