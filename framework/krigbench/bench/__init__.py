"""Running many trials: the plan, the worker processes, the journal and the results table."""
