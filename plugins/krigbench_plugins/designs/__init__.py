"""Designs: `(n, d, rng, *, options) -> (n, d) points in the unit cube`."""
