"""Reading a journal of any length in a fixed amount of memory."""

import json

from tris_hw.errors import InputError
from tris_hw.runs.files import json_text
from tris_hw.runs.folder import RunFolder, RunRecord

MOST_ENTRIES = 1000


def thinned_record(run: RunFolder) -> RunRecord:
    """As `run.record()`, with at most `MOST_ENTRIES` of the journal, evenly spread."""
    path, entries = run.path / "journal.jsonl", []
    try:
        if path.exists():
            with path.open("rb") as file:
                stride = -(-sum(line.endswith(b"\n") for line in file) // MOST_ENTRIES) or 1
                file.seek(0)
                whole = (line for line in file if line.endswith(b"\n"))
                # An odd stride, so that steps of two kinds in turn both show.
                entries = [json.loads(x) for at, x in enumerate(whole) if at % (stride | 1) == 0]
    except (OSError, ValueError) as error:
        raise InputError(
            f"{path}: is damaged or unreadable ({error}). Restore it from a copy."
        ) from None
    arrays = {file.stem: run.arrays(file.stem) or {} for file in run.path.glob("*.npz")}
    return RunRecord(run.path, json.loads(json_text(run.manifest)), entries, arrays)
