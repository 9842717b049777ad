"""Workers on other machines."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from importlib.metadata import version

from krigbench import InputError, register
from krigbench.plugin import Pool, stop_workers

_LEAST_SLOTS = 64  # so that workers that join later find work


@register("backend", "dask", requires=("distributed",), extra="dask")
def dask(sweep: str, n_jobs: int, *, address: str, wait: float = 30.0) -> Iterator[Pool]:
    """The workers of a Dask scheduler, waiting up to `wait` seconds for the first."""
    from distributed import Client

    logging.getLogger("distributed").setLevel(logging.ERROR)
    try:
        client = Client(address, timeout=wait, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address} ({error}). Start one with "
            "`dask scheduler`, and check backend.address."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=wait)
            versions = set(client.run(version, "krigbench").values())
        except (TimeoutError, ImportError):
            versions = set()
        if versions != {version("krigbench")}:
            raise InputError(
                f"The scheduler at {address} needs workers that have krigbench "
                f"{version('krigbench')} installed. Start each with `dask worker {address}`."
            )
        slots = max(2 * sum(client.nthreads().values()), _LEAST_SLOTS)
        try:
            yield Pool(client.get_executor(pure=False), n_jobs if n_jobs > 0 else slots)
        finally:
            with suppress(Exception):  # the scheduler may be gone
                client.run(stop_workers, sweep, on_error="ignore")
