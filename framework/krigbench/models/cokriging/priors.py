"""The prior of a link, and draws from its posterior."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from krigbench.data.arrays import Array
from krigbench.data.runs import Runs
from krigbench.gp.process import Process, processes_of
from krigbench.gp.surrogate import Surrogate
from krigbench.gp.transform import Logarithm
from krigbench.models.cokriging.discrepancy import OWN_PARTS, PARTS
from krigbench.models.cokriging.link import Link, log_density
from krigbench.models.cokriging.tempering import temper
from krigbench.models.screening.pilot import PILOT_RUNS, pilot

_SAMPLED_RUNS = 60  # more costly runs than this choose the parameters on a subsample
_DRAWS = 48
_WILDEST = 3  # of the draws: they speak only of tails beyond any interval, yet would swell them all
_FEW_RUNS = 16  # so few leave a wide posterior, and make more particles affordable
_MOST_SITES = 400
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
    guide: Process  # see `Link`
    scatter: float  # the noise variance that its intervals include

    @classmethod
    def of(cls, runs: Runs, model: Surrogate, guide: Process | None = None) -> "Source":
        facts, own = model.facts(), processes_of(model)
        guide = guide or (own[0] if own else pilot(runs.thin(PILOT_RUNS)))
        return cls(runs, model, guide, facts.noise * facts.noise_included)


def link_scales(runs: Runs, source: Source) -> list[bool]:
    """Whether to take logarithms: both ways, if the responses surely keep one sign."""
    if not (runs.admits_logarithm and source.runs.admits_logarithm):
        return [False]
    belief = source.model.posterior(runs.probes[::2], False)
    vague = np.sqrt(belief.variance) > _VAGUE * np.sign(source.runs.y[0]) * belief.mean
    return [False] if vague.mean() > _RARELY else [False, True]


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
    kept = np.argsort(found.by_draw(runs.probes[::2])[1].mean(axis=1))[:-_WILDEST]
    return replace(found, variances=found.variances[kept], theta=found.theta[kept]), evidence


def link_alone(found: Link, noisy: bool, rng: np.random.Generator) -> tuple[Link, float]:
    """The same on that link's scale, with no part that needs the cheap model."""
    shares = np.ones(found.theta.shape[1])
    return _drawn(replace(found, rho=0.0), _OWN_PRIORS, shares, noisy, rng)


def _draft(runs: Runs, source: Source, logarithmic: bool) -> tuple[Link, Array]:
    """A link without draws, and how much each input matters to the cheap model."""
    (cheap_runs, cheap, guide, scatter), probes = source, runs.probes[::2]
    belief, anywhere = cheap.posterior(runs.unit, False), cheap.posterior(probes, False)
    least, most = cheap_runs.y.min(), cheap_runs.y.max()
    bounds = 2 * least - most, 2 * most - least
    if logarithmic:
        bounds = least / _LOG_REACH ** np.sign(least), most * _LOG_REACH ** np.sign(most)
    at_runs, low = belief.mean.clip(*bounds), Logarithm.of(cheap_runs.y, logarithmic, _LOG_REACH)
    # The cheap runs show how far the response goes on beyond the costly ones.
    beyond = np.abs(cheap_runs.y).max() / np.abs(at_runs).max() if logarithmic else 1.0
    own = Logarithm.of(runs.y, logarithmic, _LOG_REACH * max(beyond, 1.0))
    doubt = np.maximum(belief.variance - scatter, 0) * low.slope(at_runs) ** 2
    # A few costly runs may span less of the response than the many cheap ones show it to have.
    seen = np.sqrt(low.forward(at_runs).var() + doubt.mean())
    own = replace(own, scale=own.scale / np.clip(seen, 0.3, 1.5))
    low = replace(low, centre=low.centre + low.scale * low.forward(at_runs).mean())
    ratio = low.scale / own.scale
    rho = ratio if 1 / _SAME_UNITS < ratio < _SAME_UNITS else 0.0
    sites, empty = cheap_runs.thin(_MOST_SITES).unit, np.empty(0)
    draft = Link(runs, cheap, guide, own, low, 1.0, rho, empty, empty, False, sites, 1.0, bounds)
    squares = (draft.cues(probes).slopes ** 2).mean(axis=0) + 1e-12
    guided = draft._cheap_covariances(probes, probes)[0].diagonal()
    sizes = np.maximum(anywhere.variance - scatter, 0) / np.maximum(guided, 1e-300)
    draft = replace(draft, steepness=np.sqrt(squares.sum()), error_size=float(np.median(sizes)))
    return draft, 0.25 + 0.75 * squares / squares.mean()


def _drawn(
    draft: Link,
    priors: dict[str, tuple[float, float, float]],
    shares: Array,
    noisy: bool,
    rng: np.random.Generator,
) -> tuple[Link, float]:
    runs = draft.runs
    fewer = replace(draft, runs=runs.thin(_SAMPLED_RUNS))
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
        return log_density(K, fewer.gaps)

    particles = _DRAWS * (5 if len(runs.y) <= _FEW_RUNS else 2)
    x, evidence = temper(log_likelihood, 2 + count + d, particles, rng)
    jacobian = np.log(draft.scale.slope(fewer.runs.y)).sum()
    variances, theta = parameters(x[:: len(x) // _DRAWS])
    return replace(draft, variances=variances, theta=theta), evidence + float(jacobian)
