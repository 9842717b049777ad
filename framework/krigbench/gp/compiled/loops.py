"""R = (Πⱼ ψ(θⱼhⱼ²) + Σⱼ wⱼ ψ(φⱼhⱼ²)) / (1 + Σⱼ wⱼ) and its derivatives, band by band."""

import numpy as np

from krigbench.gp.compiled.layout import GAUSSIAN, NONE, Band, Run, Scalar, Slot
from krigbench.gp.compiled.primitives import (
    UNDERFLOW,
    add_multiple,
    compiled,
    decayed,
    fill,
    inlined,
    matrix,
    pasted,
    set_multiple,
    summing,
)


@compiled
def exponentiate(logs):
    for i in range(len(logs)):
        logs[i] = decayed(-logs[i])


@inlined
def _factors(order, s):
    """(decay, polynomial, fall): ψ = polynomial·exp(−decay) and −dψ/ds = fall·exp(−decay)."""
    if order == GAUSSIAN:
        return s, 1.0, 1.0
    r = np.sqrt(order * s)
    if order == 3:
        return r, 1 + r, 1.5
    return r, 1 + r + 5 / 3 * s, 5 / 6 * (1 + r)


@compiled
def _correlate(order, s, psi, fall):
    for i in range(len(s)):
        decay, polynomial, slope = _factors(order, s[i])
        exponential = decayed(decay)
        psi[i], fall[i] = polynomial * exponential, slope * exponential


@compiled
def _multiply(order, s, psi, falls, decays):
    """The product over the inputs, with one exponential for all."""
    fill(psi, 1.0)
    fill(decays, 0.0)
    for j in range(len(s)):
        for i in range(len(psi)):
            decay, polynomial, slope = _factors(order, s[j, i])
            decays[i] += decay
            psi[i] *= polynomial
            falls[j, i] = slope / polynomial
    for i in range(len(psi)):  # the polynomials overflow only where the exponential underflows
        psi[i] = 0.0 if decays[i] > UNDERFLOW else psi[i] * decayed(decays[i])
    for j in range(len(s)):
        for i in range(len(psi)):
            falls[j, i] *= psi[i]


@inlined
def _distances(s, rate, own, other):
    for i in range(len(s)):
        s[i] = rate * (own[i] - other[i]) ** 2


@pasted
def _rows(table, slot, b):
    """Band b's own rows if all bands are kept, or else those that they share."""
    rows, kept = matrix(table, slot), len(matrix(table, Slot.CORRELATIONS))
    each = len(rows) // kept
    first = (b - 1) % kept * each
    return rows[first : first + each]


@compiled
def _fill_band(table, b):
    scalars, rates = matrix(table, Slot.SCALARS)[0], matrix(table, Slot.RATES)
    points, band = matrix(table, Slot.POINTS), matrix(table, Slot.BAND)
    s, falls = _rows(table, Slot.DISTANCES, b), _rows(table, Slot.FALLS, b)
    d, R, sums = len(points), _rows(table, Slot.CORRELATIONS, b)[0], band[Band.SUM.value]
    for j in range(d):
        _distances(s[j], rates[0, j], points[j], points[j, b:])
    if scalars[Scalar.RADIAL.value]:
        fill(sums, 0.0)
        for j in range(d):
            add_multiple(sums, 1.0, s[j])
        _correlate(scalars[Scalar.PRODUCT.value], sums, R, falls[0])
    else:
        _multiply(scalars[Scalar.PRODUCT.value], s[:d], R, falls, sums)
    total, parts = 1.0, _rows(table, Slot.PARTS, b)
    if scalars[Scalar.ADDITIVE.value] != NONE:
        for j in range(d):
            _distances(s[d + j], rates[2, j], points[j], points[j, b:])
            _correlate(scalars[Scalar.ADDITIVE.value], s[d + j], parts[j], falls[d + j])
            add_multiple(R, rates[1, j], parts[j])
            total += rates[1, j]
        set_multiple(R, 1 / total, R)
    scalars[Scalar.TOTAL.value] = total


@compiled
def _continue(rows, n):
    for j in range(len(rows)):
        for i in range(n, rows.shape[1]):
            rows[j, i] = rows[j, i - n]


@compiled
def fill_correlations(table):
    """R's upper triangle, without its diagonal."""
    R = matrix(table, Slot.FACTOR)
    n = len(R)
    _continue(matrix(table, Slot.POINTS), n)
    for b in range(1, n // 2 + 1):
        _fill_band(table, b)
        found = _rows(table, Slot.CORRELATIONS, b)[0]
        for i in range(n - b):
            R[i, i + b] = found[i]
        for i in range(n - b, n):
            R[i + b - n, i] = found[i]


@summing
def _add_change(table, b, parameter, scale, first, second):
    """The band's share of Σ W∘dR and of dR·α, where dR = scale·first∘second."""
    band = matrix(table, Slot.BAND)
    W, own_alpha = band[Band.W.value], band[Band.OWN_ALPHA.value]
    other_alpha = band[Band.OTHER_ALPHA.value]
    own = matrix(table, Slot.TANGENTS)[parameter]
    other = matrix(table, Slot.MIRRORED)[parameter, b:]
    total = 0.0
    for i in range(len(W)):
        change = scale * first[i] * second[i]
        total += change * W[i]
        own[i] += change * other_alpha[i]
        other[i] += change * own_alpha[i]
    matrix(table, Slot.GRADIENT)[0, parameter] += 2 * total


@compiled
def _gather(table, b):
    """The band's entries of W and α. The padding stays zero, and so counts for nothing."""
    W, band = matrix(table, Slot.ADJOINT), matrix(table, Slot.BAND)
    alpha, n = matrix(table, Slot.RUNS)[Run.ALPHA.value], len(W)
    share = 0.5 if 2 * b == n else 1.0  # that band holds each of its pairs twice
    for i in range(n):
        k = i + b if i + b < n else i + b - n
        band[Band.W.value, i] = share * W[min(i, k), max(i, k)]
        band[Band.OWN_ALPHA.value, i] = share * alpha[i]
        band[Band.OTHER_ALPHA.value, i] = share * alpha[k]


@compiled
def _differentiate_band(table, b):
    scalars, rates = matrix(table, Slot.SCALARS)[0], matrix(table, Slot.RATES)
    points, motions = matrix(table, Slot.POINTS), matrix(table, Slot.MOTIONS)
    s, falls = _rows(table, Slot.DISTANCES, b), _rows(table, Slot.FALLS, b)
    band, parts = matrix(table, Slot.BAND), _rows(table, Slot.PARTS, b)
    R, total = _rows(table, Slot.CORRELATIONS, b)[0], scalars[Scalar.TOTAL.value]
    d, additive = len(points), scalars[Scalar.ADDITIVE.value] != NONE
    change, pull = band[Band.CHANGE.value], band[Band.SUM.value]
    for j in range(d):
        fall, weight = falls[0 if scalars[Scalar.RADIAL.value] else j], rates[1, j] / total
        _add_change(table, b, j, -1 / total, fall, s[j])
        if additive:
            for i in range(len(change)):
                change[i] = parts[j, i] - R[i]
            _add_change(table, b, d + len(motions) + j, weight, change, band[Band.ONES.value])
            _add_change(table, b, 2 * d + len(motions) + j, -weight, falls[d + j], s[d + j])
        if len(motions):
            set_multiple(pull, rates[0, j] / total, fall)  # −dR/dhⱼ²
            if additive:
                add_multiple(pull, weight * rates[2, j], falls[d + j])
            z, other_z, v, other_v = points[j], points[j, b:], motions[j], motions[j, b:]
            for i in range(len(change)):
                change[i] = (z[i] - other_z[i]) * (v[i] - other_v[i])
            _add_change(table, b, d + j, -2.0, pull, change)


@compiled
def _pull_band(table, b):
    """The band's share of the derivatives of Σ W∘R by the points."""
    points, pulls = matrix(table, Slot.POINTS), matrix(table, Slot.PULLS)
    band, falls = matrix(table, Slot.BAND), _rows(table, Slot.FALLS, b)
    radial = matrix(table, Slot.SCALARS)[0, Scalar.RADIAL.value]
    W, change = band[Band.W.value], band[Band.CHANGE.value]
    for j in range(len(points)):
        fall, z, other_z = falls[0 if radial else j], points[j], points[j, b:]
        for i in range(len(change)):
            change[i] = W[i] * fall[i] * (z[i] - other_z[i])
        rate = 4 * matrix(table, Slot.RATES)[0, j]
        add_multiple(pulls[j, : len(change)], -rate, change)
        add_multiple(pulls[j, b : b + len(change)], rate, change)


@compiled
def differentiate_correlations(table):
    """Σ W∘dR and dR·α for each parameter."""
    tangents, mirrored = matrix(table, Slot.TANGENTS), matrix(table, Slot.MIRRORED)
    n = len(matrix(table, Slot.FACTOR))
    _continue(matrix(table, Slot.MOTIONS), n)
    fill(matrix(table, Slot.GRADIENT)[0], 0.0)
    pulls = matrix(table, Slot.PULLS)
    for j in range(len(pulls)):
        fill(pulls[j], 0.0)
    for parameter in range(len(tangents)):
        fill(tangents[parameter], 0.0)
        fill(mirrored[parameter], 0.0)
    for b in range(1, n // 2 + 1):
        if len(matrix(table, Slot.CORRELATIONS)) < n // 2:
            _fill_band(table, b)
        _gather(table, b)
        if len(pulls):
            _pull_band(table, b)
        else:
            _differentiate_band(table, b)
    for j in range(len(pulls)):
        add_multiple(pulls[j, : n // 2], 1.0, pulls[j, n:])
    for parameter in range(len(tangents)):
        add_multiple(tangents[parameter, :n], 1.0, mirrored[parameter])
        add_multiple(tangents[parameter, : n // 2], 1.0, mirrored[parameter, n:])
