"""The command line. Exit status: 0 when all went well, 1 when a trial failed, 2 for bad input."""

import importlib
import io
import os
import signal
import sys
import traceback
from collections.abc import Sequence
from contextlib import nullcontext

from krigbench.cli.tasks import TASKS
from krigbench.data.errors import InputError, Interrupted, wants_tracebacks


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Windows gives a file or a pipe the local code page, which has no θ.
            is_local = os.name == "nt" and "PYTHONIOENCODING" not in os.environ
            encoding = "utf-8" if is_local else None
            stream.reconfigure(encoding=encoding, errors="backslashreplace", line_buffering=True)
    # A scheduler's SIGTERM gets the same tidy stop as Ctrl-C.
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return _run(list(sys.argv[1:] if arguments is None else arguments), arguments is None)
    except InputError as error:
        if wants_tracebacks():
            error.__suppress_context__ = False
            traceback.print_exception(error)
        print(f"Error: {error}", file=sys.stderr)
        return 2
    except (KeyboardInterrupt, Interrupted) as stop:
        print(f"Stopped. {stop}".strip(), file=sys.stderr)
        return 130 if isinstance(stop, KeyboardInterrupt) else 1
    except BrokenPipeError:  # as in `krigbench --help | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        print(f"Error: {error}. Check that place, and the space left on it.", file=sys.stderr)
        return 2
    finally:
        signal.signal(signal.SIGTERM, before)


def _run(arguments: list[str], own_process: bool) -> int:
    from krigbench.bench.tracking.process import started_early
    from krigbench.bench.workers.processes import lasting_objects

    with started_early() if own_process and _will_log(arguments) else nullcontext():
        with lasting_objects() if own_process else nullcontext():
            from krigbench.cli.hydra_app import read_command
            from krigbench.report.figures import styled

            command = read_command(arguments)
            if command is None:
                return 0
            module, function = TASKS[command.task].function.split(".")
            run = getattr(importlib.import_module(f"{__name__}.{module}"), function)
        with styled(command.settings.plot_width, command.settings.plot_style):
            return run(command)


def _will_log(arguments: list[str]) -> bool:
    """A guess from the words alone, since reading them properly is what takes the time."""
    others = (word for word in arguments if word not in ("-m", "--multirun", "task=fit"))
    return not any(word.startswith(("-", "task=", "study=", "tracking.enabled")) for word in others)
