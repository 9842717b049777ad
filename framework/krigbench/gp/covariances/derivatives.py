"""The covariance of a process with its own derivatives.

θ and a warp only move the inputs: z = √θ·warp(u). So each kernel is differentiated in the gap h
between two points z, and the chain rule does the rest. Derivatives are held input by input: all
points' first, then all points' second, after the values.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from krigbench.data.arrays import Array, Indices
from krigbench.data.errors import Infeasible
from krigbench.gp.component import Slopes, Values
from krigbench.gp.covariances.covariance import Additive, Covariance, Product
from krigbench.gp.covariances.kernel import Kernel
from krigbench.gp.covariances.labels import Exchangeable
from krigbench.gp.covariances.warp import Warped
from krigbench.gp.formula import Formula, NoFormula, Traced

_STEP = 1e-4  # of the central difference in a warp's slope


class Sites(NamedTuple):
    """Points, with the inputs by which each is differentiated."""

    points: Array  # (n, d)
    by: Indices
    slopes: Array  # (n, d): of these coordinates by those of the unit cube

    @classmethod
    def of(cls, U: Array, by: Indices | None = None) -> "Sites":
        return cls(U, np.empty(0, int) if by is None else by, np.ones(U.shape))

    @property
    def factors(self) -> Array:
        """The chain rule's, shape (1 + len(by), n)."""
        return np.vstack([np.ones(len(self.points)), self.slopes.T[self.by]])


class Adjoint(NamedTuple):
    """Derivatives of Σ W∘K."""

    by_parameters: Slopes
    by_points: Array  # through the left sites alone
    by_log_slopes: Array  # likewise


# K has the shape (1 + len(a.by), m, 1 + len(b.by), n), and W has K's. `by_parameters` too counts
# the left sites alone: it is half of the derivative where both sides are the runs.
Joint = tuple[Array, Callable[[Array], Adjoint]]


def joint(covariance: Covariance, values: Values, a: Sites, b: Sites) -> Joint:
    """`a` has either no derivatives or the same ones as `b`."""
    if type(covariance) is Product:
        return _scaled(covariance.kernel, values["theta"], "theta", a, b)
    if type(covariance) is Additive:
        return _additive(covariance, values, a, b)
    if type(covariance) is Warped:
        return _warped(covariance, values, a, b)
    if type(covariance) is Exchangeable:
        return _exchangeable(covariance, values, a, b)
    raise Infeasible(
        f"The covariance {type(covariance).__name__} cannot be fitted to gradients. Use the "
        "predictor ok or auto, or leave the gradients out."
    )


def _exchangeable(covariance: Exchangeable, values: Values, a: Sites, b: Sites) -> Joint:
    K, base_backward = joint(covariance.base, covariance._shared(values), a, b)

    def backward(W: Array) -> Adjoint:
        found = base_backward(W)
        for name in found.by_parameters.keys() & covariance._names:
            summed = np.bincount(covariance._inputs, found.by_parameters[name])
            found.by_parameters[name] = summed.astype(float)
        return found

    return K, backward


def _warped(covariance: Warped, values: Values, a: Sites, b: Sites) -> Joint:
    warp = covariance.warp
    warped_a, warped_b = (
        Sites(warp.apply(values, U), by, slopes * warp.slope(values, U)) for U, by, slopes in (a, b)
    )
    K, base_backward = joint(covariance.base, values, warped_a, warped_b)

    def backward(W: Array) -> Adjoint:
        slopes, by_points, by_log_slopes = base_backward(W)
        U, slope = a.points, warped_a.slopes / a.slopes
        if len(a.by):
            slopes |= warp.backward(values, U, warped_a.points, by_points)
            for step in (_STEP, -_STEP):
                Z, weights = warp.apply(values, U + step), by_log_slopes / slope / (2 * step)
                for name, change in warp.backward(values, U + step, Z, weights).items():
                    slopes[name] = slopes[name] + change
        return Adjoint(slopes, by_points * slope, by_log_slopes)

    return K, backward


def _additive(covariance: Additive, values: Values, a: Sites, b: Sites) -> Joint:
    weight, phi = values["additive_weight"], values["additive_theta"]
    base, base_backward = joint(covariance.base, values, a, b)
    root, total = np.sqrt(phi), 1 + weight.sum()
    h = (a.points * root).T[:, :, None] - (b.points * root).T[:, None]
    psi, first, second, third = _differentiated(covariance.kernel, h * h)
    psi *= weight[:, None, None]
    # Each input's kernel and its three derivatives by h.
    k0, k1, k2, k3 = psi, *(psi * each for each in _by_gap(h, first, second, third))
    left, right = (a.slopes * root).T[a.by, :, None], (b.slopes * root).T[b.by, None]
    own = 1 + np.arange(len(a.by))
    K = base.copy()
    K[0, :, 0] += k0.sum(axis=0)
    K[0, :, 1:] -= (k1[b.by] * right).swapaxes(0, 1)
    if len(own):
        K[1:, :, 0] += k1[a.by] * left
        K[own, :, own] -= k2[a.by] * left * right
    K /= total

    def backward(W: Array) -> Adjoint:
        slopes, by_points, by_log_slopes = base_backward(W)
        A, B, C = W[0, :, 0], np.zeros(h.shape), np.zeros(h.shape)
        B[b.by] = -W[0, :, 1:].swapaxes(0, 1) * right
        by_log_root = np.zeros(a.points.shape)
        if len(own):
            from_left = W[1:, :, 0] * left
            B[a.by] += from_left
            C[a.by] = -W[own, :, own] * left * right
            by_log_root[:, a.by] = (from_left * k1[a.by] + (C * k2)[a.by]).sum(axis=2).T
        by_z = (A * k1 + B * k2 + C * k3).sum(axis=2).T
        by_weight = (A * k0 + B * k1 + C * k2).sum(axis=(1, 2)) - np.vdot(W, K) * weight
        slopes["additive_weight"] = by_weight / 2
        slopes["additive_theta"] = (by_z * a.points * root + by_log_root).sum(axis=0) / 2
        return Adjoint(
            {name: slope / total for name, slope in slopes.items()},
            (by_points + by_z * root) / total,
            (by_log_slopes + by_log_root) / total,
        )

    return K, backward


def _scaled(kernel: Kernel, theta: Array, name: str, a: Sites, b: Sites) -> Joint:
    root = np.sqrt(theta)
    a, b = (Sites((U - 0.5) * root, by, slopes * root) for U, by, slopes in (a, b))
    gaps = _Gaps(kernel, a.points.T[:, :, None] - b.points.T[:, None], a.by, b.by)
    factors = a.factors[:, :, None, None] * b.factors
    K = gaps.blocks()
    K *= factors

    def backward(W: Array) -> Adjoint:
        by_z, by_log_slopes = gaps.backward(W * factors).sum(axis=2).T, np.zeros(a.points.shape)
        by_log_slopes[:, a.by] = np.einsum("iajb,iajb->ai", W[1:], K[1:])
        by_theta = (by_z * a.points + by_log_slopes).sum(axis=0) / 2
        return Adjoint({name: by_theta}, by_z * root, by_log_slopes)

    return K, backward


class _Gaps:
    """A kernel k(h) with ∂ᵢk = k·firstᵢ and ∂ᵢ∂ⱼk = k·(pair·vᵢvⱼ + δᵢⱼ·ownᵢ)."""

    def __init__(self, kernel: Kernel, h: Array, left: Indices, right: Indices) -> None:
        self.h, self.left, self.right = h, left, right
        self.radial = kernel.radial or kernel.exponential
        squares = h * h
        psi, *self.ratios = _differentiated(kernel, squares.sum(axis=0) if self.radial else squares)
        if self.radial:
            slope, curve, _ = self.ratios
            self.k, self.first, self.v, self.pair = psi, 2 * slope * h, h, 4 * curve
            self.own = np.broadcast_to(2 * slope, h.shape)
        else:
            self.first, second, self.third = _by_gap(h, *self.ratios)
            self.k, self.v, self.pair = psi.prod(axis=0), self.first, np.ones(1)
            self.own = second - self.first**2

    def blocks(self) -> Array:
        """The right point enters h with a minus."""
        k, left, right, own = self.k, self.left, self.right, 1 + np.arange(len(self.left))
        K = np.empty((1 + len(left), len(k), 1 + len(right), k.shape[1]))
        K[0, :, 0] = k
        K[0, :, 1:] = (-k * self.first[right]).swapaxes(0, 1)
        if len(own):
            v = self.v[left]
            K[1:, :, 0] = k * self.first[left]
            np.multiply((-k * self.pair * v)[:, :, None], v.swapaxes(0, 1), out=K[1:, :, 1:])
            K[own, :, own] -= k * self.own[left]
        return K

    def backward(self, W: Array) -> Array:
        """The derivative by h of Σ W∘blocks = A·k + Σ Bᵢ∂ᵢk + Σ Cᵢⱼ∂ᵢ∂ⱼk."""
        h, v, left, own = self.h, self.v, self.left, 1 + np.arange(len(self.left))
        A, (B, diagonal, Cv) = W[0, :, 0], np.zeros((3, *h.shape))  # Cv is (C + Cᵀ)·v
        B[self.right] = -W[0, :, 1:].swapaxes(0, 1)
        if len(own):
            B[left] += W[1:, :, 0]
            diagonal[left] = -W[own, :, own]
            Cv[left] = -np.einsum("iajb,jab->iab", W[1:, :, 1:], v[left])
            Cv[left] -= np.einsum("iajb,iab->jab", W[1:, :, 1:], v[left])
        vCv = (Cv * v).sum(axis=0) / 2
        if self.radial:
            slope, curve, third = self.ratios
            along = A * slope + 2 * curve * (B * h + diagonal).sum(axis=0) + 4 * third * vCv
            return self.k * (2 * along * h + 2 * slope * B + 4 * curve * Cv)
        whole = A + (B * v + diagonal * self.own).sum(axis=0) + vCv
        own_slope = self.third - 3 * v * self.own - v**3
        return self.k * (whole * v + (B + Cv) * self.own + diagonal * own_slope)


def _differentiated(kernel: Kernel, s: Array) -> tuple[Array, Array, Array, Array]:
    """ψ(s), and its three derivatives over ψ."""
    second, third = kernel.curvature(s)
    return np.exp(kernel.log_correlation(s)), *map(np.asarray, (kernel.log_slope(s), second, third))  # type: ignore[return-value]


def _by_gap(h: Array, first: Array, second: Array, third: Array) -> tuple[Array, Array, Array]:
    """From derivatives by s = h² to those by h."""
    s = h * h
    return 2 * h * first, 2 * first + 4 * s * second, h * (12 * second + 8 * s * third)


def along(covariance: Covariance, values: Values, t: Traced, U: Array, weights: Array) -> Traced:
    """For each run i, Σⱼ weightsᵢⱼ·∂rᵢ/∂Uᵢⱼ."""
    if type(covariance) is Product:
        kernel = covariance.kernel
        s, change = _distances(values["theta"], t, U, weights)
        if kernel.radial:
            s, change = s.sum(), change.sum()
            return _psi(kernel, s) * kernel.log_slope(s) * change
        return covariance.formula(values, t, U) * (kernel.log_slope(s) * change).sum()
    if type(covariance) is Additive:
        kernel, shares = covariance.kernel, values["additive_weight"]
        s, change = _distances(values["additive_theta"], t, U, weights)
        own = (shares * _psi(kernel, s) * kernel.log_slope(s) * change).sum()
        return (along(covariance.base, values, t, U, weights) + own) / (1 + shares.sum())
    if type(covariance) is Warped:
        warp = covariance.warp
        z, Z = Formula.of(warp.apply(values, t), "warped"), warp.apply(values, U)
        return along(covariance.base, values, z, Z, weights * warp.slope(values, U))
    if type(covariance) is Exchangeable:
        return along(covariance.base, covariance._shared(values), t, U, weights)
    raise NoFormula(f"the covariance {type(covariance).__name__} with gradients")


def _distances(theta: Array, t: Traced, U: Array, weights: Array) -> tuple[Traced, Traced]:
    """s = θh², and its change as each run moves by its weights."""
    h = Formula.of(U, "runs") - t
    pull = Formula.of(theta, "theta") * h
    return pull * h, 2 * pull * Formula.of(weights, "slope_weights")


def _psi(kernel: Kernel, s: Traced) -> Traced:
    return np.exp(kernel.log_correlation(s))
