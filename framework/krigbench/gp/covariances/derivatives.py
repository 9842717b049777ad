"""The covariance of a process with its own derivatives.

θ and a warp only move the inputs: z = √θ·warp(u). So each kernel is differentiated in the gap h
between two points z, and the chain rule does the rest. Derivatives are held input by input: all
points' first, then all points' second, after the values.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from krigbench.data.arrays import Array, Indices
from krigbench.gp.component import Slopes, Values
from krigbench.gp.covariances.kernel import Kernel
from krigbench.gp.formula import Formula, Traced

STEP = 2e-3  # of central differences: second differences of a shorter one are mostly rounding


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

    @property
    def stencil(self) -> tuple[Array, Array]:
        """Points, and the matrix that turns values there into values and central differences."""
        k, d = len(self.by), self.points.shape[1]
        steps = STEP * np.vstack([np.zeros(d), np.eye(d)[self.by], -np.eye(d)[self.by]])
        weights = np.eye(1 + k, 1 + 2 * k) / np.r_[1, np.full(k, 2 * STEP)][:, None]
        weights[1:, 1 + k :] = -weights[1:, 1 : 1 + k]
        return (steps[:, None] + self.points).reshape(-1, d), weights


class Adjoint(NamedTuple):
    """Derivatives of Σ W∘K."""

    by_parameters: Slopes
    by_points: Array  # through the left sites alone
    by_log_slopes: Array  # likewise


# K has the shape (1 + len(a.by), m, 1 + len(b.by), n), and W has K's. `by_parameters` too counts
# the left sites alone: it is half of the derivative where both sides are the runs.
Joint = tuple[Array, Callable[[Array], Adjoint]]


def additive(kernel: Kernel, values: Values, a: Sites, b: Sites, inner: Joint) -> Joint:
    weight, phi = values["additive_weight"], values["additive_theta"]
    base, base_backward = inner
    root, total = np.sqrt(phi), 1 + weight.sum()
    h = (a.points * root).T[:, :, None] - (b.points * root).T[:, None]
    psi, first, second, third = _differentiated(kernel, h * h)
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


def product(kernel: Kernel, theta: Array, a: Sites, b: Sites) -> Joint:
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
        return Adjoint({"theta": by_theta}, by_z * root, by_log_slopes)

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


def moved(theta: Array, t: Traced, U: Array, weights: Array) -> tuple[Traced, Traced]:
    """s = θh², and its change as each run moves by its weights."""
    h = Formula.of(U, "runs") - t
    pull = Formula.of(theta, "theta") * h
    return pull * h, 2 * pull * Formula.of(weights, "slope_weights")
