"""Workers on other machines."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from importlib.metadata import version
from typing import Any

from krigbench import InputError, register
from krigbench.plugin import Interrupted, Pool, stop_workers

_LEAST_SLOTS = 64  # so that workers that join later find work
_POLL_SECONDS = 0.25


@register("backend", "dask", requires=("distributed",), extra="dask")
def dask(sweep: str, n_jobs: int, *, address: str, wait: float = 30.0) -> Iterator[Pool]:
    """The workers of a Dask scheduler, waiting up to `wait` seconds whenever there is none."""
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
            check = partial(_check_workers, client, address, wait)
            executor = client.get_executor(pure=False)
            yield Pool(executor, n_jobs if n_jobs > 0 else slots, check, partial(_threads, client))
        finally:
            with suppress(Exception):  # the scheduler may be gone
                client.run(stop_workers, sweep, on_error="ignore")


def _check_workers(client: Any, address: str, wait: float) -> None:
    if _threads(client):
        return
    advice = f"Start one with `dask worker {address}`."
    print(f"No Dask worker is left. Waiting {wait:g} s for one. {advice}", file=sys.stderr)
    deadline = time.monotonic() + wait
    while not _threads(client):
        if time.monotonic() > deadline:
            raise Interrupted(f"No Dask worker came back within backend.wait={wait:g} s. {advice}")
        time.sleep(_POLL_SECONDS)


def _threads(client: Any) -> int:
    try:
        return int(sum(client.nthreads().values()))
    except Exception:  # Dask has many ways to say so
        raise Interrupted("The connection to the Dask scheduler was lost.") from None
