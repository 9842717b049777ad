"""Running calls on the workers of any backend. It knows nothing of trials."""

import traceback
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any

import cloudpickle

from krigbench.bench.workers.payload import Payload, pickled
from krigbench.bench.workers.pool import Pool, Setup, WorkerLost, isolated
from krigbench.data.errors import InputError, Interrupted, contained, explain
from krigbench.data.files import CannotWrite, is_full
from krigbench.plugin import registry

# On Windows, Ctrl-C does not end a wait that has no time limit.
_PATIENCE_SECONDS = 0.5


@dataclass(frozen=True)
class Failure:
    """Why a call gave no answer."""

    reason: str
    refusal: InputError | None = None
    traceback: str = ""

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        trace = "".join(traceback.format_exception(error)) if error.__traceback__ else ""
        if isinstance(error, OSError) and is_full(error):
            error = CannotWrite.of(error)
        if isinstance(error, InputError):
            return cls(str(error), error, trace)
        return cls(str(error) if isinstance(error, Interrupted) else explain(error), None, trace)


@dataclass(eq=False)
class Call:
    """`function(*arguments, *answers of needs)`. A call that several others need runs once.

    Needs are met one after another, and the failure of one is the failure of this call.
    """

    function: Callable[..., Any]
    arguments: tuple[Any, ...] = ()
    needs: tuple["Call", ...] = ()
    answer: Any = field(default=None, init=False)
    done: bool = field(default=False, init=False)


class Workers:
    """Calls go in while there is room, and come out in the order in which they finish."""

    def __init__(self, pool: Pool, setup: Setup) -> None:
        self._pool, self._setup = pool, setup
        self._running: dict[Future[Any], Call] = {}

    @property
    def busy(self) -> int:
        return len(self._running)

    @property
    def has_room(self) -> bool:
        return self.busy < self._pool.slots

    @property
    def at_once(self) -> int:
        """How many calls can run without one waiting for another."""
        return max(self._pool.at_once() if self._pool.at_once else self._pool.slots, 1)

    def submit(self, call: Call) -> None:
        try:
            packed = pickled((_attempt, (call.function, _arguments(call))))
        except Exception as error:
            raise cannot_travel("Your function or plugin", str(error)) from error
        self._running[self._pool.executor.submit(isolated, self._setup, packed)] = call

    def collect(self) -> list[Call]:
        """Wait until a call has its answer, which may be a `Failure`."""
        while not (done := wait(self._running, _PATIENCE_SECONDS, FIRST_COMPLETED).done):
            if self._pool.check:
                self._pool.check()
        return [_settled(self._running.pop(future), _answer(future)) for future in done]


class Here:
    """This process as the only worker."""

    def __init__(self) -> None:
        self._calls: list[Call] = []

    @property
    def busy(self) -> int:
        return len(self._calls)

    @property
    def has_room(self) -> bool:
        return not self._calls

    def submit(self, call: Call) -> None:
        self._calls.append(call)

    def collect(self) -> list[Call]:
        call = self._calls.pop()
        return [_settled(call, _attempt(call.function, _arguments(call)))]


@contextmanager
def open_workers(
    backend: Mapping[str, Any], n_jobs: int, time_limit: float | None, one_thread: bool = True
) -> Iterator[Workers]:
    setup = Setup(uuid.uuid4().hex, Payload.pack(), time_limit, one_thread)
    opened = contextmanager(registry.create("backend", backend))(setup.sweep, n_jobs)
    with ExitStack() as stack:
        with contained(f"The backend {backend['name']}"):
            pool = Pool(*stack.enter_context(opened))
        yield Workers(pool, setup)


def run_calls(calls: Iterable[Call], workers: Workers | Here) -> Iterator[Call]:
    """Each call once it has its answer. They are drawn only as the workers have room."""
    fresh, ready = iter(calls), deque[Call]()
    waiting: dict[Call, list[Call]] = {}  # for each need under way, the calls that wait for it

    def settle(call: Call) -> Iterator[Call]:
        if call in waiting:
            ready.extend(waiting.pop(call))
        else:
            yield call

    while True:
        while workers.has_room and (call := ready.popleft() if ready else next(fresh, None)):
            need = next((n for n in call.needs if not n.done or _failed(n)), None)
            if need is None:
                workers.submit(call)
            elif need.done:
                yield from settle(_settled(call, need.answer))
            else:
                if need not in waiting:
                    ready.appendleft(need)
                waiting.setdefault(need, []).append(call)
        if not workers.busy:
            return
        for call in workers.collect():
            yield from settle(call)


def cannot_travel(what: str, why: str) -> InputError:
    return InputError(
        f"{what} cannot be sent to a worker process: {why}. Create that object inside the "
        "function, or move the function into a module that the workers can import."
    )


def _arguments(call: Call) -> tuple[Any, ...]:
    return *call.arguments, *(need.answer for need in call.needs)


def _attempt(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    try:
        return function(*arguments)
    except (Exception, SystemExit) as error:
        return Failure.of(error)


def _answer(future: Future[Any]) -> Any:
    try:
        answer = future.result()
        return Failure.of(answer) if isinstance(answer, WorkerLost) else cloudpickle.loads(answer)
    except CancelledError:
        raise Interrupted("The connection to the backend was lost.") from None
    except Exception as error:  # such as an answer that cannot be pickled
        trace = "".join(traceback.format_exception(error))
        return Failure(f"{type(error).__name__}: {error}", None, trace)


def _failed(call: Call) -> bool:
    return isinstance(call.answer, Failure)


def _settled(call: Call, answer: Any) -> Call:
    call.answer, call.done = answer, True
    return call
