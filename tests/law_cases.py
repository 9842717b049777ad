"""Runs of any mixture of the kinds of data, with the truth that they came from."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.stats import qmc

import krigbench as kb

KINDS = (
    *("labels", "noise", "repeats", "a wrong run", "failed runs"),
    *("several responses", "a curve", "fidelities", "gradients", "many runs"),
)
STIFFNESS = {"p": 0.0, "q": 1.0, "r": 0.35}
NOISE = 0.02


@dataclass(frozen=True)
class Case:
    predictor: str
    kinds: frozenset
    seed: int = 0

    def truth(self, points):
        a, b = points["a"].to_numpy(), points["b"].to_numpy()
        y = 4 + np.sin(4 * a) + np.abs(b - 0.3) ** 1.5 * (1 + a)
        if "labels" in self.kinds:
            y = y + 0.6 * points["m"].map(STIFFNESS).to_numpy() * (1 + b)
        if "a curve" in self.kinds:
            t = np.linspace(0, 1, 22)
            return y[:, None] * (1 + t) + (a * b)[:, None] * np.sin(3 * t)
        return np.c_[y, 9 - y + a * b] if "several responses" in self.kinds else y

    def points(self, count, seed):
        U = qmc.LatinHypercube(2, rng=1000 * self.seed + seed).random(count)
        frame = pd.DataFrame(U, columns=["a", "b"])
        return frame.assign(m=np.resize([*STIFFNESS], count)) if "labels" in self.kinds else frame

    @cached_property
    def data(self):
        """The arguments of `kb.fit`."""
        kinds, rng = self.kinds, np.random.default_rng(self.seed)
        n = 260 if "many runs" in kinds else 12 if kinds & {"fidelities", "gradients"} else 20
        X, more = self.points(n + 6 * ("labels" in kinds), 1), {}
        if "repeats" in kinds:
            X = pd.concat([X, *[X[:12]] * 3], ignore_index=True)
        cheap = np.zeros(len(X), bool)
        if "fidelities" in kinds:
            extra = self.points(24, 2)
            if "many runs" in kinds:  # it is the cheap runs that are many
                X, extra = extra[:12], X
            cheap = np.repeat([False, True], [len(X), len(extra)])
            X, more["fidelity"] = pd.concat([X, extra], ignore_index=True), 1 - cheap

        def observed(X):
            y = self.truth(X).T
            return np.where(cheap, 0.8 * y + 0.3 * X["b"].to_numpy(), y).T

        y = observed(X)
        if "gradients" in kinds:
            up, down = ([observed(X.assign(**{j: X[j] + h})) for j in "ab"] for h in (1e-6, -1e-6))
            slopes = [*np.subtract(up, down) / 2e-6, *[np.nan * y] * ("labels" in kinds)]
            more["gradients"] = np.stack(slopes, axis=-1)
            more["gradients"][30:] = np.nan
        if kinds & {"noise", "repeats"}:
            y = y + NOISE * rng.standard_normal(y.shape)
        if "a wrong run" in kinds:
            y[3] = -999
        if "failed runs" in kinds:
            y[[1, 5]] = np.nan
        return {"X": X, "y": y, **more}

    @property
    def options(self):
        own, options = kb.registry.find("predictor", self.predictor).options, {}
        if self.predictor != "auto":
            if self.kinds & {"noise", "repeats"} and "noise" in own:
                options["noise"] = "estimate"
            if "kernel" in own:
                options["kernel"] = "matern52"
        if "many runs" in self.kinds and self.predictor == "ok" and "gradients" not in self.kinds:
            options["solver"] = {"name": "vecchia", "neighbours": 25}
        return options

    def fit(self, **changed):
        return kb.fit(**self.data | changed, predictor=self.predictor, **self.options)

    def without(self, kind):
        """The same costly values, and nothing of that kind."""
        data = dict(self.data)
        if kind == "fidelities":
            top = data.pop("fidelity") == 1
            data = {key: value[top] for key, value in data.items()}
        elif kind == "gradients":
            del data["gradients"]
        else:
            data["y"] = data["y"][:, 0]
            data |= {"gradients": data["gradients"][:, 0]} if "gradients" in data else {}
        plain = replace(self, kinds=self.kinds - {kind})
        vars(plain)["data"] = data
        return plain
