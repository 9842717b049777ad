"""Predictors side by side in one sweep: test functions on Latin hypercubes, and real data."""

import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

import krigbench as kb
from krigbench.plugin import Array, Check, Context, Observations, create, read_table
from krigbench_experiments._datasets import SLAP_VALIDATION, TRUSS_SOURCE, Published, printed_runs
from krigbench_experiments.benchmarks.cases import DEVELOPMENT, HELD_OUT

if TYPE_CHECKING:
    import pandas as pd

Group = Literal[
    "simulators",
    "tuning_simulators",
    "real",
    "development",
    "held_out",
    "factorial",
    "spoilt",
    "mixed",
]
Named = Mapping[str, Mapping[str, object]]  # cases or predictors, as `kb.sweep` takes them

TEST_POINTS = 2000
HEART_ROWS_TO_FIT = 80
_IRSN = "The runs are by IRSN, published in the R package DiceEval."
HEART = Published(
    "heart.csv",
    8,
    "The runs are by Longobardi et al., published on GitHub in stelong/GPErks as "
    "Stefano_8p_sham.json.",
)


@dataclass(frozen=True)
class Standing:
    """NaN marks a trial that was not run, and all of a case in which one failed."""

    cases: list[str]
    methods: list[str]
    trials: Mapping[str, Array]  # each measure by case, method and seed

    @classmethod
    def of_frame(cls, frame: "pd.DataFrame", methods: list[str]) -> "Standing":
        """Of a sweep's rows, whose column `method` holds these."""
        import pandas as pd

        case, cases = pd.factorize(frame["setting"] + ", n = " + frame["n"].astype(str))
        seed, seeds = pd.factorize(frame["seed"])
        method = frame["method"].map(methods.index).to_numpy(int)
        measures = {
            "error": frame["nrmspe"],
            "interval_score": frame["interval_score"] * frame["nrmspe"] / frame["rmspe"],  # ÷ sd(y)
            "seconds": frame["fit_seconds"],
            "coverage": frame["coverage95"],
        }
        failed = (frame["status"] != "ok").to_numpy()
        trials = {key: np.full((len(cases), len(methods), len(seeds)), np.nan) for key in measures}
        for key, values in trials.items():
            values[case, method, seed] = measures[key].to_numpy(float)
            values[case[failed], method[failed]] = np.nan
        return cls(list(cases), methods, trials)

    def table(self, measure: str) -> Array:
        """By case and method: the mean coverage over the seeds, and otherwise a geometric mean."""
        values = self.trials[measure]
        return _mean(values) if measure == "coverage" else np.exp(_mean(_log(values)))

    def ratios(self, measure: str, peers: list[str]) -> Array:
        """By case and method, to the best of the peers. Each pair meets on the seeds it shares."""
        logs = _log(self.trials[measure])
        gaps = _mean(logs[:, :, None] - logs[:, None, [*map(self.methods.index, peers)]])
        return np.exp(np.fmax.reduce(gaps, axis=2))

    def beside(self, other: "Standing") -> "Standing":
        both = {key: np.hstack([x, other.trials[key]]) for key, x in self.trials.items()}
        return Standing(self.cases, self.methods + other.methods, both)

    def of(self, measure: str, method: str) -> Array:
        return self.table(measure)[:, self.methods.index(method)]


def geometric_mean(values: ArrayLike) -> float:
    return float(np.exp(_log(values).mean()))


def _mean(values: Array) -> Array:
    """Over the seeds that have a value."""
    count = np.isfinite(values).sum(axis=-1)
    return np.nansum(values, axis=-1) / np.where(count, count, np.nan)


def _log(values: ArrayLike) -> Array:
    return np.log(np.maximum(values, np.finfo(float).tiny))


def cases_of(group: Group, context: Context) -> tuple[Named, list[Check]]:
    """With a note for each file that is missing. An experiment's name stands for its cases."""
    if group == "real":
        return _real_data(context)
    if group in ("simulators", "tuning_simulators"):
        problem = {"name": "simulators", "part": "held_out" if group == "simulators" else "tuning"}
        if context.data("index.json") or context.data("simulators/index.json"):
            problem["data_dir"] = str(context.data_dir)
        try:
            create("problem", problem)()
        except kb.InputError as error:
            return {}, [
                Check(f"Real simulators, {problem['part']}", "", "skipped", None, str(error))
            ]
        return {group: {"problem": problem}}, []
    if group in ("factorial", "spoilt", "mixed"):
        return {group: {"experiment": group}}, []
    return {
        f"{function}, n = {n}": {
            "problem": {"name": "uqtestfuns", "function": function, "d": d},
            "n": n,
        }
        for function, n, d in (DEVELOPMENT if group == "development" else HELD_OUT)
    }, []


def contest(
    context: Context, cases: Named, methods: Named, seeds: int, keep: Path | None = None
) -> Standing:
    """With a folder to `keep` the trials in, only those that it lacks are run."""
    first = next(iter(cases.values()))
    own = {"cases": list(cases.values()), "design": "scipy_lhs"}
    with tempfile.TemporaryDirectory() as folder:
        frame = kb.sweep(
            predictor=list(methods.values()),
            **first if "experiment" in first else own,
            test={"size": TEST_POINTS},
            seed=context.seed,
            replicates=seeds,
            n_jobs=context.n_jobs,
            out=keep or folder,
            resume=bool(keep),
            tracking={"enabled": False},
        )
    labels = np.repeat(list(methods), len(frame) // len(methods))  # the order of a sweep's rows
    found = Standing.of_frame(frame.assign(method=labels), list(methods))
    return replace(found, cases=list(cases)) if len(cases) == len(found.cases) else found


def _real_data(context: Context) -> tuple[Named, list[Check]]:
    truss_test = Published("truss_test.csv", 4, TRUSS_SOURCE)
    pairs = {
        "Piston slap": (None, SLAP_VALIDATION),
        "Truss, n = 10": (Published("truss_10.csv", 4, TRUSS_SOURCE), truss_test),
        "Truss, n = 140": (Published("truss_140.csv", 4, TRUSS_SOURCE), truss_test),
        "IRSN": (Published("irsn.csv", 5, _IRSN), Published("irsn_test.csv", 5, _IRSN)),
    }
    cases, skipped = {}, []
    for name, (train_file, test_file) in pairs.items():
        train = train_file.read(context) if train_file else printed_runs("piston_slap")
        test = test_file.read(context)
        if train and test:
            cases[name] = _case(name, train, test)
        else:
            skipped.append((train_file if train_file and not train else test_file).skipped(name))
    if path := context.data(HEART.filename):
        for target in ("EF", "EDV"):
            inputs = read_table(path).names[: HEART.inputs]
            runs = kb.problem("table", train=path, target=target, inputs=inputs).train
            assert runs is not None
            rows = slice(HEART_ROWS_TO_FIT), slice(HEART_ROWS_TO_FIT, None)
            cases[f"Heart {target}"] = _case(f"Heart {target}", *map(runs.take, rows))
    else:
        skipped.append(HEART.skipped("Heart"))
    return cases, skipped


def _case(title: str, train: Observations, test: Observations) -> dict[str, object]:
    bounds = np.column_stack([train.X.min(axis=0), train.X.max(axis=0)])
    names = tuple(f"x{j + 1}" for j in range(len(bounds)))
    return {"problem": kb.Problem(names, bounds, train=train, test=test, title=title)}
