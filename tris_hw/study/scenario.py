"""Every parameter of a study. The defaults are the paper's perfect-CSI case, or our assumptions."""

import math
from collections.abc import Iterable
from typing import Annotated, Literal

from pydantic import Field

from tris_hw.config.fields import AnyCase, Quantity, Section, Whole
from tris_hw.config.lab_schema import CsiError, Draw, Efficiency, Gain, HornGain, Noise, Rate
from tris_hw.config.units import ANGLE, GAIN, LENGTH, POWER, Dimension
from tris_hw.model.decibels import from_db, from_dbm
from tris_hw.model.setup import Method
from tris_hw.results.sweeps import Shown, Value

_RATIO = Dimension("ratio", "2", {"dB": from_db}, bare=True)
_NUMBER = Dimension("number", "3.2", {}, bare=True)
_PITCH = Dimension("pitch", "0.5 wavelengths", {"wavelengths": 1.0, "wavelength": 1.0}, bare=True)

_Units = Annotated[Whole, Field(ge=1, le=4096)]
_Range = Annotated[float, Quantity(LENGTH, "1 m", "100 km")]
_Exponent = Annotated[float, Quantity(_NUMBER, "0", "8")]


class Scenario(Section):
    """A transmitter, its requirements, and the law from which receivers and fading are drawn."""

    transmitter: Annotated[
        Literal["ideal", "as-built", "conventional"], AnyCase(), Shown("Transmitter")
    ] = "ideal"
    method: Annotated[
        Literal["fast", "matched-filter", "scaled-to-fit", Method],
        AnyCase(),
        Shown("Method"),
    ] = "fast"

    units: Annotated[_Units, Shown("Units")] = 16
    rows: Annotated[_Units | None, Shown("Rows")] = None
    pitch: Annotated[float, Quantity(_PITCH, "0.05", "10"), Shown("Pitch", "wavelengths")] = 0.5
    unit_power_w: Annotated[
        float, Quantity(POWER, "-90 dBm", "60 dBm"), Shown("Power limit of a unit", "dBm")
    ] = from_dbm(10)

    users: Annotated[Whole, Field(ge=1, le=64), Shown("Users")] = 2
    targets: Annotated[Whole, Field(ge=1, le=32), Shown("Targets")] = 1
    min_distance_m: Annotated[_Range, Shown("Least distance of a user", "m")] = 20.0
    max_distance_m: Annotated[_Range, Shown("Greatest distance of a user", "m")] = 50.0
    target_min_distance_m: Annotated[_Range, Shown("Least distance of the target", "m")] = 20.0
    target_max_distance_m: Annotated[_Range, Shown("Greatest distance of the target", "m")] = 50.0
    sector_rad: Annotated[
        float, Quantity(ANGLE, "0 deg", "180 deg"), Shown("Width of the sector", "deg")
    ] = math.radians(120)
    height_m: Annotated[
        float, Quantity(LENGTH, "0 m", "100 km"), Shown("Height above the receivers", "m")
    ] = 3.0

    reference_gain: Annotated[
        float, Quantity(GAIN, "-150 dB", "30 dB"), Shown("Path gain at 1 m", "dB")
    ] = from_db(-30)
    path_loss_exponent: Annotated[_Exponent, Shown("Path-loss exponent of the users")] = 3.2
    target_path_loss_exponent: Annotated[_Exponent, Shown("Path-loss exponent of the target")] = 2.2
    rician_factor: Annotated[float, Quantity(_RATIO, "0", "1e12"), Shown("Rician factor")] = 2.0
    noise_w: Annotated[Noise, Shown("Noise", "dBm")] = from_dbm(-90)
    csi_error: Annotated[CsiError, Shown("CSI error", "%")] = 0.0
    target_csi_error: Annotated[CsiError | None, Shown("CSI error of the target", "%")] = None

    min_rate: Annotated[Rate, Shown("Least rate", "bit/s/Hz")] = 1.0
    min_target_gain_w: Annotated[Gain, Shown("Least target gain", "dBm")] = from_dbm(-60)

    amplifier_efficiency: Annotated[Efficiency, Shown("Amplifier efficiency", "%")] = 0.8
    static_w: Annotated[Draw, Shown("Static power", "mW")] = 0.1
    rf_chain_w: Annotated[Draw, Shown("Power of an RF chain", "mW")] = 0.2

    # The rest matter only as built.
    bits: Annotated[Whole, Field(ge=1, le=4), Shown("Bits a unit")] = 1
    slots: Annotated[Whole, Field(ge=4, le=256), Shown("Slots a period")] = 16
    mapping: Annotated[Literal["joint", "nearest", "single-pulse"], AnyCase(), Shown("Mapping")] = (
        "joint"
    )
    constellation: Annotated[Literal["qpsk", "16qam"], AnyCase(), Shown("Constellation")] = "qpsk"
    unit_loss: Annotated[float, Quantity(GAIN, "0 dB", "30 dB"), Shown("Loss in a unit", "dB")] = (
        from_db(1)
    )
    horn_gain: Annotated[HornGain, Shown("Gain of the horn", "dBi")] = from_db(12)
    focal_ratio: Annotated[
        float, Quantity(_NUMBER, "0.1", "20"), Shown("Horn's distance over surface's width")
    ] = 0.875
    switching_w: Annotated[Draw, Shown("Switching power of a unit", "mW")] = 0.0

    @property
    def grid(self) -> tuple[int, int]:
        """Columns and rows: unless the rows are given, as near to a square as there is."""
        rows = self.rows or max(
            rows for rows in range(1, math.isqrt(self.units) + 1) if self.units % rows == 0
        )
        return self.units // rows, rows


_NAMES = list(Scenario.model_fields)
AS_BUILT_ONLY = _NAMES[_NAMES.index("bits") :]


def key_of(name: str) -> str:
    """A parameter's name as users write it."""
    return Scenario.model_fields[name].alias or name


def shown(name: str, values: Iterable[Value]) -> Shown:
    """Choose the unit in which to show these values. A power of 0 W cannot be shown in dBm."""
    usual = next(item for item in Scenario.model_fields[name].metadata if isinstance(item, Shown))
    return Shown(usual.title, "mW") if usual.unit == "dBm" and 0 in values else usual


def spelt(name: str, value: Value, digits: int = 6) -> str:
    """A value with its unit."""
    how = shown(name, [value])
    number = how(value)
    if isinstance(number, int | float):
        return f"{number:.{digits}g} {how.unit}".strip()
    return number or "automatic"
