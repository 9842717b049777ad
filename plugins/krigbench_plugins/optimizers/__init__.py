"""Optimizers of θ: `(search, rng, *, options) -> the best point`."""
