"""The prior of a link, and draws from its posterior."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from krigbench.data.arrays import Array
from krigbench.data.runs import Runs
from krigbench.gp.search import low_discrepancy
from krigbench.gp.surrogate import Surrogate
from krigbench.gp.transform import spread
from krigbench.models.averaging.ensemble import Ensemble
from krigbench.models.cokriging.gap import OWN_PARTS, PARTS, Scale
from krigbench.models.cokriging.link import Link
from krigbench.models.cokriging.tempering import temper

_SAMPLED_RUNS = 60  # more costly runs than this choose the parameters on a subsample
_DRAWS = 48
_WILDEST = 3  # of the draws: they speak only of tails beyond any interval, yet would swell them all
_FEW_RUNS = 16  # so few leave a wide posterior, and make more particles affordable
_PROBES = 128
_LOG_REACH = 20.0  # past this multiple of the responses to expect, logarithms go on straight
_VAGUE, _RARELY = 0.5, 0.04  # a relative error that spoils a logarithm, and how often it may occur
_SAME_UNITS = 3.0  # spreads within this factor make ρ = 1 the first guess

# The prior of each part's log variance, where the response has variance 1: a centre, how far it
# follows the gap's overall size, and a spread of its own. Wide spreads let a few parts dominate.
_PRIORS = dict.fromkeys(PARTS, (-10.0, 2.0, 4.5)) | {
    **dict.fromkeys(("linear", "smooth", "kindred"), (-8.0, 2.0, 4.0)),
    "rough": (-9.0, 2.0, 4.0),
    "slope": (-6.0, 1.0, 4.0),
    "cheap error": (0.0, 0.0, 1.0),
    "noise": (-12.0, 2.0, 4.0),
}
# The same where the cheap model is of no use.
_OWN_PRIORS = dict.fromkeys(OWN_PARTS, (-2.0, 0.7, 2.0)) | {"noise": (-8.0, 0.7, 4.0)}
_THETA_SUM, _THETA_SPREAD = 3.0, 1.8


class Source(NamedTuple):
    """A cheaper level."""

    runs: Runs
    model: Surrogate
    guide: Surrogate  # see `Link`
    scatter: float  # its noise variance

    @classmethod
    def of(cls, runs: Runs, model: Surrogate, guide: Surrogate | None = None) -> "Source":
        """Its errors are to be those of the function, whatever its own intervals include."""
        scatter = model.facts().noise if getattr(model, "noise_included", False) else 0.0
        if isinstance(model, Ensemble):
            model = replace(model, noise_included=False)
        return cls(runs, model, guide or model, scatter)


def link_scales(runs: Runs, source: Source) -> list[bool]:
    """Whether to take logarithms: both ways, if the responses surely keep one sign."""
    if not all((y > 0).all() or (y < 0).all() for y in (runs.y, source.runs.y)):
        return [False]
    belief = source.model.posterior(_probes(runs), False)
    vague = np.sqrt(belief.variance) > _VAGUE * np.sign(source.runs.y[0]) * belief.mean
    return [False] if vague.mean() > _RARELY else [False, True]


def _probes(runs: Runs) -> Array:
    return runs.coding.from_cube(low_discrepancy(_PROBES, len(runs.coding.varying)))


def link(
    runs: Runs, source: Source, logarithmic: bool, noisy: bool, rng: np.random.Generator
) -> tuple[Link, float]:
    """Also the evidence: the log probability of the costly runs."""
    draft, shares = _draft(runs, source, logarithmic)
    priors = _PRIORS if draft.rho else _PRIORS | {"slope": (0.0, 0.0, 1.0)}
    if source.scatter:  # which may be detail finer than the runs, that the costly ones share
        unit = draft.run_cues.unit.mean()
        centre = max(np.log(source.scatter * unit**2) - 4, priors["noise"][0])
        priors = priors | {"noise": (centre, *priors["noise"][1:])}
    found, evidence = _drawn(draft, priors, shares, noisy, rng)
    kept = np.argsort(found.by_draw(_probes(runs))[1].mean(axis=1))[:-_WILDEST]
    return replace(found, variances=found.variances[kept], theta=found.theta[kept]), evidence


def link_alone(found: Link, noisy: bool, rng: np.random.Generator) -> tuple[Link, float]:
    """The same on that link's scale, with no part that needs the cheap model."""
    shares = np.ones(found.theta.shape[1])
    return _drawn(replace(found, rho=0.0), _OWN_PRIORS, shares, noisy, rng)


def _draft(runs: Runs, source: Source, logarithmic: bool) -> tuple[Link, Array]:
    """A link without draws, and how much each input matters to the cheap model."""
    U, (cheap_runs, cheap, guide, _) = runs.unit, source
    at_runs, low = cheap.mean(U), _standard(cheap_runs.y, logarithmic, _LOG_REACH)
    # The cheap runs show how far the response goes on beyond the costly ones.
    beyond = low.reach[1] / np.abs(at_runs).max() if logarithmic else 1.0
    own = _standard(runs.y, logarithmic, _LOG_REACH * max(beyond, 1.0))
    doubt = cheap.error_covariance(U, U).diagonal() * low.slope(at_runs) ** 2
    # A few costly runs may span less of the response than the many cheap ones show it to have.
    seen = np.sqrt(low.forward(at_runs).var() + max(doubt.mean(), 0))
    own = replace(own, scale=own.scale / np.clip(seen, 0.3, 1.5))
    low = replace(low, centre=low.centre + low.scale * low.forward(at_runs).mean())
    ratio = low.scale / own.scale
    rho = ratio if 1 / _SAME_UNITS < ratio < _SAME_UNITS else 0.0

    probes = _probes(runs)
    squares = ((guide.gradient(probes) * low.slope(cheap.mean(probes))[:, None]) ** 2).mean(axis=0)
    squares += 1e-12
    empty = np.empty(0)
    draft = Link(runs, cheap, guide, own, low, np.sqrt(squares.sum()), rho, empty, empty)
    return draft, 0.25 + 0.75 * squares / squares.mean()


def _standard(y: Array, logarithmic: bool, reach: float) -> Scale:
    size = np.abs(y)
    plain = Scale(0.0, 1.0)
    if logarithmic:
        plain = Scale(0.0, 1.0, np.sign(y[0]), (size.min() / reach, size.max() * reach))
    t = plain.forward(y)
    return replace(plain, centre=float(t.mean()), scale=spread(t))


def _drawn(
    draft: Link,
    priors: dict[str, tuple[float, float, float]],
    shares: Array,
    noisy: bool,
    rng: np.random.Generator,
) -> tuple[Link, float]:
    runs = draft.runs
    fewer = replace(draft, runs=runs.thin(_SAMPLED_RUNS) if len(runs.y) > _SAMPLED_RUNS else runs)
    names = [name for name in priors if noisy or name != "noise"]
    centres, follows, spreads = np.transpose([priors[name] for name in names])
    places, count, d = [PARTS.index(name) for name in names], len(names), len(shares)

    def parameters(x: Array) -> tuple[Array, Array]:
        variances = np.zeros((len(x), len(PARTS)))
        variances[:, places] = np.exp(centres + follows * x[:, :1] + spreads * x[:, 2 : 2 + count])
        theta = _THETA_SUM * shares / d * np.exp(_THETA_SPREAD * (x[:, 1:2] + x[:, -d:]))
        return variances, theta

    def log_likelihood(x: Array) -> Array:
        K = fewer.run_pairs.of_runs(*parameters(x), fewer.known_noise)
        return _log_density(K, fewer.gaps)

    particles = _DRAWS * (5 if len(runs.y) <= _FEW_RUNS else 2)
    x, evidence = temper(log_likelihood, 2 + count + d, particles, rng)
    jacobian = np.log(draft.scale.slope(fewer.runs.y)).sum()
    variances, theta = parameters(x[:: len(x) // _DRAWS])
    return replace(draft, variances=variances, theta=theta), evidence + float(jacobian)


def _log_density(K: Array, z: Array) -> Array:
    """Of z under each covariance. With z as a border, one factorisation also whitens it."""
    n = len(z)
    bordered = np.empty((len(K), n + 1, n + 1))
    bordered[:, :n, :n], bordered[:, n, :n], bordered[:, :n, n], bordered[:, n, n] = K, z, z, 1e200
    L = np.linalg.cholesky(bordered)
    return -np.log(L.diagonal(axis1=1, axis2=2)[:, :n]).sum(axis=1) - (L[:, n, :n] ** 2).sum(1) / 2
