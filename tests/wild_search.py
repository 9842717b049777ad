"""A search of small random problems for wild answers: `make search`, or with a count and a seed.

A fit is wild if its root mean square error exceeds three standard deviations of the response, or if
any prediction lies that far beyond the response's whole range. No model can be held to the height
of a peak that no run saw, so errors within that range count only through their mean.
"""

import sys
import warnings
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed
from scipy.stats import qmc

import krigbench as kb

WILD = 3.0
SHAPES = {
    "floor": lambda t, k: np.logaddexp(0, (t - 0.3 - 0.4 * k) * 10 ** (0.7 + 1.3 * k)),
    "hard floor": lambda t, k: np.maximum(t - 0.2 - 0.4 * k, 0) ** (1 + k),
    "pole": lambda t, k: (1.03 + 0.3 * k - t) ** -(1 + k),
    "kink": lambda t, k: np.abs(t - 0.3 - 0.4 * k) + 0.01,
    "growth": lambda t, k: np.exp((3 + 9 * k) * t),
    "peak": lambda t, k: np.exp(-(((t - 0.3 - 0.4 * k) / 0.15) ** 2)),
    "step": lambda t, k: 1.1 + np.tanh((10 + 40 * k) * (t - 0.5)),
    "wave": lambda t, k: np.sin((4 + 8 * k) * t),
}
KINDS = ("plain", "fidelities", "fidelities", "fidelities", "curve", "gaps", "gradients")
PREDICTORS = ("auto",) * 5 + ("ok", "ok", "robust", "blind", "uk", "lk")


class Found(NamedTuple):
    about: str
    error: float  # this and the next in standard deviations of the response
    beyond: float
    coverage: float


def problem(seed):
    """The arguments of a fit, the truth, and a description."""
    rng = np.random.default_rng(seed)
    d, shape = int(rng.integers(1, 5)), rng.choice(list(SHAPES))
    kind, predictor = rng.choice(KINDS), str(rng.choice(PREDICTORS))
    along, tilt, k = rng.dirichlet(np.full(d, 0.5)), rng.uniform(0, 1, d), rng.random()
    size = rng.choice([-1, 1, 1]) * 10 ** rng.uniform(-3, 3)

    def f(U, moved=0.0):
        return size * SHAPES[shape](U @ along - moved, k) * (1 + U @ tilt / d)

    def design(n):
        return qmc.LatinHypercube(d, rng=rng).random(n)

    def curve(U):
        return np.column_stack([f(U, t / 8) * (1 + t) for t in np.linspace(0, 1, 21)])

    X, truth, more = design(int(rng.integers(3 * d + 3, 10 * d + 3))), f, {}
    y = f(X)
    if kind == "fidelities":
        cheap, costly = design(int(rng.integers(8, 14)) * d), design(int(rng.integers(3, 7)) + d)
        if d > 1 and rng.random() < 0.2:
            cheap[:, rng.integers(d)], kind = 0.5, "fidelities, an input held still"
        low = f(cheap, rng.uniform(0, 0.12)) * rng.uniform(0.6, 1.3) * (1 + 0.3 * cheap[:, -1])
        X, y = np.r_[cheap, costly], np.r_[low, f(costly)]
        more["fidelity"] = np.repeat([0, 1], [len(cheap), len(costly)])
    elif kind == "curve":
        y, truth = curve(X), curve
    elif kind == "gaps":

        def truth(U):
            return np.column_stack([f(U), f(U, 0.1) + size * U[:, 0] / 5])

        X = design(12 * d)
        y = truth(X)
        y[2 * d + 3 :, 0] = np.nan
    elif kind == "gradients":
        predictor = predictor if predictor not in ("blind", "lk") else "ok"
        X, steps = X[: 3 * d + 2], 1e-6 * np.eye(d)
        y, more["gradients"] = f(X), np.transpose([(f(X + h) - f(X - h)) / 2e-6 for h in steps])
    about = f"seed {seed}: {predictor}, {shape}, {kind}, {len(X)} runs of {d} inputs"
    return (X, y, predictor), more, truth, about


def tried(seed):
    arguments, more, truth, about = problem(seed)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            model = kb.fit(*arguments, **more)
            T = model.runs.space.from_unit(np.random.default_rng(0).random((600, len(model.names))))
            mean, _, lower, upper = (each.reshape(len(T), -1) for each in model.forecast(T))
    except kb.Infeasible:
        return None
    except Exception as error:
        return Found(f"{about}: {error!r}", np.inf, np.inf, 0.0)
    everywhere = truth(np.r_[T, np.random.default_rng(1).random((5000, T.shape[1]))])
    Y, everywhere = truth(T).reshape(len(T), -1), everywhere.reshape(len(everywhere), -1)
    unit = everywhere.std(axis=0)
    unit = np.sqrt(np.mean(unit**2)) if model.runs.curve else unit
    error = np.sqrt(np.mean(((mean - Y) / unit) ** 2, axis=None if model.runs.curve else 0))
    beyond = np.maximum(everywhere.min() - mean, mean - everywhere.max()) / unit
    return Found(about, error.max(), beyond.max(), np.mean((lower <= Y) & (upper >= Y)))


if __name__ == "__main__":
    count, first, jobs = [*map(int, sys.argv[1:]), *(2000, 0, -1)[len(sys.argv) - 1 :]]
    found = Parallel(jobs)(delayed(tried)(seed) for seed in range(first, first + count))
    found = [each for each in found if each]
    wild = [each for each in found if not max(each.error, each.beyond) <= WILD]
    for each in wild:
        print(f"{each.about}: error {each.error:.3g}, beyond the range {each.beyond:.3g}")
    errors = np.log(np.clip([each.error for each in found], 1e-3, 1e3))
    coverage = np.mean([each.coverage for each in found])
    print(
        f"{len(wild)} of {len(found)} fits are wild. The geometric mean error is "
        f"{np.exp(errors.mean()):.4f}, and the intervals cover {coverage:.1%}."
    )
    sys.exit(bool(wild))
