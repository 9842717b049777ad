"""Worker processes on this machine."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from joblib import effective_n_jobs

from krigbench import register
from krigbench.plugin import Pool, stop_workers


@register("backend", "joblib")
def joblib(sweep: str, n_jobs: int) -> Iterator[Pool]:
    """n_jobs of joblib's worker processes on this machine."""
    workers = effective_n_jobs(n_jobs)
    # Each thread only waits for its own process.
    executor = ThreadPoolExecutor(workers)
    try:
        yield Pool(executor, slots=2 * workers, at_once=lambda: workers)
    finally:
        stop_workers(sweep)
        executor.shutdown(cancel_futures=True)
