"""Arithmetic in the finite field GF(q), by tables over the labels 0 to q − 1."""

import functools
from typing import NamedTuple

import numpy as np

from krigbench.plugin import Indices


class Field(NamedTuple):
    plus: Indices
    times: Indices

    def minus(self, left: Indices | int, right: Indices | int) -> Indices:
        negatives = np.argmax(self.plus == 0, axis=1)
        return self.plus[left, negatives[right]]

    def character(self) -> Indices:
        """For each element: 1 if it is a square, −1 if not, and 0 for zero."""
        signs = np.full(len(self.plus), -1)
        signs[self.times.diagonal()] = 1
        signs[0] = 0
        return signs


def prime_power(q: int) -> tuple[int, int] | None:
    """The prime and its exponent, if q has only one prime factor."""
    if q < 2:
        return None
    prime = next(factor for factor in range(2, q + 1) if q % factor == 0)
    exponent = round(np.log(q) / np.log(prime))
    return (prime, exponent) if prime**exponent == q else None


@functools.cache
def galois_field(q: int) -> Field:
    """A label's digits in base p are the coefficients of a polynomial in x over the integers mod p.

    Each rule for reducing the overflowing power of x is tried, until the powers of x run through
    all non-zero elements. They then serve as a table of logarithms.
    """
    factors = prime_power(q)
    assert factors is not None
    prime, exponent = factors
    places = prime ** np.arange(exponent)
    digits = np.arange(q)[:, None] // places % prime
    shifted = np.pad(digits[:, :-1], ((0, 0), (1, 0)))
    for reduction in digits[1:]:
        times_x = (shifted + digits[:, -1:] * reduction) % prime @ places
        powers = [1]
        for _ in range(q - 2):
            powers.append(times_x[powers[-1]])
        if reduction[0] and len(set(powers)) == q - 1:
            break
    logarithms = np.argsort(powers)
    times = np.zeros((q, q), dtype=np.intp)
    times[1:, 1:] = np.array(powers)[(logarithms[:, None] + logarithms) % (q - 1)]
    return Field((digits[:, None] + digits) % prime @ places, times)
