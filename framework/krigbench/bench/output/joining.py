"""The results of several folders as one frame, for task=report."""

import codecs
import csv
import gzip
import io
import json
import re
import shutil
from importlib.resources import files
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from krigbench.bench.output import predictions, results, resuming
from krigbench.data.errors import InputError, listing
from krigbench.data.files import atomic_write
from krigbench.plugin import registry

PACKED = f"{results.NAME}.gz"
_SIGNS = set("-=+@\t\r")
_FORMULA = re.compile(r"[-=+@\t\r](?![-+\d.eE]*$)|[=+@]")


def shipped_results() -> dict[str, Path]:
    home = Path(str(files(registry.PACKAGES["study"]))) / "results"
    return {path.parent.name: path for path in sorted(home.glob(f"*/{PACKED}"))}


def find_results(names: str) -> list[Path]:
    """The file for each name between the commas: a folder, a file, or results that we ship."""
    whole = Path(names).exists()  # a folder's name may hold a comma
    parts = [names] if whole else [name.strip() for name in names.strip("[]").split(",")]
    found = [_find(name) for name in parts if name] or [_find(names)]
    # Of a trial that was run twice the later counts, and that should be the user's own.
    found.sort(key=lambda path: path not in shipped_results().values())
    return list({path.resolve(): path for path in found}.values())


def join_results(paths: list[Path]) -> pd.DataFrame:
    """`attrs["added"]` names the columns that are not as the files have them."""
    frames, added = [_read(path) for path in paths], dict[str, None]()
    for path, frame in zip(paths, frames, strict=True):
        more = _scored_later(path.parent, frame)
        if len(paths) > 1:
            # Release 0.1 recorded neither, so nothing says that two folders agree in them.
            lacking = {"data": None, "machine": f"that of {path}"} | _code_beside(path, frame)
            more |= {name: value for name, value in lacking.items() if name not in frame}
        for name, values in more.items():
            frame[name], added[name] = values, None
    joined = frames[0] if len(frames) == 1 else pd.concat(frames, ignore_index=True)
    joined.attrs["added"] = list(added)
    return joined


def write_joined(paths: list[Path], joined: pd.DataFrame, target: Path) -> None:
    """Line by line from the files, since the frame lacks their longest columns."""
    added = joined[joined.attrs["added"]]
    if len(paths) == 1 and added.empty and paths[0].suffix != ".gz":
        with paths[0].open("rb") as source, atomic_write(target) as binary:
            shutil.copyfileobj(source, binary)
        return
    more = added.astype(str).where(added.notna(), "").itertuples(index=False, name=None)
    headers, marked = [], False
    for path in paths:
        with _open(path) as file:
            marked |= file.buffer.peek(3).startswith(codecs.BOM_UTF8)  # type: ignore[attr-defined]
            headers.append(next(csv.reader(file)))
    columns = [*dict.fromkeys(name for header in (*headers, added) for name in header)]
    with atomic_write(target) as binary:
        out = io.TextIOWrapper(binary, "utf-8-sig" if marked else "utf-8", newline="")
        # Some spreadsheets split at other signs than the comma.
        plain, quoted = (csv.writer(out, quoting=q) for q in (csv.QUOTE_MINIMAL, csv.QUOTE_ALL))
        quoted.writerow(map(_as_text, columns))
        for path, header in zip(paths, headers, strict=True):
            width = len(header)
            places = {name: at for at, name in enumerate([*header, *added])}
            picks = [places.get(name, -1) for name in columns]
            with _open(path) as file:
                for cells in filter(None, islice(csv.reader(file), 1, None)):
                    cells = [*cells, *[""] * (width - len(cells)), *next(more, ()), ""]
                    cells = [_as_text(c) if (c := cells[at])[:1] in _SIGNS else c for at in picks]
                    line = "".join(cells)
                    (quoted if ";" in line or "\t" in line else plain).writerow(cells)
        out.detach()


def _as_text(cell: str) -> str:
    return f"'{cell}" if _FORMULA.match(cell) else cell


def _open(path: Path) -> io.TextIOWrapper:
    opener: Any = gzip.open if path.suffix == ".gz" else open
    return opener(path, "rt", encoding="utf-8-sig", newline="")


def _scored_later(folder: Path, frame: pd.DataFrame) -> dict[str, Any]:
    """The metrics that have been written since the predictions were kept."""
    if "trial" not in frame or not (folder / predictions.FOLDER).is_dir():
        return {}
    metrics = registry.plugins("metric").values()
    new = [each.name for each in metrics if not each.missing and each.name not in frame]
    scores = (predictions.score_again(folder, str(key), new) for key in frame["trial"])
    found = dict(pd.DataFrame(scores, frame.index).items())
    if (reasons := found.pop("reason", None)) is not None:
        raise InputError(f"On the predictions in {folder}, {reasons.dropna().iloc[0]}")
    return found


def _code_beside(path: Path, frame: pd.DataFrame) -> dict[str, Any]:
    """Earlier releases kept the digests of plugins for the folder, and not for each row."""
    file = path.with_name(resuming.NAME)
    if not (digests := resuming.read_code(file.read_bytes()) if file.is_file() else {}):
        return {}

    def used_by(method: str) -> str:
        words = re.split("[ =]", method)
        own = (key for key in digests if key.split()[0] == "metric" or key.split()[-1] in words)
        return json.dumps({key: digests[key] for key in own})

    return {"code": frame["method"].map({m: used_by(m) for m in frame["method"].unique()})}


def _find(name: str) -> Path:
    path = Path(name).expanduser()
    for candidate in (path, path / results.NAME, path / PACKED):
        if candidate.is_file():
            return candidate
    shipped = shipped_results()
    if name in shipped:
        return shipped[name]
    cause = f"it holds no {results.NAME}" if path.is_dir() else "there is no such folder"
    ours = f", or results that come with krigbench: {listing(shipped)}" if shipped else ""
    raise InputError(
        f"Cannot read results from {name} ({cause}). Name the folder of a run or a sweep{ours}."
    )


def _read(path: Path) -> pd.DataFrame:
    try:
        frame = results.read_frame(path, for_report=True)
        for column in ("method", "setting", "status"):
            if column not in frame or frame[column].isna().any():
                raise ValueError(f"a row has no {column}")
        if frame.empty:
            raise ValueError("it has no rows")
    except (OSError, ValueError, EOFError) as error:
        raise InputError(
            f"Cannot read results from {path} ({str(error).strip()}). Name the folder of a run or "
            "a sweep; the command that made it, with resume=true, writes the file again."
        ) from None
    return frame
