"""label.json holds a run's label and note. It is a file apart, so that it can change mid-run."""

import json
from pathlib import Path

from tris_hw.runs.files import json_text, reading, write_atomically

LABEL_FILE = "label.json"
FORMAT_VERSION = 1


def read_label(folder: Path) -> dict[str, str]:
    """Give the run's "label" and "note". Either is empty if it was never given."""
    stored = {}
    if (path := folder / LABEL_FILE).is_file() and not path.is_symlink():
        with reading(path) as file:
            stored = dict(json.load(file))
    return {key: str(stored.get(key) or "") for key in ("label", "note")}


def write_label(folder: Path, label: str | None, note: str | None) -> None:
    """Set the label and the note. None keeps what is there, and an empty text removes it."""
    given = {key: text for key, text in {"label": label, "note": note}.items() if text is not None}
    if given:
        kept = {} if len(given) == 2 else read_label(folder)
        content = {"format_version": FORMAT_VERSION} | kept | given
        write_atomically(folder / LABEL_FILE, json_text(content, 1).encode())
