"""An outside program. It gets its values as arguments or in files, and no shell reads them."""

import hashlib
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from collections.abc import Collection, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path

from krigbench.acquire.simulators import answers, family, windows
from krigbench.acquire.simulators.filling import Template, fill, placeholders, read_templates
from krigbench.acquire.simulators.running import (
    INPUTS,
    STDERR,
    STDOUT,
    Point,
    RunFailed,
    RunKilled,
    last_lines,
)
from krigbench.data.errors import InputError, Interrupted, listing
from krigbench.data.shell import WINDOWS
from krigbench.data.space import Space

_OF_A_RUN = ("run", "folder")  # placeholders beside the inputs
_OF_A_SHELL = re.compile(r"\|\|?|&&?|;|<|[12&]?>>?(&[12])?|[12]?>>?[\w./]+")
_RESULT_KINDS = (".json", ".csv", ".tsv")
# By HUP, INT, KILL or TERM, which a shell reports plus 128. On Windows psutil ends one with 15.
_KILLED = (15,) if WINDOWS else (-1, -2, -9, -15, 129, 130, 137, 143)
_LARGEST_HASHED = 2**24  # bytes
# Private characters, which stand for placeholders and backslashes while a line is split.
_BACKSLASH = _HIDDEN = 0xF0000


@dataclass(frozen=True)
class Program:
    words: tuple[str, ...]  # as they run in a run's folder
    responses: tuple[str, ...]
    templates: tuple[Template, ...]
    result: str | None  # the file that holds the responses, if they are not printed
    time_limit: float | None
    title: str
    code: str

    @classmethod
    def of(
        cls,
        command: str | Sequence[object],
        space: Space,
        responses: Sequence[str],
        templates: str | Sequence[str] | None = None,
        result: str | None = None,
        time_limit: float | None = None,
    ) -> "Program":
        """Checked, and with the files that it names taken from where the user stands."""
        names = [*space.names, *_OF_A_RUN]
        typed = _split(command, names) if isinstance(command, str) else list(map(str, command))
        if not typed:
            raise InputError('simulator.command is empty. Write it as "./solve {a} {b}".')
        written = _result_file(result)
        files = [each for each in read_templates(templates, names) if each.name != written]
        _check_placeholders([*typed, *(each.text or "" for each in files)], space)
        own = {*(each.name for each in files), Path(INPUTS), *filter(None, [written])}
        own |= {parent for path in own for parent in path.parents}
        words = [_executable(typed[0], own, names), *(_anchored(word, own) for word in typed[1:])]
        if WINDOWS:
            _check_startable(words[0], typed[0])
            given = {name for word in typed for name, _ in placeholders(names).findall(word)}
            labels = [label for name in given for label in space.levels.get(name, ())]
            windows.check_arguments(words[0], [*words, *labels])
        named = [Path(word) for word in words if os.path.isabs(word)]
        code = _digest([*named, *(each.source for each in files)])
        title = " ".join(shlex.quote(w) if re.search(r"[\s'\"]|^$", w) else w for w in typed)
        return cls(tuple(words), tuple(responses), tuple(files), result, time_limit, title, code)

    def __call__(self, point: Point, number: int, folder: Path) -> dict[str, float]:
        values = {"run": number, "folder": str(folder), **point}
        for template in self.templates:
            template.write(values, folder)
        status = self._execute([fill(word, values) for word in self.words], folder)
        if status in windows.INTERRUPTED:
            raise Interrupted("it was stopped by Ctrl-C, or by the end of its console")
        if status:
            said = last_lines(folder / STDERR, 1) or last_lines(folder / STDOUT, 1)
            raise (RunKilled if status in _KILLED else RunFailed)(
                ": ".join([_ending(status), *said])
            )
        if self.result:
            return answers.written(folder / self.result, self.responses, point)
        return answers.printed(folder / STDOUT, self.responses, point)

    def _execute(self, words: list[str], folder: Path) -> int:
        family.prepare_guard()
        whole = [str(folder / words[0]), *words[1:]]
        # A Python script would print in the local code page, and fail at a letter that it lacks.
        variables = {"PYTHONIOENCODING": "utf-8"} if WINDOWS else {}
        with (folder / STDOUT).open("wb") as out, (folder / STDERR).open("wb") as errors:
            try:
                process = subprocess.Popen(
                    windows.command_line(whole) if WINDOWS else whole,
                    cwd=folder,
                    env=variables | dict(os.environ) | {"PWD": str(folder)},
                    stdin=subprocess.DEVNULL,
                    stdout=out,
                    stderr=errors,
                    start_new_session=True,  # so that Ctrl-C does not reach it; and on Windows:
                    creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
                )
            except OSError as error:
                is_script = os.path.isfile(words[0]) and not WINDOWS
                hint = "; if it is a script, check its first line, #!" * is_script
                raise RunFailed(f"{words[0]} could not start: {error.strerror}{hint}") from None
        with windows.job_of(process.pid) if WINDOWS else nullcontext(), family.guarded(process):
            try:
                return process.wait(self.time_limit)
            except subprocess.TimeoutExpired:
                raise RunFailed(f"it outlived the time limit of {self.time_limit:g} s") from None


def _split(line: str, names: Sequence[str]) -> list[str]:
    """As a shell would. A placeholder stays whole, though a name may hold spaces or quotes."""
    hidden = {_BACKSLASH: "\\"}  # which on Windows escapes nothing

    def hide(found: re.Match[str]) -> str:
        hidden[code := _HIDDEN + len(hidden)] = found[0]
        return chr(code)

    masked = placeholders(names).sub(hide, line)
    try:
        words = shlex.split(masked.replace("\\", chr(_BACKSLASH)) if WINDOWS else masked)
    except ValueError as error:
        raise InputError(f"Cannot read simulator.command: {error}. Check its quotes.") from None
    for word in words:
        if _OF_A_SHELL.fullmatch(word) and word in masked.split():
            raise InputError(
                f"simulator.command has {word!r}, but no shell runs it. Put the steps in a script, "
                "and name that. What it prints is kept in each run's folder."
            )
    return [word.translate(hidden) for word in words]


def _result_file(result: str | None) -> Path | None:
    if result is None:
        return None
    path = Path(result)
    if path.is_absolute() or ".." in path.parts or path.suffix.lower() not in _RESULT_KINDS:
        raise InputError(
            f"simulator.result is {result!r}. Name a .json or .csv file that the command writes "
            "within its working folder, such as result.json."
        )
    return path


def _check_placeholders(texts: Sequence[str], space: Space) -> None:
    """With none at all, or with inputs.json named, the program reads that file."""
    corner = space.decode(space.bounds[None, :, 0])
    values = {"run": 1, "folder": "", **{name: x for name, (x,) in corner.items()}}
    used = {name for text in texts for name, _ in placeholders(space.names).findall(text)}
    for text in texts:
        fill(text, values)
    braces = [f for text in texts for f in re.findall(r"(?<!\$)\{([^\W\d]\w*)(?::[^{}]*)?\}", text)]
    strangers = dict.fromkeys(f"{{{name}}}" for name in braces if name not in values)
    missing = [f"{{{name}}}" for name in space.names if name not in used]
    if missing and (used or strangers) and not any(INPUTS in text for text in texts):
        raise InputError(
            f"The simulator is never given {listing(missing)}. Write each input in "
            "simulator.command or in a template."
            + f" No input is named {listing(strangers, 5)}."
            * bool(strangers)
        )


def _executable(word: str, own: Collection[Path], names: Sequence[str]) -> str:
    if Path(word) in own:
        return word
    word = os.path.expanduser(word)
    if placeholders(names).search(word):
        return word if word.startswith("{folder}") else os.path.abspath(word)
    spellings = [word + suffix for suffix in windows.SUFFIXES if WINDOWS and not Path(word).suffix]
    found = next(filter(None, map(shutil.which, [word, *spellings])), None)
    # Where Python is not on the PATH, Windows has a program of that name that opens its shop.
    if word == "python" and (not found or "WindowsApps" in found):
        return sys.executable
    if found or (WINDOWS and os.path.isfile(word)):
        return os.path.abspath(found or word)
    if not os.path.isfile(word):
        raise InputError(f"The program {word} was not found. Check simulator.command.")
    if os.access(word, os.X_OK):
        raise InputError(f"The program {word} is not on the PATH. Write it as ./{word}.")
    raise InputError(
        f"{word} is not executable. Run chmod +x on it, or name its interpreter first, as in "
        f"python {word}."
    )


def _check_startable(path: str, typed: str) -> None:
    if not path.lower().endswith((*windows.SUFFIXES, "}")):
        first = "powershell -File" if path.lower().endswith(".ps1") else "python"
        raise InputError(
            f"Windows cannot start {typed} by itself. Name its interpreter first, as in "
            f"{first} {typed}."
        )


def _anchored(word: str, own: Collection[Path]) -> str:
    """A word that names a file of the user's, or a folder with a slash, gets its whole path."""
    option, equals, value = word.partition("=")
    prefix, text = (option + equals, value) if equals and not os.path.exists(word) else ("", word)
    place = os.path.dirname(text.partition("{")[0]) + "/" if "{" in text else text
    place = place.replace(os.sep, "/")
    exists = os.path.isfile(place) or (os.path.isdir(place) and "/" in place and place.strip("./"))
    return prefix + os.path.abspath(text) if exists and Path(place) not in own else word


def _digest(paths: Sequence[Path]) -> str:
    digest = hashlib.sha256()
    for path in paths:
        with suppress(OSError):
            size = path.stat().st_size
            digest.update(path.read_bytes() if size <= _LARGEST_HASHED else b"%d" % size)
    return digest.hexdigest()[:16]


def _ending(status: int) -> str:
    with suppress(ValueError):
        return f"it was ended by {signal.Signals(-status).name}"
    return f"exit status 0x{status:X}" if status >= 2**30 else f"exit status {status}"
