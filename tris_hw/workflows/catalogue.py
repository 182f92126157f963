"""Lists the runs under a folder, from the few small files that say how each one went."""

import json
import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from tris_hw.errors import InputError
from tris_hw.runs.files import reading
from tris_hw.runs.folder import RunFolder, RunRecord
from tris_hw.runs.inputs import INPUTS
from tris_hw.runs.labels import LABEL_FILE, read_label
from tris_hw.runs.outcome import feed_state, standing
from tris_hw.runs.validation import damaged

_READ = ("manifest.json", "result.json", "status.json", LABEL_FILE)
_SIGNS_OF_A_RUN = {"manifest.json", "result.json", "journal.jsonl"}
_FIGURES_SHOWN = 3
_FOR_THE_PAGE = ("began_s", "feed_off_by", "updated")

_Marks = dict[str, tuple[int, int] | None]
"""By name, the time and the size of each file that is read; None if it is no plain file."""


@dataclass(frozen=True)
class Row:
    """One run of a list. The fields down to `figures` are the keys of `tris-hw runs --json`.

    Attributes:
        headline: the result in a few words, or why there is none.
        feed: what the run knows of the feed; None if it has not used it.
        began_s: when it began or was last resumed, and a file's time to settle a tie.
        updated: when its status last changed.
    """

    run_dir: str
    outcome: str
    command: str | None = None
    started: str | None = None
    label: str = ""
    note: str = ""
    simulated: bool | None = None
    feed: str | None = None
    headline: str = ""
    figures: Mapping[str, str] = field(default_factory=dict)
    began_s: tuple[float, float] = (0.0, 0.0)
    feed_off_by: str | None = None
    updated: str = ""

    def as_json(self) -> dict[str, Any]:
        return {key: v for key, v in vars(self).items() if key not in _FOR_THE_PAGE}

    @property
    def main_figures(self) -> str:
        """The headline, and the first few figures. Measured ones come before predicted ones."""
        measured = {k: v for k, v in self.figures.items() if k.endswith(", measured")}
        shown = [
            f"{k.removesuffix(', measured')}: {v}" for k, v in (measured or self.figures).items()
        ]
        return "; ".join(filter(None, [self.headline, *shown[:_FIGURES_SHOWN]]))

    @property
    def local_start(self) -> str:
        started = self.started and datetime.fromisoformat(self.started).astimezone()
        return f"{started:%Y-%m-%d %H:%M}" if started else "-"

    def matches(
        self,
        command: str | None = None,
        outcome: Collection[str] = (),
        label: str | None = None,
        search: str | None = None,
        since: datetime | None = None,
    ) -> bool:
        """Tell whether the run passes every filter that is given. Case does not count."""
        if search:
            texts = self.run_dir, self.command, self.outcome, self.label, self.note, self.headline
            whole = " ".join(filter(None, [*texts, self.local_start])).casefold()
            if not all(word in whole for word in search.casefold().split()):
                return False
        return (
            (not command or f" {command.casefold()} " in f" {self.command} ")
            and (not outcome or self.outcome in outcome)
            and (not label or label.casefold() in self.label.casefold())
            and (not since or _seconds(self.started) >= since.timestamp())
        )


class Catalogue:
    """The runs in `folder` and all folders below it. No link is followed.

    A run is read again only if its files have changed, or if it may have been killed.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._known: dict[str, tuple[_Marks, Row]] = {}

    def rows(self) -> list[Row]:
        """List the runs as they stand now, with the newest last."""
        earlier, known = self._known, {}
        for path, marks in _run_folders(str(self.folder)):
            then, row = earlier.get(path, (None, None))
            if row is None or then != marks or row.outcome == "running":
                row = _row(path, marks)
            known[path] = marks, row
        self._known = known
        return sorted((row for _, row in known.values()), key=lambda row: row.began_s)


def newest_calibration(runs_dir: Path) -> Path:
    for row in reversed(Catalogue(runs_dir).rows()):
        if (row.command, row.outcome) == ("calibrate", "done"):
            return Path(row.run_dir)
    raise InputError(f"{runs_dir}: holds no finished calibration. Name the folder of one.")


def listing_lines(rows: Sequence[Row]) -> list[str]:
    """Set the rows in plain columns. A table with wrapped cells takes too long for thousands."""
    table = [("started", "command", "outcome", "label", "folder", "figures")]
    for row in rows:
        found = "(simulated) " * bool(row.simulated and row.feed) + row.main_figures
        cells = row.local_start, row.command or "-", row.outcome, row.label, row.run_dir, found
        table.append(tuple(map(_printable, cells)))  # type: ignore[arg-type]
    widths = [min(max(map(len, column)), 44) for column in zip(*table, strict=True)]
    return ["  ".join(map(str.ljust, cells, widths)).rstrip() for cells in table]


def _printable(text: str) -> str:
    """Keep a cell on its line, and a colleague's label from steering the terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def _run_folders(top: str) -> Iterator[tuple[str, _Marks]]:
    waiting = [top]
    while waiting:
        with suppress(OSError), os.scandir(path := waiting.pop()) as found:
            entries = {entry.name: entry for entry in found}
            is_run = not _SIGNS_OF_A_RUN.isdisjoint(entries)
            waiting += [
                entry.path
                for name, entry in entries.items()
                if entry.is_dir(follow_symlinks=False) and not (is_run and name == INPUTS)
            ]
            if is_run:
                yield path, {name: _mark(entries[name]) for name in _READ if name in entries}


def _mark(entry: os.DirEntry[str]) -> tuple[int, int] | None:
    with suppress(OSError):  # it has just been removed
        if entry.is_file(follow_symlinks=False):
            found = entry.stat(follow_symlinks=False)
            return found.st_mtime_ns, found.st_size
    return None


def _row(path: str, marks: _Marks) -> Row:
    """Read a run's row. Of a damaged run, it keeps whatever was read before the damage."""
    written_s = (marks.get("manifest.json") or (0, 0))[0] / 1e9
    row, folder = Row(path, "damaged", began_s=(written_s, written_s)), Path(path)
    try:
        if special := [name for name, mark in marks.items() if mark is None]:
            raise InputError(f"{folder / special[0]}: is a link or a special file.")
        run = RunFolder(folder)
        manifest, status = run.manifest, run.stored_status() if "status.json" in marks else {}
        began_s = _seconds(started := manifest["started"])
        began_s = _seconds(manifest["resumed"][-1]["at"]) if manifest.get("resumed") else began_s
        stands, simulated = standing(folder, manifest), manifest.get("simulated")
        named = read_label(folder) if LABEL_FILE in marks else {}
        row = Row(
            path,
            "damaged",
            str(manifest["command"]),
            started,
            named.get("label", ""),
            named.get("note", ""),
            simulated=None if simulated is None else bool(simulated),
            feed=feed_state(status, stands),
            began_s=(began_s, written_s),
            feed_off_by=status.get("feed_off_by"),
            updated=str(status.get("updated", "")),
        )
        if stands != "done":
            return replace(row, outcome=stands, headline=_why_unfinished(manifest, status))
        if "result.json" not in marks:
            raise damaged(folder, "it lacks result.json")
        with reading(folder / "result.json") as file:
            stored = json.load(file)
        brief = manifest.get("summary") or _summary_of_older(run, stored)
        figures = {str(key): str(value) for key, value in brief["figures"].items()}
        outcome, headline = str(brief["verdict"]), str(brief["headline"])
        return replace(row, outcome=outcome, headline=headline, figures=figures)
    except InputError as error:
        return replace(row, headline=str(error))
    except (AttributeError, LookupError, TypeError, ValueError, RecursionError) as error:
        what = " ".join(str(error).split())[:120]
        return replace(row, headline=str(damaged(folder, f"a value is missing or wrong: {what}")))


def _why_unfinished(manifest: Mapping[str, Any], status: Mapping[str, Any]) -> str:
    if manifest["status"] == "failed":
        return str(manifest.get("error", "")).partition("\n")[0]
    if not (step := status.get("progress")):
        return ""
    return f"{step['what']}: {step['done']}" + (f" of {step['total']}" if step["total"] else "")


class _ArraysOnDemand(dict[str, dict[str, Any]]):
    def __init__(self, run: RunFolder) -> None:
        self._run = run

    def __missing__(self, name: str) -> dict[str, Any]:
        return self._run.arrays(name) or {}


def _summary_of_older(run: RunFolder, stored: Mapping[str, Any]) -> dict[str, Any]:
    """Work out the summary of a run whose manifest has none, without reading its journal."""
    # Imported only now: these take a second, which most listings need not spend.
    from tris_hw.results.publishing import short_summary
    from tris_hw.workflows.opening import result_types

    if (kind := result_types().get(run.manifest["command"])) is None:
        return {"verdict": "done", "headline": "", "figures": {}}
    record = RunRecord(run.path, run.manifest, [], _ArraysOnDemand(run))
    return short_summary(kind.read(record, stored))


def _seconds(stamp: str | None) -> float:
    return (datetime.fromisoformat(stamp) if stamp else datetime.fromtimestamp(0, UTC)).timestamp()
