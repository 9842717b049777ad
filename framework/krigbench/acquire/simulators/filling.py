"""Placeholders such as {a} or {a:.3f}, in a command's words and in template files."""

import re
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from krigbench.acquire.simulators.running import INPUTS, STDERR, STDOUT, Point
from krigbench.data.errors import InputError
from krigbench.data.files import writing

_FORMAT = r"[<>^]?[-+ ]?\d{0,3}(?:\.\d{1,2})?[deEfFgGs]?"
_SUFFIXES = (".template", ".tmpl")
_LARGEST_TEXT = 2**26  # bytes


def placeholders(names: Sequence[str]) -> re.Pattern[str]:
    """Only known names count, so the braces of JSON, C or a shell's ${a} stay as they are."""
    return re.compile(rf"(?<!\$)\{{({'|'.join(map(re.escape, names))})(?::({_FORMAT}))?\}}")


def fill(text: str, values: Point) -> str:
    def value(found: re.Match[str]) -> str:
        try:
            return format(values[found[1]], found[2] or "")
        except ValueError:
            raise InputError(
                f"{found[0]} cannot show a value such as {values[found[1]]!r}. Change its format."
            ) from None

    return placeholders(list(values)).sub(value, text)


@dataclass(frozen=True)
class Template:
    source: Path
    name: Path  # within a run's folder
    # Read once, so that an edit cannot change a campaign halfway. None for a file to copy as it is.
    text: str | None

    def write(self, values: Point, folder: Path) -> None:
        target = folder / self.name
        with writing(target):
            target.parent.mkdir(parents=True, exist_ok=True)
            if self.text is not None:
                target.write_bytes(fill(self.text, values).encode(errors="surrogateescape"))
        # An error here may as well be the source's.
        (shutil.copy if self.text is None else shutil.copymode)(self.source, target)


def read_templates(given: str | Sequence[str] | None, names: Sequence[str]) -> list[Template]:
    """Files, and all that is in folders. A suffix .template or .tmpl is dropped."""
    if isinstance(given, str):
        given = [given] if Path(given).exists() else given.strip("[]").split(",")
    found: dict[Path, Template] = {}
    for place in given or ():
        for source, name in _files(Path(str(place).strip())):
            name = name.with_suffix("") if name.suffix in _SUFFIXES else name
            if name in found or str(name) in (INPUTS, STDOUT, STDERR):
                raise InputError(f"Two files of a run would be named {name}. Rename {source}.")
            found[name] = Template(source.absolute(), name, _text(source, names))
    return list(found.values())


def _files(place: Path) -> Iterator[tuple[Path, Path]]:
    if not place.exists():
        raise InputError(f"The template {place} does not exist. Check simulator.templates.")
    if Path.cwd().is_relative_to(place.resolve()):
        raise InputError(
            f"The templates in {place} would include the results. Give them their own folder."
        )
    if place.is_file():
        yield place, Path(place.name)
    for path in sorted(place.rglob("*")):
        if path.is_file():
            yield path, path.relative_to(place)


def _text(source: Path, names: Sequence[str]) -> str | None:
    if source.stat().st_size > _LARGEST_TEXT:
        return None
    text = source.read_bytes().decode(errors="surrogateescape")  # so that any encoding survives
    return text if "\0" not in text and placeholders(names).search(text) else None
