"""What every result can do."""

from collections.abc import Iterator, Mapping
from dataclasses import MISSING, dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self, get_type_hints

from pydantic import TypeAdapter

from tris_hw.errors import InputError
from tris_hw.report.beams import Curve
from tris_hw.report.page import Block, TextTable, render_fragment
from tris_hw.report.style import Figure, png_bytes
from tris_hw.runs.files import plain
from tris_hw.runs.folder import RunRecord

if TYPE_CHECKING:
    import pandas

SIMULATED = "Simulated: no figure here was measured on hardware."
STEPPED = (
    "Stepped: tables are shown one slot at a time, and their harmonics are summed in software. "
    "This shows the beams, not a live link."
)

Parts = list[str | TextTable]
Columns = Mapping[str, Any]


@dataclass(frozen=True)
class Picture:
    heading: str
    figure: Figure
    caption: str = ""
    file: str | None = None
    """Its name in the run folder, if it is also kept apart from the report."""


class Shown:
    """Something that prints briefly, shows itself in a notebook, plots, and gives a table."""

    def plot(self) -> Figure:
        """The main picture, as a Matplotlib figure. A notebook shows it; `savefig` keeps it."""
        for picture in self.pictures():
            return picture.figure
        raise InputError(f"{self!r} has nothing to plot. See its to_dataframe().")

    def to_dataframe(self) -> "pandas.DataFrame":
        """The main table. Each column's name ends in its unit."""
        import pandas

        return pandas.DataFrame(dict(self.columns()))

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.headline()}>"

    def _repr_html_(self) -> str:
        first = next(self.pictures(), None)
        blocks = text_blocks(type(self).__name__, self.parts())
        blocks += [Block(first.heading, png=png_bytes(first.figure))] if first else []
        return render_fragment(self.notices(), blocks)

    def headline(self) -> str:
        raise NotImplementedError

    def notices(self) -> list[str]:
        """What a reader must know before any figure."""
        return []

    def parts(self) -> Parts:
        """Lines and tables, the same for the terminal and the report."""
        return []

    def pictures(self) -> Iterator[Picture]:
        yield from ()

    def columns(self) -> Columns:
        raise NotImplementedError


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Shown):
    """The fields are the keys of result.json, but for those marked by `stored_as`."""

    command: ClassVar[str]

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

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of result.json."""
        content = {key: getattr(self, name) for name, key in self._keys().items()}
        content |= {"stepped": True} if self.stepped else {}
        summary: dict[str, Any] = plain({"run_dir": self.run_dir} | content)
        return summary

    @classmethod
    def read(cls, run: RunRecord, stored: Mapping[str, Any]) -> Self:
        """From the content of result.json. A key that an older release lacked has its default."""
        types, keys = get_type_hints(cls), cls._keys()
        needed = {f.name for f in fields(cls) if f.default is f.default_factory is MISSING}
        values = {
            name: TypeAdapter(types[name]).validate_python(stored[key])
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
        manifest, notices = self.run.manifest, []
        if manifest["status"] in ("failed", "interrupted"):
            ending = "failed" if manifest["status"] == "failed" else "was interrupted"
            notices.append(f"This run {ending}: {manifest.get('error', '')}")
        if not manifest.get("devices"):
            notices.append("No device was used: every figure here is a prediction.")
        elif self.simulated:
            notices.append(SIMULATED)
        return notices + self.method_lines() + self.warning_lines()

    def method_lines(self) -> list[str]:
        """How these figures differ from those of a live link in the same room."""
        return method_lines(self.run.manifest)

    def warning_lines(self) -> list[str]:
        return [f"Warning: {warning}" for warning in self.warnings]

    def key_figures(self) -> dict[str, str]:
        """What a comparison of runs sets side by side, by label."""
        return {}

    def curves(self) -> list[Curve]:
        """What a comparison of runs overlays."""
        return []

    @property
    def measured_label(self) -> str:
        return measured_label(self.stepped, self.simulated)


def measured_label(stepped: bool, simulated: bool) -> str:
    how = ["stepped"] * stepped + ["simulated"] * simulated
    return f"measured ({', '.join(how)})" if how else "measured"


def method_lines(manifest: Mapping[str, Any]) -> list[str]:
    lines = [STEPPED] if manifest.get("stepped") else []
    if gate_s := manifest.get("time_gate_s"):
        lines.append(
            f"Gated: what arrives over {gate_s * 1e9 / 2:g} ns from the surface's own wave is "
            "left out. A user in this room gets those echoes too."
        )
    return lines


def stored_as(key: str | None, **default: Any) -> Any:
    """A field whose key in result.json is not its name; None for one that is not stored."""
    return field(metadata={"key": key}, **default)


def text_blocks(heading: str, parts: Parts) -> list[Block]:
    """The lines and the first table under the heading, then any further tables."""
    lines = " ".join(part for part in parts if isinstance(part, str))
    tables = (part for part in parts if isinstance(part, TextTable))
    first = Block(heading, lines, next(tables, None))
    return [first, *(Block("", table=table) for table in tables)] if parts else []


def number(value: float | None, digits: int = 2) -> str:
    return "-" if value is None else f"{value:z.{digits}f}"


def count_of(count: int, thing: str) -> str:
    return f"{count} {thing}{'' if count == 1 else 's'}"


def unit_list(units: list[int]) -> str:
    return ", ".join(map(str, units)) or "none"
