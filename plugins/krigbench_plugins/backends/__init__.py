"""Backends: generators `(sweep, n_jobs, *, options)` that yield one `Pool`, then clean up."""
