"""The model file: a NumPy archive of number arrays and one JSON header. It holds no pickle.

It keeps the runs and the parameters, not the factorisation, so it grows as n·d. A surrogate that
is not `storable` is kept as its predictor's options and a few predictions, and is fitted again.
"""

import json
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from krigbench.data.arrays import Array
from krigbench.data.errors import InputError
from krigbench.data.files import atomic_write
from krigbench.data.limits import MAX_DENSE_RUNS, MAX_FILE_BYTES, MAX_STORED_ENTRIES
from krigbench.data.runs import Runs
from krigbench.gp.process import Process, processes_of
from krigbench.gp.surrogate import Surrogate
from krigbench.models.storage import format1, format2
from krigbench.plugin import registry
from krigbench.plugin.options import plain

FORMAT = 2
_KIND = "krigbench model"
_MOST_HEADER_BYTES = 30 * 2**20
_ENVELOPE_BYTES = 2**20  # for the arrays' own headers


class Stored(NamedTuple):
    runs: Runs
    surrogate: Surrogate | None  # None for one that is fitted again
    predictor: Mapping[str, Any] | None
    predictions: Array | None = None  # which that fit must repeat
    variance: Mapping[str, Any] | None = None  # and which it is then given


def write(stored: Stored, path: str | os.PathLike[str]) -> None:
    predictor = _described(stored.predictor)
    if stored.surrogate is None and predictor is None:
        raise _unregistered("predictor")
    if stored.variance and stored.variance["variance"] is None:
        raise _unregistered("variance")
    try:
        header, arrays = _in_format_1(stored) or _in_format_2(stored)
    except format2.Unnamed as unnamed:
        (part,) = unnamed.args
        raise _unregistered(format2.kind_of(part) or type(part).__name__) from None
    header |= {"kind": _KIND, "predictor": predictor, "predictions": stored.predictions}
    header |= {"variance": stored.variance} if stored.variance else {}
    text = json.dumps(plain(header)).encode()
    members: dict[str, Any] = {"header": np.frombuffer(text, np.uint8), **arrays}
    if sum(member.nbytes for member in members.values()) > MAX_FILE_BYTES - _ENVELOPE_BYTES:
        raise InputError(
            f"The model would take more than {MAX_FILE_BYTES // 2**20} MB, and could not be loaded "
            "again. Save each response's model alone, or fit on fewer runs."
        )
    with atomic_write(path) as file:
        np.savez(file, **members)


def read(path: Path) -> Stored:
    """Nothing is factorised yet, so an impossible model is refused at once."""
    header, arrays = _unpack(path)
    if header["format"] == 1:
        runs, surrogate = format1.decode(header, arrays)
        parts: list[object] = [*processes_of(surrogate)] if surrogate else []
    else:
        decoder = format2.Decoder(header["objects"], arrays)
        runs, surrogate = map(decoder.decode, (header["runs"], header["surrogate"]))
        parts = decoder.objects
    dense = [part for part in parts if isinstance(part, Process) and part.solver.dense]
    sizes = [len(process.runs.y) for process in dense]
    if sum(n * n for n in sizes) > MAX_STORED_ENTRIES or max(sizes, default=0) > MAX_DENSE_RUNS:
        raise ValueError("its members would need more memory than any model")
    predictions = (listed := header.get("predictions")) and np.array(listed)
    return Stored(runs, surrogate, header["predictor"], predictions, header.get("variance"))


def _in_format_1(stored: Stored) -> tuple[format1.Header, dict[str, Array]] | None:
    whole = format2.spelt_out((stored.runs, stored.surrogate))
    header, arrays = format1.encode(stored.runs, stored.surrogate)
    try:
        kept = format2.spelt_out(format1.decode(plain(header), arrays))
    except (KeyError, TypeError, ValueError):
        return None
    return (header | {"format": 1}, arrays) if kept == whole and not stored.variance else None


def _in_format_2(stored: Stored) -> tuple[format1.Header, dict[str, Array]]:
    encoder = format2.Encoder()
    runs, surrogate = encoder.encode(stored.runs), encoder.encode(stored.surrogate)
    header = {"format": 2, "runs": runs, "surrogate": surrogate, "objects": encoder.objects}
    return header, encoder.arrays


def _unpack(path: Path) -> tuple[format1.Header, dict[str, Array]]:
    with zipfile.ZipFile(path) as archive:
        if "header.npy" not in archive.namelist():
            raise ValueError("it has no header")
        size = sum(member.file_size for member in archive.infolist())
        if size > MAX_FILE_BYTES or archive.getinfo("header.npy").file_size > _MOST_HEADER_BYTES:
            raise ValueError("it is larger than any model")
    with np.load(path, allow_pickle=False) as stored:
        header = json.loads(stored["header"].tobytes())
        if header["kind"] != _KIND:
            raise ValueError("its header is another program's")
        if header["format"] > FORMAT:
            raise InputError(
                f"{path} has model format {header['format']}, and this krigbench reads up to "
                f"format {FORMAT}. Upgrade krigbench."
            )
        return header, {key: stored[key] for key in stored if key != "header"}


def _described(predictor: Mapping[str, Any] | None) -> dict[str, Any] | None:
    """With plugin objects among its options given by name; None if one has no name."""
    described = dict(predictor or {})
    for kind in registry.PACKAGES.keys() & described.keys():
        if not isinstance(described[kind], str | dict | list | float | int | None):
            created = registry.create(kind, described[kind])
            described[kind] = registry.describe(kind, created) or created
    try:
        json.dumps(described)
    except TypeError:
        return None
    return described or None


def _unregistered(kind: str) -> InputError:
    plugin = kind in registry.PACKAGES
    decorator = f'register("{kind}", "its_name")' if plugin else 'plugin.storable("its_name")'
    return InputError(
        f"The model's {kind} has no name, so a file could not find it again. "
        f"Decorate it with @krigbench.{decorator}."
    )
