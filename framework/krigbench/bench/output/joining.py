"""The results of several folders as one frame, for task=report."""

from importlib.resources import files
from pathlib import Path

import pandas as pd

from krigbench.bench.output import results
from krigbench.data.errors import InputError, listing
from krigbench.plugin import registry

PACKED = f"{results.NAME}.gz"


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
    frames = [_read(path) for path in paths]
    if len(frames) == 1:
        return frames[0]
    for path, frame in zip(paths, frames, strict=True):
        # Release 0.1 recorded neither, so nothing says that two folders agree in them.
        frame["data"] = frame.get("data")
        frame["machine"] = frame.get("machine", f"that of {path}")
    return pd.concat(frames, ignore_index=True)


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
