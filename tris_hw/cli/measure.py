"""`tris-hw measure`."""

import math
from pathlib import Path
from typing import Any

import click

from tris_hw.cli.common import (
    ConfigChoice,
    Output,
    calibration_option,
    design_option,
    quantity_option,
)
from tris_hw.cli.runs import measuring, open_lab, open_runner, run_output
from tris_hw.errors import InputError


@click.group()
def measure() -> None:
    """Sweep a pattern, send data, or check the bench."""


@measure.command()
@measuring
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
def pattern(
    config: ConfigChoice,
    calibration: Path | None,
    design: Path | None,
    azimuth: str | None,
    elevation: str | None,
    harmonic: tuple[int, ...],
    **options: Any,
) -> Output:
    """Sweep each stream, their total and chosen harmonics along one cut."""
    azimuths, elevations = _angles("--azimuth", azimuth), _angles("--elevation", elevation)
    with open_lab(config) as lab:
        swept = lab.measure_pattern(
            azimuths,
            elevation_deg=elevations,
            plan=lab.plan(calibration, design) if design else None,
            harmonics=harmonic,
            calibration=None if design else calibration,
            **options,
        )
    return run_output(swept, f"Data: {swept.run_dir / 'pattern.csv'}")


def _angles(option: str, text: str | None) -> list[float] | None:
    from tris_hw.config.units import plain_signs
    from tris_hw.measurements.sweeps import MAX_POINTS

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


@measure.command()
@measuring
@calibration_option
@design_option
@click.option("--modulation", default="qpsk", show_default=True, help="qpsk, 16qam or 64qam.")
@click.option("--symbols", type=int, help="For each user.  [default: what fits, up to 480]")
@click.option("--bits", type=float, help="For each user, like 1e6, in place of --symbols.")
def link(
    config: ConfigChoice,
    out: Path | None,
    calibration: Path | None,
    design: Path | None,
    modulation: str,
    symbols: int | None,
    bits: float | None,
    resume: bool,
) -> Output:
    """Send each user known data, and measure its EVM and bit error rate."""
    with open_lab(config) as lab:
        sent = lab.measure_link(
            modulation,
            symbols=symbols,
            bits=bits,
            plan=lab.plan(calibration, design) if design else None,
            calibration=None if design else calibration,
            out=out,
            resume=resume,
        )
    return run_output(sent)


@measure.command()
@measuring
@click.option(
    "--power",
    required=True,
    help="What reaches the receiver at feed.max_power, like '-30 dBm'.",
)
def reference(config: ConfigChoice, out: Path | None, resume: bool, power: str) -> Output:
    """Find the receiver's power offset from a carrier of known power."""
    from tris_hw.config.units import POWER
    from tris_hw.measurements.reference import MeasureReference

    power_w = quantity_option("--power", power, POWER)
    with open_runner(config) as runner:
        return run_output(runner.run(MeasureReference(runner.config.setup, power_w), out, resume))


@measure.command()
@measuring
@click.option("--pause", is_flag=True, help="Hold each unit, with the feed off, until Enter.")
def units(config: ConfigChoice, out: Path | None, resume: bool, pause: bool) -> Output:
    """Switch one unit at a time, to check the wiring."""
    from tris_hw.measurements.units import MeasureUnits

    with open_runner(config) as runner:
        return run_output(runner.run(MeasureUnits(runner.config, pause), out, resume))
