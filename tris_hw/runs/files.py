"""Writing files so that a crash or a full disk never leaves half of one, and reading them."""

import csv
import io
import json
import os
import time
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import is_dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from tris_hw.errors import InputError, TrisError


def write_atomically(path: Path, data: bytes, *, sync: bool = True) -> None:
    """Write beside the file, then rename. Only with `sync` does it outlast a power cut."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            if sync:
                os.fsync(file.fileno())
        _rename(partial, path)
    except OSError as error:
        raise write_failure(path, error) from error
    finally:
        with suppress(OSError):
            partial.unlink(missing_ok=True)


def _rename(partial: Path, path: Path) -> None:
    """Windows refuses while anyone reads the old file, as the live page does for a moment."""
    for _ in range(40):
        with suppress(PermissionError):
            partial.replace(path)
            return
        time.sleep(0.05)
    partial.replace(path)


def write_failure(path: Path, error: OSError) -> TrisError:
    return TrisError(
        f"{path}: cannot be written ({error.strerror or error}). "
        "Free some space, or choose another folder."
    )


@contextmanager
def reading(
    path: Path, mode: str = "rb", opener: Callable[[str, int], int] | None = None
) -> Iterator[IO[bytes]]:
    """Open a file, and report a failure to read or parse it within the block as damage."""
    try:
        with open(path, mode, opener=opener) as file:
            yield file
    except (OSError, EOFError, TypeError, ValueError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path}: is damaged or unreadable ({error}). Restore it from a copy."
        ) from None


def json_text(value: Any, indent: int | None = None) -> str:
    """Strict JSON: NumPy values become plain ones, and NaN becomes null."""
    return json.dumps(plain(value), indent=indent, allow_nan=False)


def plain(value: Any) -> Any:
    """Give the value as it would come back from JSON."""
    if is_dataclass(value) and not isinstance(value, type):
        value = vars(value)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, complex):
        return [value.real, value.imag]
    if isinstance(value, float) and not np.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def csv_bytes(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in (header, *rows):
        writer.writerow(map(_cell, plain(row)))
    return text.getvalue().encode()


def columns_csv(columns: Mapping[str, Iterable[Any]]) -> bytes:
    return csv_bytes(list(columns), zip(*columns.values(), strict=True))


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that begins like a formula."""
    formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if formula else value


def npz_bytes(arrays: Mapping[str, Any]) -> bytes:
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)
    return buffer.getvalue()


def mat_bytes(arrays: Mapping[str, Any]) -> bytes:
    from scipy.io import savemat

    buffer = io.BytesIO()
    savemat(buffer, dict(arrays), oned_as="column")
    return buffer.getvalue()
