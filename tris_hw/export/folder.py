"""Lays out an export: for each run its dataset, figures, tables and methods; then checksums."""

import hashlib
import re
import shutil
import tempfile
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from tris_hw.config.fields import Quantity
from tris_hw.config.units import LENGTH
from tris_hw.errors import InputError
from tris_hw.export.chart_data import chart_csv
from tris_hw.export.dataset import copy_dataset
from tris_hw.export.latex import document_tex, escaped, figure_tex, table_tex
from tris_hw.export.methods import methods_text, provenance
from tris_hw.export.privacy import Redactor
from tris_hw.report.chart import TextTable
from tris_hw.report.static_figure import column_figure_files
from tris_hw.results.base import Result, count_of
from tris_hw.runs.files import columns_csv, write_failure
from tris_hw.runs.folder import require_unused
from tris_hw.workflows.opening import open_run

_WIDTH = Quantity(LENGTH, "5 cm", "30 cm")
_LAYOUT = """\
## In each run's folder

| File | Holds |
|---|---|
| `figures/NAME.pdf`, `.svg` | A figure. `NAME.tex` has its caption. |
| `figures/NAME.csv` | What it draws: a row for each point, with `low` and `high` for an interval, and `value` for a map's cell or a named `x`. `x_axis` and `y_axis` give the units. |
| `tables/NAME.tex` | A table for LaTeX, which needs the package `graphicx` |
| `methods.txt`, `methods.tex` | The methods paragraph |
| `preview.tex` | A document with all of those |
| `data.csv` | The main table, as numbers |
| `dataset/` | The run's own record: its settings in `manifest.json`, each reading in `journal.jsonl`, and its results. `tris-hw report dataset` rebuilds its report. |

Device addresses, serial numbers, user names, paths and the config's comments were removed, or
replaced by "withheld". `sha256sum --check SHA256SUMS` verifies every file.
"""  # noqa: E501


@dataclass(frozen=True)
class Exported:
    """The files that were written for one run, by their paths within its folder."""

    command: str
    simulated: bool
    figures: list[str]
    tables: list[str]
    left_out: list[str]
    """The run's files that are not in the dataset, since their content cannot be checked."""

    def headline(self) -> str:
        counts = count_of(len(self.figures), "figure"), count_of(len(self.tables), "table")
        left_out = f"; left out: {', '.join(self.left_out[:6])}" if self.left_out else ""
        return f"{', '.join(counts)}, methods and dataset{left_out}"


def export_runs(runs: Sequence[Path], out: Path, width: str = "3.5 in") -> dict[str, Exported]:
    """Write a folder for each run into `out`, which appears whole or not at all."""
    try:
        width_in = _WIDTH.parse(width) / 0.0254
    except InputError as error:
        raise InputError(f"--width: {error}") from None
    require_unused(out)
    if inside := [run for run in runs if out.resolve().is_relative_to(run.resolve())]:
        raise InputError(f"{out}: lies within the run {inside[0]}. Name a folder outside it.")
    redactors = [Redactor(run, open_run(run).run.manifest) for run in runs]
    written: dict[str, Exported] = {}
    readme = ["# Data exported by tris-hw\n"]
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".export-", dir=out.parent) as scratch:
            top = Path(scratch, "export")
            for run, redactor in zip(runs, redactors, strict=True):
                name = _free_name(redactor.file_name(run.resolve().name), list(written))
                left_out = copy_dataset(run, top / name / "dataset", redactor)
                # All else is made from the copy, and so can hold nothing private.
                result = open_run(top / name / "dataset")
                written[name] = _write_run(result, top / name, width_in, left_out)
                readme.append(_readme_section(name, result, left_out))
            _write(top / "README.md", "\n".join([*readme, _LAYOUT]))
            _write(top / "SHA256SUMS", "".join(_checksums(top)))
            if out.exists():
                out.rmdir()
            shutil.move(top, out)
    except OSError as error:
        raise write_failure(out, error) from error
    return written


def _write_run(result: Result, folder: Path, width_in: float, left_out: list[str]) -> Exported:
    origin, methods = provenance(result), methods_text(result)
    # A copy of a figure or a table must not pass for a measurement.
    mark = "" if origin == "Measured" else f"{origin}."
    tables, figures = list(_captioned_tables(result)), list[str]()
    for chart in result.charts():
        figures.append(name := _free_name(chart.file or chart.heading, figures))
        for ending, content in column_figure_files(chart, width_in, mark).items():
            _write(folder / "figures" / f"{name}.{ending}", content)
        _write(folder / "figures" / f"{name}.csv", chart_csv(chart))
        caption = _marked(f"{chart.title.removesuffix('.')}. {chart.caption} {chart.note}", mark)
        tex = figure_tex(f"figures/{name}.pdf", caption, f"{folder.name}-{name}")
        _write(folder / "figures" / f"{name}.tex", tex)
        if chart.table:
            tables.append((name, f"{chart.title.removesuffix('.')}.", chart.table))
    names: list[str] = []
    for stem, caption, table in (each for each in tables if each[2].rows):
        names.append(name := _free_name(stem, names))
        tex = table_tex(table, _marked(caption, mark), f"{folder.name}-{name}")
        _write(folder / "tables" / f"{name}.tex", tex)
    _write(folder / "methods.txt", textwrap.fill(methods, 100) + "\n")
    _write(folder / "methods.tex", escaped(methods) + "\n")
    floats = [f"tables/{name}" for name in names] + [f"figures/{name}" for name in figures]
    _write(folder / "preview.tex", document_tex(["methods", *floats]))
    _write(folder / "data.csv", columns_csv(result.to_dataframe().to_dict("list")))
    files = [f"figures/{name}.pdf" for name in figures], [f"tables/{name}.tex" for name in names]
    return Exported(result.run.manifest["command"], result.simulated, *files, left_out)


def _marked(caption: str, mark: str) -> str:
    return caption if f"({mark.lower()[:-1]})" in caption else f"{caption} {mark}"


def _captioned_tables(result: Result) -> Iterator[tuple[str, str, TextTable]]:
    """Give each table of the result, with the line before it as its caption."""
    parts = result.parts()
    for before, part in zip([None, *parts], parts, strict=False):
        if isinstance(part, TextTable):
            fallback = f"Results of '{result.run.manifest['command']}'"
            caption = before if isinstance(before, str) else fallback
            yield "result", f"{caption.rstrip('.:')}.", part


def _readme_section(name: str, result: Result, left_out: list[str]) -> str:
    paragraphs = [methods_text(result), f"Result: {result.headline()}.", *result.warning_lines()]
    if left_out:
        paragraphs.append(f"Left out, since they may hold private text: {', '.join(left_out)}.")
    # Users' text must not become markup.
    plain = (re.sub(r"([\\`*\[\]<>#|])", r"\\\1", each) for each in paragraphs)
    return "\n\n".join([f"## {name}", *(textwrap.fill(each, 100) for each in plain)]) + "\n"


def _free_name(text: str, taken: Sequence[str]) -> str:
    """Make a file name that every system, and LaTeX, takes, and that is not taken yet."""
    stem = re.sub(r"[^a-z0-9]+", "-", text.lower()).strip("-")[:60] or "run"
    names = (stem if twin == 1 else f"{stem}-{twin}" for twin in range(1, len(taken) + 2))
    return next(name for name in names if name not in taken)


def _checksums(top: Path) -> Iterator[str]:
    for path in sorted(path for path in top.rglob("*") if path.is_file()):
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        yield f"{digest}  {path.relative_to(top).as_posix()}\n"


def _write(path: Path, content: str | bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode(errors="replace") if isinstance(content, str) else content)
