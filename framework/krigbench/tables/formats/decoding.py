"""From a path to bytes, and from bytes to text."""

import codecs
import re
from pathlib import Path

from krigbench.data.errors import InputError
from krigbench.data.limits import MAX_FILE_BYTES
from krigbench.tables.formats.sizes import check_file_size

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_FOREIGN_FORMATS = {
    b"\x1f\x8b": "compressed with gzip",
    b"%PDF-": "a PDF document",
    b"{\\rtf": "a rich text document",
    **dict.fromkeys([b'{"', b"{\n", b"{\r\n", b"[{", b"[\n", b"[\r\n"], "a JSON document"),
    b"<?xml": "an XML document",
}
_CONTROL_CHARACTERS = [chr(code) for code in (*range(0x09), *range(0x0E, 0x1A))]
_STRAY_BYTE = re.compile(r"[\udc80-\udcff]")
_INVISIBLE = "\ufeff\u200b\u200e\u200f\x1a"  # the last is DOS's end-of-file mark
COLOUR = re.compile(r"\x1b\[[\d;]*m")  # left in what a terminal was meant to show
GUESSED_ENCODING = "is not UTF-8 and was read as Windows-1252"
SAVE_AS = "Save the table as CSV or .xlsx."


def read_bytes(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name the table file inside it.")
        check_file_size(path, path.stat().st_size)
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)  # a pipe reports no size
    except FileNotFoundError:
        raise InputError(
            f"The file {path} does not exist. Check the name; it is looked for at "
            f"{path.absolute()}."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the file.") from None
    check_file_size(path, len(data))
    for signature, kind in _FOREIGN_FORMATS.items():
        if data.startswith(signature):
            raise InputError(f"{path} is {kind}. {SAVE_AS}")
    return data


def decode(path: Path, data: bytes, encoding: str | None, notes: list[str]) -> str:
    """A file's own mark comes before `encoding`, which serves several files at once."""
    chosen = marked_encoding(data) or encoding or "utf-8"
    try:
        text = data.decode(chosen)
    except UnicodeDecodeError as error:
        text = _as_western(path, data, error, may_guess=chosen == "utf-8" and not encoding)
        example = re.search(r"[^,;\t\r\n]{0,20}[^\x00-\x7f][^,;\t\r\n]{0,20}", text)
        notes.append(
            f"{path.name} {GUESSED_ENCODING}. If "
            f"{example and example[0]!r} looks wrong, name its code page, as in "
            "problem.encoding=cp1251, or save it as CSV UTF-8."
        )
    except (LookupError, ValueError):
        raise InputError(
            f"Unknown encoding {encoding!r}. Give problem.encoding a name such as utf-8, "
            "cp1250, cp1251 or shift_jis."
        ) from None
    _require_text(path, text)
    for character in _INVISIBLE:
        text = text.replace(character, "")
    return COLOUR.sub("", text).replace("\r\r\n", "\n")


def is_garbled(name: str) -> bool:
    """Whether a name looks like Cyrillic, Greek or Asian text that was read as Windows-1252."""
    return bool(re.search(r"[\x80-\xff\u0152-\u0192\u02c6\u02dc\u2013-\u2122]{3}", name))


def marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # In UTF-16 without a mark, every digit and separator has a zero byte on the same side.
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > max(len(head) / 4, 10 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _as_western(path: Path, data: bytes, error: UnicodeDecodeError, may_guess: bool) -> str:
    if may_guess:
        text = data.decode(errors="surrogateescape")
        stray = len(_STRAY_BYTE.findall(text))
        # A UTF-8 file into which a few Windows characters were pasted keeps its other ones.
        if 2 * stray < len(re.findall(r"[^\x00-\x7f]", text)):
            text = _STRAY_BYTE.sub(lambda byte: _from_cp1252(bytes([ord(byte[0]) % 256])), text)
        else:
            text = _from_cp1252(data)
        _require_text(path, text)
        if "\ufffd" not in text:
            return text
    line = data.count(b"\n", 0, error.start) + 1
    raise InputError(
        f"{path}, row {line}: the bytes {error.object[error.start : error.end]!r} are not "
        f"{error.encoding} text. Name the file's encoding, as in problem.encoding=cp1250, "
        "or save it as CSV UTF-8."
    )


def _from_cp1252(data: bytes) -> str:
    return data.decode("cp1252", errors="replace")


def _require_text(path: Path, text: str) -> None:
    if any(character in text for character in _CONTROL_CHARACTERS):
        raise InputError(f"{path} holds binary data, not a text table. {SAVE_AS}")
