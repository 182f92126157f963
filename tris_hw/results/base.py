"""The description that every result gives of itself, and from which all its views are made."""

from collections.abc import Iterator, Mapping
from dataclasses import MISSING, dataclass, field, fields
from datetime import datetime
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self, get_type_hints

from pydantic import TypeAdapter

from tris_hw.errors import InputError
from tris_hw.report.beams import Curve
from tris_hw.report.chart import Chart, TextTable
from tris_hw.report.page import Picture, Section, render_html
from tris_hw.runs.files import plain
from tris_hw.runs.folder import RunRecord
from tris_hw.runs.journal import MARKS
from tris_hw.runs.outcome import standing
from tris_hw.runs.request import resume_advice

if TYPE_CHECKING:
    import pandas

    from tris_hw.report.static_figure import Figure

SIMULATED = "Simulated: no figure here was measured on hardware."
STEPPED = (
    "Stepped: tables are shown one slot at a time, and their harmonics are summed in software. "
    "This shows the beams, not a live link."
)
_ENDINGS = {
    "failed": "failed",
    "interrupted": "was interrupted",
    "killed": "was killed, or its computer stopped",
    "infeasible": "is infeasible",
}

Parts = list[str | TextTable]
Columns = Mapping[str, Any]
Verdict = Literal[
    "met",
    "missed",
    "not confirmed",
    "done",
    "infeasible",
    "failed",
    "interrupted",
    "killed",
    "running",
]
VERDICTS: dict[bool | None, Verdict] = {True: "met", False: "missed", None: "not confirmed"}


@dataclass(frozen=True)
class RunProgress:
    """How far a run has come. `share_done` is from 0 to 1, or None if its length is not known."""

    text: str
    share_done: float | None = None
    readouts: Mapping[str, str] = field(default_factory=dict)
    """The latest figures, by their labels."""


class Described:
    """A subclass describes itself as plain data, and so gets its printing, plot and table."""

    def headline(self) -> str:
        """Sum the result up in a few words."""
        raise NotImplementedError

    def notices(self) -> list[str]:
        """List what a reader must know before reading any figure."""
        return []

    def parts(self) -> Parts:
        """List the lines and tables that every view shows, the terminal too."""
        return []

    def charts(self) -> Iterator[Chart]:
        """Yield the charts, the main one first."""
        yield from ()

    def columns(self) -> Columns:
        """Give the main table as numbers, by column."""
        raise NotImplementedError

    def plot(self) -> "Figure":
        """Draw the main chart as a Matplotlib figure. A notebook shows it; `savefig` keeps it."""
        from tris_hw.report.static_figure import static_figure

        for chart in self.charts():
            return static_figure(chart)
        raise InputError(f"{self!r} has nothing to plot. See its to_dataframe().")

    def to_dataframe(self) -> "pandas.DataFrame":
        """Give the main table. Each column's name ends in its unit."""
        import pandas

        return pandas.DataFrame(dict(self.columns()))

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.headline()}>"

    def _repr_html_(self) -> str:
        sections: list[Section] = [(type(self).__name__, self.parts())]
        if first := next(self.charts(), None):
            sections.append((first.heading, [Picture(self.plot()._repr_png_())]))
        return render_html(self.notices(), sections)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Described):
    """What a command found. The fields are the keys of result.json, unless `stored_as` differs."""

    command: ClassVar[str]
    endless: ClassVar[bool] = False
    """Whether the journal can grow without limit, so that a view holds only a part of it."""

    run: RunRecord = field(metadata={"key": None})
    simulated: bool
    warnings: list[str] = field(default_factory=list)

    @property
    def run_dir(self) -> Path:
        return self.run.path

    @property
    def stepped(self) -> bool:
        """Whether tables were shown slot by slot. If so, result.json has `"stepped": true`."""
        return bool(self.run.manifest.get("stepped"))

    @property
    def verdict(self) -> Verdict:
        """How the run came out. It is "met" only if measurements confirm every requirement."""
        return "done"

    @property
    def calibration_age_s(self) -> float | None:
        """How old the calibration was when this run began; None without one, or if not recorded."""
        measured_at = self.run.manifest.get("calibration", {}).get("measured_at")
        if not measured_at:
            return None
        began = datetime.fromisoformat(self.run.manifest["started"])
        return (began - datetime.fromisoformat(measured_at)).total_seconds()

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of result.json."""
        content = {key: getattr(self, name) for name, key in self._keys().items()}
        content |= {"stepped": True} if self.stepped else {}
        if "calibration" in self.run.manifest:
            content["calibration_age_s"] = self.calibration_age_s
        summary: dict[str, Any] = plain({"run_dir": self.run_dir} | content)
        return summary

    @classmethod
    def read(cls, run: RunRecord, stored: Mapping[str, Any]) -> Self:
        """Rebuild a result from result.json. A key that an older release lacked has its default."""
        kind: type = cls
        keys = cls._keys()
        needed = {f.name for f in fields(cls) if f.default is f.default_factory is MISSING}
        values = {
            name: _adapter(kind, name).validate_python(stored[key])
            for name, key in keys.items()
            if key in stored or name in needed
        }
        return cls(run=run, **values)

    @classmethod
    def _keys(cls) -> dict[str, str]:
        keys = {each.name: each.metadata.get("key", each.name) for each in fields(cls)}
        return {name: key for name, key in keys.items() if key}

    def __repr__(self) -> str:
        facts = [str(self.run_dir), self.headline()]
        facts += ["simulated"] if self.simulated and self.run.manifest.get("devices") else []
        facts += ["stepped"] if self.stepped else []
        facts += [count_of(len(self.warnings), "warning")] if self.warnings else []
        return f"<{type(self).__name__} {', '.join(facts)}>"

    def notices(self) -> list[str]:
        manifest, notices = self.run.manifest, self._ending_lines()
        if not manifest.get("devices"):
            so_far = " so far" if self.verdict == "running" else ""
            notices.append(f"No device was used{so_far}: every figure here is a prediction.")
        elif self.simulated:
            notices.append(SIMULATED)
        return notices + self.method_lines() + self.warning_lines()

    def _ending_lines(self) -> list[str]:
        """Say how a run came to stop early, and how to go on with it."""
        manifest = self.run.manifest
        stands = standing(self.run_dir, manifest)
        if (ending := _ENDINGS.get(stands)) is None:
            return []
        # An interruption has no cause of its own, but may tell of a device that was left unsafe.
        error = manifest.get("error", "").removeprefix("interrupted").strip()
        lines = [f"This run {ending}" + (f": {error}" if error else ".")]
        advice = stands != "infeasible" and resume_advice(self.run_dir, manifest)
        return [*lines, advice] if advice else lines

    def history_lines(self) -> list[str]:
        """Say how old the run's calibration was, and whether the run was resumed."""
        manifest, lines = self.run.manifest, []
        if "calibration" in manifest:
            age_s, name = self.calibration_age_s, Path(manifest["calibration"]["run_dir"]).name
            if age_s is None:
                lines.append(f"The age of the calibration ({name}) was not recorded.")
            else:
                lines.append(f"The calibration ({name}) was {span(age_s)} old when this run began.")
        if resumed := manifest.get("resumed"):
            times = ", and at ".join(local_time(each["at"]) for each in resumed)
            lines.append(f"This run stopped before its end, and was resumed at {times}.")
        return lines

    def method_lines(self) -> list[str]:
        """Say how these figures differ from those of a live link in the same room."""
        lines = [STEPPED] if self.stepped else []
        if gate_s := self.run.manifest.get("time_gate_s"):
            lines.append(
                f"Gated: what arrives over {gate_s * 1e9 / 2:g} ns from the surface's own wave is "
                "left out. A user in this room gets those echoes too."
            )
        return lines

    def warning_lines(self) -> list[str]:
        return [f"Warning: {warning}" for warning in self.warnings]

    def charts(self) -> Iterator[Chart]:
        return self.charts_so_far(self.run)

    def progress(self) -> RunProgress:
        return self.progress_so_far(self.run) or RunProgress(self.headline())

    @classmethod
    def charts_so_far(cls, run: RunRecord) -> Iterator[Chart]:
        """Yield the charts that need no result, and so can be drawn while the run goes on."""
        yield from ()

    @classmethod
    def progress_so_far(cls, run: RunRecord) -> RunProgress | None:
        """Say how far the run has come. Without this, the runner's count of steps is shown."""
        return None

    def key_figures(self) -> dict[str, str]:
        """Give the figures that a comparison of runs sets side by side, by their labels."""
        return {}

    def curves(self) -> list[Curve]:
        """List the cuts through the pattern that a comparison of runs overlays."""
        return []

    @property
    def measured_label(self) -> str:
        return measured_label(self.run)


@cache
def _adapter(kind: type, name: str) -> TypeAdapter[Any]:
    return TypeAdapter(get_type_hints(kind)[name])


def measured_label(run: RunRecord) -> str:
    how = [key for key in ("stepped", "simulated") if run.manifest.get(key)]
    return f"measured ({', '.join(how)})" if how else "measured"


def entries_with(journal: list[dict[str, Any]], key: str) -> list[dict[str, Any]]:
    """Select the entries of a journal that have this key, less the journal's own bookkeeping."""
    return [
        {name: value for name, value in entry.items() if name not in MARKS}
        for entry in journal
        if key in entry
    ]


def columns_of(rows: list[dict[str, Any]]) -> dict[str, list[Any]]:
    """Turn rows into columns, with None wherever a row lacks a key."""
    keys = dict.fromkeys(key for row in rows for key in row)
    return {key: [row.get(key) for row in rows] for key in keys}


def stored_as(key: str | None, **default: Any) -> Any:
    """Declare a field whose key in result.json is not its name, or is None if it is not stored."""
    return field(metadata={"key": key}, **default)


def number(value: float | None, digits: int = 2) -> str:
    return "-" if value is None else f"{value:z.{digits}f}"


def count_of(count: int, thing: str) -> str:
    return f"{count} {thing}{'' if count == 1 else 's'}"


def span(duration_s: float) -> str:
    """Write a length of time roughly, in the largest unit of which it holds two."""
    for unit, unit_s in {"days": 86_400, "h": 3600, "min": 60}.items():
        if duration_s >= 2 * unit_s:
            return f"{duration_s / unit_s:.0f} {unit}"
    return f"{duration_s:z.0f} s"


def local_time(stamp: str) -> str:
    """Write an ISO 8601 time by this computer's clock, with its offset from UTC."""
    return f"{datetime.fromisoformat(stamp).astimezone():%Y-%m-%d %H:%M:%S %z}"


def unit_list(units: list[int]) -> str:
    return ", ".join(map(str, units)) or "none"
