"""Where runs fail: a Gaussian process whose sign says whether a run works.

The probit likelihood is approximated by expectation propagation (Minka 2001), since Laplace's
method cannot follow the sharp edge of a region where a simulator always crashes.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial.distance import cdist
from scipy.special import log_ndtr, ndtr, softmax

from krigbench.data.arrays import Array, Mask
from krigbench.data.runs import Runs
from krigbench.data.space import Space
from krigbench.gp.threads import one_thread

_MOST_RUNS = 150  # of more, those nearest to the other outcome are kept, with a spread of the rest
_LENGTHS = (0.15, 0.3, 0.6, 1.2, 2.4)  # on the unit square; more inputs stretch them
# The latent variance over the probit's own: for an edge, for a vague one, and for plain bad luck.
_SHARP, _VAGUE, _CHANCE = 1e7, 10.0, 1.0
_MUTED = 0.1  # the weight of an input that has little to do with failures
_MOST_MUTED = 20  # inputs that are tried for that
_ASIDE = (0.15, 0.5)  # the weight of the other directions, beside that of a response's slope
_MOST_SLOPES = 4
_SWEEPS, _DAMPING, _SETTLED = 40, 0.6, 0.02
_LEAST_WEIGHT = 0.05


class Crashes:
    """Points are in the user's units. Some runs must have worked, and some not."""

    def __init__(self, space: Space, X: Array, worked: Mask, Y: Array) -> None:
        """Y has the responses of the first runs that worked."""
        self._space, points = space, space.coordinates(X)
        slopes = _slopes(points[worked][: len(Y)], Y)
        self._good, self._bad = points[worked], points[~worked]
        if len(points) > _MOST_RUNS:
            to_other = np.where(worked, _nearest(points, self._bad), _nearest(points, self._good))
            order, half = np.argsort(to_other, kind="stable"), _MOST_RUNS // 2
            kept = order[np.r_[:half, np.linspace(half, len(order) - 1, half).astype(int)]]
            points, worked = points[kept], worked[kept]
        signs, d = np.where(worked, 1.0, -1.0), points.shape[1]
        alike = np.eye(d) * np.sqrt(2 / max(d, 2))

        def edges(weights: Array) -> list[_Classifier]:
            return [_Classifier.fit(points, signs, weights / each, _SHARP) for each in _LENGTHS]

        tried = edges(alike)
        best = max(tried, key=lambda each: each.evidence)
        for j in range(min(d, _MOST_MUTED) if d > 1 else 0):
            muted = best.weights * np.where(np.arange(d) == j, _MUTED, 1)
            tried.append(_Classifier.fit(points, signs, muted, _SHARP))
            best = max(best, tried[-1], key=lambda each: each.evidence)
        # Runs tend to crash where a response runs away, so an edge may lie across its slope.
        for slope, aside in product(slopes, _ASIDE):
            weights = np.c_[slope, aside * alike] / _LENGTHS[-1]
            tried.append(_Classifier.fit(points, signs, weights, _SHARP))
        tried.append(_Classifier.fit(points, signs, best.weights, _VAGUE))
        tried.append(_Classifier.fit(points, signs, alike / _LENGTHS[-1], _CHANCE))
        shares = softmax([each.evidence for each in tried])
        kept = np.flatnonzero(shares >= _LEAST_WEIGHT * shares.max())
        self._members, self._shares = [tried[at] for at in kept], shares[kept] / shares[kept].sum()

    @classmethod
    def of(cls, runs: Runs) -> "Crashes | None":
        if runs.failed is None or not len(runs.failed):
            return None
        kept = [worked_rows(each.X, runs.failed) for each in reversed(runs.by_fidelity)]
        good = (each.X[rows] for each, rows in zip(reversed(runs.by_fidelity), kept, strict=True))
        X, Y = np.vstack([*good, runs.failed]), runs.y.reshape(len(runs.y), -1)[kept[0]]
        # A log scale that a fit chose must refuse no point.
        kinds = {name: kind for name, kind in runs.kinds.items() if name not in runs.inferred}
        space = Space.over(runs.names, np.c_[X.min(axis=0), X.max(axis=0)], runs.levels, kinds)
        with one_thread():
            return cls(space, X, np.arange(len(X)) < len(X) - len(runs.failed), Y)

    def outline(self) -> dict[str, object]:
        """As plain numbers, from which a page computes `chance`."""
        members = [
            {
                key: np.transpose(getattr(each, key)).tolist()
                for key in ("weights", "variance", "alpha", "root")
            }
            for each in self._members
        ]
        arrays = {"good": self._good, "bad": self._bad, "shares": self._shares}
        arrays["points"] = self._members[0].points
        inputs = [[e.kind, e.low, e.high, len(e.levels)] for e in self._space.inputs]
        return {key: x.tolist() for key, x in arrays.items()} | {
            "members": members,
            "inputs": inputs,
        }

    def chance(self, X: Array) -> Array:
        """That a run at each point works."""
        points = self._space.coordinates(X)
        learnt = self._shares @ [member.chance(points) for member in self._members]
        # Even a failure that looks like bad luck would recur at its own point.
        to_good, to_bad = _nearest(points, self._good), _nearest(points, self._bad)
        return np.minimum(learnt, 2 * to_bad / (to_bad + to_good + 1e-300))

    def plausible(self, anchors: Array, X: Array, size: int, rng: np.random.Generator) -> Array:
        """The chance of a crash by each of some edges that the runs allow: shape (size, m)."""
        A, B = map(self._space.coordinates, (anchors, X))
        counts = rng.multinomial(size, self._shares)
        pairs = zip(self._members, counts, strict=True)
        return np.vstack([1 - member.plausible(A, B, count, rng) for member, count in pairs])


@dataclass(frozen=True, eq=False)
class _Classifier:
    points: Array
    weights: Array  # (d, k): to the coordinates in which its length is 1
    variance: float
    alpha: Array  # the latent mean is kᵀα
    whitener: Array  # and its variance is the prior's less |whitener·k|²
    root: Array  # of each run's precision, from which the whitener follows
    evidence: float  # log marginal likelihood

    @classmethod
    def fit(cls, points: Array, signs: Array, weights: Array, variance: float) -> "_Classifier":
        K = variance * _kernel(points @ weights, points @ weights)
        # Each run's likelihood is stood in for by exp(−τf²/2 + νf).
        tau, nu, last = np.zeros(len(K)), np.zeros(len(K)), np.full(len(K), np.inf)
        for sweep in range(_SWEEPS):
            root = np.sqrt(tau)
            factor = cholesky(np.eye(len(K)) + root[:, None] * K * root, True, check_finite=False)
            whitener = solve_triangular(factor, np.diag(root), lower=True, check_finite=False)
            explained = whitener @ K
            alpha = nu - whitener.T @ (explained @ nu)
            mean, spread = K @ alpha, np.maximum(K.diagonal() - (explained**2).sum(axis=0), 1e-9)
            # The belief at each run without that run, then with its true likelihood.
            without = 1 / np.maximum(1 / spread - tau, 0.5 / K[0, 0])
            centre = without * (mean / spread - nu)
            z = signs * centre / np.sqrt(1 + without)
            if np.abs(z - last).max() < _SETTLED or sweep == _SWEEPS - 1:
                break
            hazard = np.exp(-z * z / 2 - log_ndtr(z)) / np.sqrt(2 * np.pi)
            bend = (hazard * (z + hazard)).clip(0, 1) / (1 + without)
            new_tau = bend / (1 - without * bend)
            slope = signs * hazard / np.sqrt(1 + without)
            new_nu = slope * (1 + without * new_tau) + centre * new_tau
            tau, nu, last = tau + _DAMPING * (new_tau - tau), nu + _DAMPING * (new_nu - nu), z
        overlap = (centre * (centre * tau - 2 * nu) - without * nu**2) / (1 + tau * without)
        each_run = log_ndtr(z) + (np.log1p(tau * without) + overlap + nu * mean) / 2
        evidence = float((each_run - np.log(factor.diagonal())).sum())
        return cls(points, weights, variance, alpha, whitener, root, evidence)

    def chance(self, points: Array) -> Array:
        mean, spread, _ = self._latent(points)
        return np.asarray(ndtr(mean / np.sqrt(1 + spread)))

    def plausible(self, A: Array, B: Array, size: int, rng: np.random.Generator) -> Array:
        """The chances at B, given draws of the latent process at A."""
        by_a, (mean, spread, by_b) = self._latent(A)[2], self._latent(B)
        sizes, axes = np.linalg.eigh(self._prior(A, A) - by_a.T @ by_a)
        kept = sizes > 1e-9 * self.variance
        loadings = (axes[:, kept] / np.sqrt(sizes[kept])).T @ (self._prior(A, B) - by_a.T @ by_b)
        drawn = mean + rng.standard_normal((size, len(loadings))) @ loadings
        return np.asarray(ndtr(drawn / np.sqrt(1 + (spread - (loadings**2).sum(axis=0)).clip(0))))

    def _latent(self, points: Array) -> tuple[Array, Array, Array]:
        """Its mean and variance, and what the runs explain of it."""
        k = self._prior(self.points, points)
        explained = self.whitener @ k
        return self.alpha @ k, (2 * self.variance - (explained**2).sum(axis=0)).clip(0), explained

    def _prior(self, A: Array, B: Array) -> Array:
        return self.variance * _kernel(A @ self.weights, B @ self.weights)


def worked_rows(X: Array, failed: Array | None) -> Mask:
    """The runs of several responses still hold the rows that failed."""
    known = set() if failed is None else {x.tobytes() for x in failed}
    rows = np.array([x.tobytes() not in known for x in X])
    return rows if rows.any() else ~rows


def _slopes(points: Array, Y: Array) -> list[Array]:
    """Unit vectors along which the ranks of a few responses rise."""
    found = []
    for y in Y.T[:: -(-Y.shape[1] // _MOST_SLOPES)]:
        own, ranks = points[np.isfinite(y)], y[np.isfinite(y)].argsort().argsort()
        if len(own) > points.shape[1] + 1 and np.ptp(y[np.isfinite(y)]):
            slope = np.linalg.lstsq(own - own.mean(axis=0), ranks - ranks.mean(), 1e-6)[0]
            found.append(slope / (np.linalg.norm(slope) or 1))
    return found


def _kernel(A: Array, B: Array) -> Array:
    """An unknown constant plus a Matérn 5/2 process."""
    r = np.sqrt(5) * cdist(A, B)
    return np.asarray(1 + (1 + r + r * r / 3) * np.exp(-r))


def _nearest(points: Array, others: Array) -> Array:
    return np.asarray(cdist(points, others).min(axis=1, initial=1e6))
