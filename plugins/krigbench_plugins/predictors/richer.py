"""What to compare `auto` with on fidelities and gradients: doing without them, and SMT's."""

from dataclasses import dataclass, replace

import numpy as np

from krigbench import Infeasible, Runs, Surrogate, register
from krigbench.plugin import Array, Posterior, create, spread
from krigbench_plugins.predictors.peers import Moments, Peer


@dataclass(frozen=True, eq=False)
class AtTheTop(Surrogate):
    """A model whose last input is the fidelity, asked about the highest."""

    model: Surrogate

    def posterior(self, U: Array, noise: bool) -> Posterior:
        return self.model.posterior(np.column_stack([U, np.ones(len(U))]), noise)


@register("predictor", "workaround", takes=("fidelity", "gradients"))
def workaround(runs: Runs) -> Surrogate:
    """A baseline: auto with the fidelity as one more input, which leaves gradients out."""
    auto, levels = create("predictor", "auto").fit, runs.by_fidelity
    if len(levels) == 1:
        return auto(replace(runs, gradients=None))
    ranks = np.repeat(np.linspace(0, 1, len(levels)), [len(each.y) for each in levels])
    X = np.column_stack([np.vstack([each.unit for each in levels]), ranks])
    y, d = np.concatenate([each.y for each in levels]), X.shape[1]
    names = tuple(f"x{j + 1}" for j in range(d))
    return AtTheTop(auto(Runs(X, y, names, np.tile([0.0, 1.0], (d, 1)), target=runs.target)))


@register(
    "predictor", "smt_mfk", requires=("smt.applications",), extra="peers", takes=("fidelity",)
)
def smt_mfk(runs: Runs) -> Peer:
    """SMT's multi-fidelity kriging, MFK."""
    cheaper = [(each.unit, (each.y - runs.y.mean()) / spread(runs.y)) for each in runs.by_fidelity]
    if len(cheaper) < 2:
        raise Infeasible("smt_mfk needs runs of several fidelities. For one, use predictor=smt.")
    return Peer(runs, _train_mfk, cheaper[:-1])


def _train_mfk(U: Array, z: Array, cheaper: list[tuple[Array, Array]]) -> Moments:
    from smt.applications import MFK

    model = MFK(theta0=[1.0] * U.shape[1], print_global=False)
    for name, (points, values) in enumerate(cheaper):
        model.set_training_values(points, values, name=name)
    model.set_training_values(U, z)
    model.train()
    return lambda T: (model.predict_values(T), model.predict_variances(T))


@register(
    "predictor", "smt_gek", requires=("smt.surrogate_models",), extra="peers", takes=("gradients",)
)
def smt_gek(runs: Runs) -> Peer:
    """SMT's gradient-enhanced kriging, GEKPLS, with up to four components and extra points."""
    if runs.gradients is None or np.isnan(runs.unit_gradients).any() or len(runs.active) < 2:
        raise Infeasible(
            "smt_gek needs two or more inputs, and every derivative at every run. Use auto."
        )
    return Peer(runs, _train_gek, runs.unit_gradients / spread(runs.y))


def _train_gek(U: Array, z: Array, slopes: Array) -> Moments:
    from smt.design_space import DesignSpace
    from smt.surrogate_models import GEKPLS

    d = U.shape[1]
    count, cube = min(d, 4), DesignSpace(np.tile([0.0, 1.0], (d, 1)))
    model = GEKPLS(
        design_space=cube,
        theta0=[1e-2] * count,
        n_comp=count,
        extra_points=count,
        print_global=False,
    )
    model.set_training_values(U, z)
    for j in range(d):
        model.set_training_derivatives(U, slopes[:, [j]], j)
    model.train()
    return lambda T: (model.predict_values(T), model.predict_variances(T))
