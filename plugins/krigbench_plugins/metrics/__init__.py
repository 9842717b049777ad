"""Metrics: `(outcome) -> float`. Every registered metric becomes a column of the results."""
