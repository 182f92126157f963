"""steps.jsonl: the raw readings of a network analyser, a block of patterns a line."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from tris_hw.errors import InputError
from tris_hw.model.arrays import Complex
from tris_hw.model.steps import Block
from tris_hw.runs.files import write_failure

FORMAT_VERSION = 1


class StepFile:
    """Gives back the blocks that were there when it was opened. Only the run itself may open it."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / "steps.jsonl"
        self._earlier: dict[str, list[Block]] = {}
        try:
            with suppress(FileNotFoundError):
                *lines, half = self._path.read_bytes().split(b"\n")
                os.truncate(self._path, self._path.stat().st_size - len(half))  # after a kill
                for line in lines:
                    self._take(json.loads(line))
        except (OSError, KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"{self._path}: is damaged or unreadable ({error}). Restore it from a copy, or "
                "remove it to have its patterns read again."
            ) from None

    def blocks(self, key: str) -> list[Block]:
        return self._earlier.pop(key, [])

    def add(self, key: str, number: int, block: Block) -> None:
        """The block is on the disk when this returns."""
        entry = {
            "version": FORMAT_VERSION,
            "reading": key,
            "block": number,
            "waves": _pairs(block.waves),
            "variances": block.variances.tolist(),
            "reference": block.reference.tolist(),
            "reference_waves": _pairs(np.array([block.before, block.after])),
            "reference_variance": block.reference_variance,
        }
        try:
            with self._path.open("ab") as file:
                file.write(json.dumps(entry, separators=(",", ":")).encode() + b"\n")
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise write_failure(self._path, error) from error

    def _take(self, entry: dict[str, Any]) -> None:
        if entry["version"] != FORMAT_VERSION:
            raise ValueError(f"its version is {entry['version']!r}")
        before, after = _waves(entry["reference_waves"])
        block = Block(
            _waves(entry["waves"]),
            np.array(entry["variances"], dtype=float),
            np.array(entry["reference"], dtype=int),
            before,
            after,
            float(entry["reference_variance"]),
        )
        # A reading that was begun anew takes the place of the old one.
        self._earlier.setdefault(entry["reading"], [])[entry["block"] :] = [block]


def _pairs(waves: Complex) -> Any:
    return np.column_stack([waves.real, waves.imag]).tolist()


def _waves(pairs: Any) -> Complex:
    return np.array(pairs, dtype=float).view(complex).ravel()
