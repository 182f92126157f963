"""Any run: how far its journal has come."""

from typing import Any

from tris_hw.live.charts import View
from tris_hw.live.reading import WatchedRun
from tris_hw.report.page import TextTable

MOST_ENTRIES = 12


def view(run: WatchedRun) -> View:
    entries = run.journal()[-MOST_ENTRIES:]
    keys = list(
        dict.fromkeys(
            key
            for entry in entries
            for key, value in entry.items()
            if isinstance(value, str | int | float)
        )
    )
    first = run.entries_logged - len(entries) + 1
    rows = [
        [str(at), *(_cell(entry.get(key)) for key in keys)]
        for at, entry in enumerate(entries, first)
    ]
    return View(
        f"{run.entries_logged} {'entry' if run.entries_logged == 1 else 'entries'} in the journal",
        table=TextTable(["entry", *keys], rows) if rows else None,
    )


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:z.4g}"
    return str(value) if isinstance(value, str | int) else "-"
