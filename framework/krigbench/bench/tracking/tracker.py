"""The one writer to MLflow, as the parent sees it: calls return at once, and are made in order.

A slow or absent store never holds up the trials. Calls wait here, and a thread hands them one by
one to the logging process, for as long as it takes while there is other work to do.
"""

import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import suppress

from krigbench.bench.tracking.messages import Arguments, Reply
from krigbench.bench.tracking.place import Place
from krigbench.bench.tracking.process import logging_process

# Seconds without progress for which a finished command still waits for the store.
PATIENCE = 120.0
_PATIENCE_IF_NEVER_REACHED = 3.0
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 5.0
_SECONDS_BETWEEN_NOTICES = 60.0
_TICK = 0.1  # Windows ignores Ctrl-C during a wait that has no limit


class Tracker:
    """`fault` says why something is not logged; the results on disk can then be resumed."""

    def __init__(self, place: Place | None) -> None:
        """Without a place, it logs nothing."""
        self.place = place
        self.fault: str | None = None
        self._page: str | None = None
        self._calls: deque[tuple[str, Callable[[], Arguments | None]]] = deque()
        self._changed = threading.Condition()
        self._open, self._hurried = place is not None, False
        self._awaited_since: float | None = None
        self._next_notice = 0.0
        if place:
            self._process = logging_process()
            threading.Thread(target=self._deliver_all, daemon=True).start()
        self.send("connect")

    def send(self, method: str, *arguments: object) -> None:
        """Call that method of `store.Store`."""
        self.send_later(method, lambda: arguments)

    def send_later(self, method: str, arguments: Callable[[], Arguments | None]) -> None:
        """The arguments are made when their turn comes, so that a long queue stays small.

        None in their place cancels the call.
        """
        with self._changed:
            if self._open:
                self._calls.append((method, arguments))
                self._changed.notify_all()

    @property
    def backlog(self) -> int:
        return len(self._calls)

    @property
    def directions(self) -> list[tuple[str, str]]:
        """How to see the runs, once some are logged."""
        return self.place.directions(self._page) if self.place and self._page else []

    def abandon(self, status: str) -> None:
        """Drop all but the call under way, and try once to end the parent run."""
        with self._changed:
            self._hurried = True
            self._changed.notify_all()
            while len(self._calls) > 1:
                self._calls.pop()
        self.send("end", status, {}, None)
        with suppress(KeyboardInterrupt):
            while self.backlog:
                self.wait()

    def wait(self) -> None:
        """For the oldest call that is still open."""
        with self._changed:
            self._awaited_since = self._awaited_since or time.monotonic()
            before = self.backlog
            while 0 < before <= self.backlog:
                self._changed.wait(_TICK)

    def close(self) -> None:
        self._stop()
        if self.place:
            self._process.shutdown(kill_workers=True)

    def _stop(self) -> None:
        with self._changed:
            self._open = False
            self._calls.clear()
            self._changed.notify_all()

    def _deliver_all(self) -> None:
        try:
            while call := self._next_call():
                method, arguments = call[0], call[1]()
                reply = Reply() if arguments is None else self._deliver(method, arguments)
                self.fault = self.fault or reply.fault
                # A run that the store refuses spoils only itself.
                if reply.passing or (reply.fault and method in ("connect", "begin")):
                    break
                with self._changed:
                    if self._calls:
                        self._calls.popleft()
                    self._changed.notify_all()
        except (Exception, CancelledError) as error:
            if self._open:
                died = isinstance(error, BrokenExecutor)
                self.fault = "the logging process died" if died else repr(error)
        finally:
            self._stop()

    def _next_call(self) -> tuple[str, Callable[[], Arguments | None]] | None:
        with self._changed:
            self._changed.wait_for(lambda: self._calls or not self._open)
            return self._calls[0] if self._open else None

    def _deliver(self, method: str, arguments: Arguments) -> Reply:
        pause, stuck_since, told = _FIRST_PAUSE, time.monotonic(), False
        while True:
            reply: Reply = self._process.submit(_call, self.place, method, arguments).result()
            self._page = reply.page
            for notice in reply.notices:
                _tell(notice)
            if not reply.passing:
                if told and not reply.fault:
                    _tell("MLflow answers again, and logging goes on where it stopped.")
                return reply
            now = time.monotonic()
            if reply.advanced:
                pause, stuck_since = _FIRST_PAUSE, now
            waited = now - max(stuck_since, self._awaited_since or now)
            if self._hurried or waited > (
                PATIENCE if reply.reached else _PATIENCE_IF_NEVER_REACHED
            ):
                return reply
            if now >= self._next_notice:
                _tell(f"MLflow is not taking runs ({reply.fault}). Trying again; nothing is lost.")
                self._next_notice, told = now + _SECONDS_BETWEEN_NOTICES, True
            with self._changed:
                self._changed.wait_for(lambda: self._hurried or not self._open, pause)
            pause = min(2 * pause, _LONGEST_PAUSE)


def _tell(notice: str) -> None:
    print(f"Note: {notice}", file=sys.stderr, flush=True)


def _call(place: Place, method: str, arguments: Arguments) -> Reply:
    from krigbench.bench.tracking.store import call

    return call(place, method, arguments)
