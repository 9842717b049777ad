"""Every built-in plugin keeps its kind's contract, and a plugin that does not is caught."""

from dataclasses import dataclass

import numpy as np
import pytest

import krigbench as kb
from krigbench.plugin import NormalPrior, Parameter, Warp, contracts, plugins, registry
from krigbench.plugin.options import REQUIRED

# Studies take minutes, and two problems download their runs. They have tests of their own.
READY = [
    pytest.param(kind, name, marks=pytest.mark.skipif(bool(p.missing), reason="not installed"))
    for kind in registry.PACKAGES.keys() - {"study"}
    for name, p in plugins(kind).items()
    if all(option.default is not REQUIRED for option in p.options.values())
    and name not in ("published", "simulators")
]


@pytest.mark.parametrize(("kind", "name"), sorted(READY, key=lambda case: case.values))
def test_contract(kind, name):
    if name == "workaround":  # a baseline whose point is to leave gradients out
        contracts._fits({"name": name}, 0.7)
    elif name in ("smt_gek", "smt_mfk"):  # they gain from their data, and refuse plain runs
        with pytest.raises(kb.Infeasible, match=f"{name} needs"):
            contracts.check(kind, name)
    else:
        contracts.check(kind, name)


class Fixed(kb.Surrogate):
    def __init__(self, mean, level=None):
        self.predict, self.level = mean, level

    def forecast(self, U, level, noise):
        return kb.Forecast.normal(self.predict(U), np.ones(len(U)), self.level or level)


def constant(runs):
    """The average."""
    return Fixed(lambda U: np.full(len(U), runs.y.mean()))


def unseeded(runs):
    """Right, but for a random offset."""
    offset = 0.01 * np.random.default_rng().random() + 1e-4
    return Fixed(lambda U: contracts._truth(U) + offset)


def deaf(runs):
    """Right, with 95% intervals at any level."""
    return Fixed(contracts._truth, 0.95)


@dataclass(frozen=True)
class WrongSlope(kb.Kernel):
    """Gaussian."""

    def log_correlation(self, s):
        return -s

    def log_slope(self, s):
        return -2.0


@dataclass(frozen=True)
class WrongBackward(Warp):
    """A stretch."""

    parameters = (Parameter("stretch", (-1, 1), (0, 0), per_input=True, prior=NormalPrior(0, 1)),)

    def apply(self, values, U):
        return U * np.exp(values["stretch"])

    def backward(self, values, U, Z, by_point):
        return {"stretch": (by_point * U).sum(axis=0)}


def idle(search, rng):
    """The first guess."""
    return search.start


def backwards(outcome):
    """Higher for a better forecast, though it does not say so."""
    return -np.abs(outcome.errors).mean()


def careless(n, d, rng):
    """Unseeded points."""
    return np.random.default_rng().random((n, d))


@pytest.mark.parametrize(
    ("kind", "target", "duty"),
    [
        ("predictor", constant, "fit a smooth function"),
        ("predictor", unseeded, "repeat its fit"),
        ("predictor", deaf, "heed the interval's level"),
        ("kernel", WrongSlope, "log_slope"),
        ("warp", WrongBackward, "finite differences"),
        ("optimizer", idle, "improve on"),
        ("metric", backwards, "favour a good forecast"),
        ("design", careless, "draw only from"),
    ],
)
def test_a_faulty_plugin_is_caught(kind, target, duty, own_plugins):
    kb.register(kind, "faulty")(target)
    with pytest.raises(contracts.BrokenContract, match=duty):
        contracts.check(kind, "faulty")
