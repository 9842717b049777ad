"""Predictors: `(runs, *, options) -> Surrogate`."""
