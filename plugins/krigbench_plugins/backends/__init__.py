"""Backends: `(n_jobs, *, options) -> a context that yields Workers`."""
