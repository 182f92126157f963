"""steps.jsonl: the raw readings of a network analyser, a block of patterns a line."""

from collections import Counter

import numpy as np

from tris_hw.errors import InputError
from tris_hw.model.steps import Block
from tris_hw.runs.journal import Journal, Line
from tris_hw.runs.recorder import Recorder

FORMAT_VERSION = 1


class StepFile:
    """The `BlockLog` of a run. Only the run itself may open it."""

    def __init__(self, run: Recorder) -> None:
        self._run, self._file = run, Journal(run.folder.path / "steps.jsonl")
        self._earlier: dict[tuple[str | None, str], list[Block]] = {}
        self._times_read, self._reading = Counter[tuple[str, str]](), ""
        try:
            self._file.repair()
            for line in self._file.read():
                self._take(line)
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"{self._file.path}: is damaged or unreadable ({error}). Restore it from a copy, "
                "or remove it to have its patterns read again."
            ) from None

    def begin_reading(self, digest: str) -> list[Block]:
        step = self._run.step
        self._times_read[step, digest] += 1
        self._reading = reading = f"{digest}-{self._times_read[step, digest]}"
        # Release 0.2 did not name the step that a block belongs to.
        return self._earlier.pop((step, reading), None) or self._earlier.pop((None, reading), [])

    def add(self, number: int, block: Block) -> None:
        self._file.append(
            {
                "version": FORMAT_VERSION,
                "step": self._run.step,
                "reading": self._reading,
                "block": number,
                "waves": block.waves,
                "variances": block.variances,
                "reference": block.reference,
                "reference_waves": np.array([block.before, block.after]),
                "reference_variance": block.reference_variance,
            }
        )

    def _take(self, line: Line) -> None:
        if line["version"] != FORMAT_VERSION:
            raise ValueError(f"its version is {line['version']!r}")
        before, after = np.array(line["reference_waves"], dtype=float) @ [1, 1j]
        block = Block(
            np.array(line["waves"], dtype=float) @ [1, 1j],
            np.array(line["variances"], dtype=float),
            np.array(line["reference"], dtype=int),
            before,
            after,
            float(line["reference_variance"]),
        )
        # A reading that was begun anew takes the place of the old one.
        blocks = self._earlier.setdefault((line.get("step"), line["reading"]), [])
        blocks[line["block"] :] = [block]
