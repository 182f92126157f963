"""`tris-hw measure`."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import click

from tris_hw.cli.common import (
    ConfigChoice,
    Output,
    calibration_option,
    config_option,
    design_option,
    folder_to_resume,
    out_option,
    reporting,
    resume_option,
)
from tris_hw.cli.runs import open_lab, run_output
from tris_hw.cli.watch import live_option
from tris_hw.errors import InputError

if TYPE_CHECKING:
    from tris_hw.results.plan import Plan


@click.group()
def measure() -> None:
    """Sweep a pattern, send data, or check the bench."""


@measure.command()
@config_option
@out_option
@calibration_option
@design_option
@click.option(
    "--azimuth",
    metavar="FROM:TO:STEP",
    help="In degrees; or a list, like -25,5,35.  [default: -60:60:2, and the places' own]",
)
@click.option(
    "--elevation",
    metavar="FROM:TO:STEP",
    help="Sweep in elevation instead; or one value, for the cut's height.  [default: the probe's]",
)
@click.option("--harmonic", type=int, multiple=True, help="Also sweep this harmonic. Repeatable.")
@click.option("--save-iq", is_flag=True, help="Keep every point's capture (2 MB each, or more).")
@resume_option("sweep")
@reporting
@live_option
def pattern(
    config: ConfigChoice,
    out: Path | None,
    calibration: Path | None,
    design: Path | None,
    azimuth: str | None,
    elevation: str | None,
    harmonic: tuple[int, ...],
    save_iq: bool,
    resume: str | None,
) -> Output:
    """Sweep each stream, their total and chosen harmonics along one cut."""
    azimuths, elevations = _angles("--azimuth", azimuth), _angles("--elevation", elevation)
    with open_lab(config, out if resume is None else None) as lab:
        if resume is None:
            swept = lab.measure_pattern(
                azimuths,
                elevation_deg=elevations,
                plan=lab.plan(calibration, design) if design else None,
                harmonics=harmonic,
                calibration=None if design else calibration,
                save_iq=save_iq,
                out=out,
            )
        else:
            folder = folder_to_resume(resume, out)
            _require_same(folder, azimuths, elevations, harmonic, save_iq, calibration)
            if design:
                _require_same_design(folder, lab.plan(calibration, design))
            swept = lab.resume_pattern(folder)
    return run_output(swept, f"Data: {swept.run_dir / 'pattern.csv'}")


def _angles(option: str, text: str | None) -> list[float] | None:
    from tris_hw.config.units import plain_signs
    from tris_hw.workflows.sweeps import MAX_POINTS

    if text is None:
        return None
    try:
        numbers = [float(part) for part in plain_signs(text).split(":" if ":" in text else ",")]
        if ":" not in text:
            return numbers
        first, last, step = numbers
        step = math.copysign(step, last - first)
        points = math.floor((last - first) / step + 1e-9) + 1
    except (ValueError, ZeroDivisionError, OverflowError):
        raise InputError(
            f"{option}: {text!r} is not a range in degrees. Write it like -60:60:2 or -25,5,35."
        ) from None
    return [round(first + point * step, 9) for point in range(min(points, MAX_POINTS + 1))]


def _require_same(
    folder: Path,
    azimuths: list[float] | None,
    elevations: list[float] | None,
    harmonics: tuple[int, ...],
    save_iq: bool,
    calibration: Path | None,
) -> None:
    """The first command may be given again with --resume, but no option is ignored."""
    from tris_hw.runs.folder import RunFolder

    def distinct(values: Iterable[float] | None) -> list[float]:
        return list(dict.fromkeys(values or ()))

    manifest = RunFolder(folder).manifest
    begun = manifest.get("sweep", {})
    options = {
        "--azimuth": (distinct(azimuths), distinct(begun.get("azimuth_deg"))),
        "--elevation": (distinct(elevations), distinct(begun.get("elevation_deg"))),
        "--harmonic": (distinct(harmonics), begun.get("harmonics")),
        "--save-iq": (save_iq, begun.get("save_iq")),
        "--calibration": (
            calibration and str(calibration.resolve()),
            manifest.get("calibration", {}).get("run_dir"),
        ),
    }
    if changed := [name for name, (now, then) in options.items() if now and now != then]:
        raise InputError(
            f"{folder}: was begun with another {' and '.join(changed)}. "
            "Leave that out, or start a new sweep."
        )


def _require_same_design(folder: Path, plan: "Plan") -> None:
    from tris_hw.runs.folder import RunFolder

    begun = RunFolder(folder).arrays("plan")
    if begun and begun["indices"].tolist() != plan.frame.indices.tolist():
        raise InputError(
            f"{folder}: was begun with another --design. Leave that out, or start a new sweep."
        )


@measure.command()
@config_option
@out_option
@calibration_option
@design_option
@click.option("--modulation", default="qpsk", show_default=True, help="qpsk or 16qam.")
@click.option("--symbols", type=int, help="For each user.  [default: what fits, up to 480]")
@reporting
def link(
    config: ConfigChoice,
    out: Path | None,
    calibration: Path | None,
    design: Path | None,
    modulation: str,
    symbols: int | None,
) -> Output:
    """Send each user its own payload, and demodulate it."""
    with open_lab(config, out) as lab:
        sent = lab.measure_link(
            modulation,
            symbols=symbols,
            plan=lab.plan(calibration, design) if design else None,
            calibration=None if design else calibration,
            out=out,
        )
    return run_output(sent)


@measure.command()
@config_option
@out_option
@click.option(
    "--power",
    required=True,
    help="What reaches the receiver at feed.max_power, like '-30 dBm'.",
)
@reporting
def reference(config: ConfigChoice, out: Path | None, power: str) -> Output:
    """Find the receiver's power offset from a carrier of known power."""
    from tris_hw.config.units import POWER, parse_quantity

    try:
        power_w = parse_quantity(power, POWER)
    except InputError as error:
        raise InputError(f"--power: {error}") from None
    with open_lab(config) as lab:
        return run_output(lab.measure_reference(power_w, out=out))


@measure.command()
@config_option
@out_option
@click.option("--pause", is_flag=True, help="Hold each unit, with the feed off, until Enter.")
@reporting
def units(config: ConfigChoice, out: Path | None, pause: bool) -> Output:
    """Switch one unit at a time, to check the wiring."""
    with open_lab(config) as lab:
        return run_output(lab.measure_units(pause=pause, out=out))
