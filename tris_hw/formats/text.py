"""Reading a user's text file, however an editor or a spreadsheet saved it."""

import codecs
import re
import unicodedata
from pathlib import Path

from tris_hw.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = str.maketrans(dict.fromkeys("−–—‐‑‒－", "-") | {"µ": "μ", "％": "%"})


def plain_signs(text: str) -> str:
    """Replace a word processor's minus signs and spaces with ASCII ones."""
    if text.isascii():
        return text
    text = text.translate(_LOOKALIKES)
    return "".join(" " if unicodedata.category(letter) == "Zs" else letter for letter in text)


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path}: is a folder. Name a file.")
        if path.exists() and not path.is_file():  # reading a port or a pipe could wait for ever
            raise InputError(f"{path}: is a device or a pipe. Name a file.")
        with path.open("rb") as file:
            data = file.read(limit_bytes + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the path.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the file.") from None
    if len(data) > limit_bytes:
        raise InputError(
            f"{path}: is larger than the limit of {limit_bytes / 2**20:g} MiB for such a file. "
            "Check that it is the right one."
        )
    return data


def read_text(path: Path, limit_bytes: int) -> str:
    """Read a file of numbers, whose titles and comments may be in any encoding.

    Those may come out garbled. The digits, signs and line ends are the same in every code page.
    """
    return decode(path, read_bytes(path, limit_bytes), errors="replace")[0]


def decode(path: Path, data: bytes, errors: str = "strict") -> tuple[str, bool]:
    """Decode UTF-8, UTF-16 or UTF-32, or else Windows-1252, to text with LF line ends.

    Returns:
        The text, and whether any of it was taken for Windows-1252. `errors` says what becomes of
        a byte that is not in that code page either.
    """
    try:
        text, guessed = _decoded(data, errors)
    except UnicodeDecodeError:
        text = None
    if text is None or "\0" in text:
        raise InputError(f"{path}: is not a text file in a known encoding. Save it as UTF-8.")
    text = text.lstrip("\ufeff").rstrip("\x1a")  # the mark; DOS's end of file
    return text.replace("\r\n", "\n").replace("\r", "\n"), guessed


def _decoded(data: bytes, errors: str) -> tuple[str, bool]:
    encoding = _encoding(data)
    try:
        return data.decode(encoding), False
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise
    # Only the bytes that are not UTF-8, since a file that two editors have saved may hold both.
    text = data.decode("utf-8", "surrogateescape")

    def as_windows_1252(stray: re.Match[str]) -> str:
        return stray[0].encode("utf-8", "surrogateescape").decode("cp1252", errors)

    return re.sub(r"[\udc80-\udcff]+", as_windows_1252, text), True


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if b"\0" in data[:64]:  # UTF-16 without a mark: every other byte of ASCII is zero
        return "utf-16-be" if data[:64:2].count(0) > data[1:64:2].count(0) else "utf-16-le"
    return "utf-8"
