"""The result of `study sensing`."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import ClassVar

from tris_hw.report.chart import Axis, Chart, Panel, Series, TextTable
from tris_hw.results.base import Columns, Parts, Result, columns_of, count_of, number

SIZES_DBSM = (0, -10, -20)


@dataclass(frozen=True, kw_only=True)
class GainPoint:
    """The most efficient design for one required gain, and what it gives a target of 1 m²."""

    required_gain_dbm: float
    gain_dbm: float
    energy_efficiency: float
    """The efficiency as built, in bit/J/Hz."""
    efficiency_given_up: float
    """The share of the efficiency that is lost, against a design that requires no gain."""
    snr_db: float
    detection_probability: list[float]
    """There is one for each of the study's `sizes_dbsm`."""
    azimuth_bound_deg: float | None
    """The Cramér-Rao bound is None if the streams' ratios do not change with the azimuth."""
    speed_bound_m_s: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GainStudy(Result):
    """What beampattern gain buys in detection and accuracy, and what it costs in efficiency."""

    command: ClassVar[str] = "study sensing"

    points: list[GainPoint]
    sizes_dbsm: list[int]
    dwell_s: float
    false_alarm_rate: float
    """The chance that noise alone passes the threshold in one cell of direction and speed."""

    def headline(self) -> str:
        return count_of(len(self.points), "required gain")

    def parts(self) -> Parts:
        header = ["gain (dBm)", "EE lost", "SNR (dB)"]
        header += [f"Pd, {size} dBsm" for size in self.sizes_dbsm] + ["CRB (deg)", "CRB (mm/s)"]
        rows = [
            [
                number(point.required_gain_dbm, 1),
                f"{point.efficiency_given_up:z.1%}",
                number(point.snr_db, 1),
                *(f"{chance:.3f}" for chance in point.detection_probability),
                number(point.azimuth_bound_deg),
                number(1e3 * point.speed_bound_m_s),
            ]
            for point in self.points
        ]
        return [
            TextTable(header, rows),
            f"These are predictions for the optimiser's beams, and one dwell of {self.dwell_s:g} s "
            "with no leakage or clutter. EE is the energy efficiency. Pd is the probability of "
            f"detecting a fading echo, at {self.false_alarm_rate:g} false alarms a cell. The SNR "
            "and the Cramér-Rao bounds (CRB) on azimuth and speed are for a steady 1 m². Only the "
            "ratios of the streams tell the azimuth, so a single stream has no such bound.",
        ]

    def columns(self) -> Columns:
        rows = [asdict(point) for point in self.points]
        for row in rows:
            chances = zip(self.sizes_dbsm, row.pop("detection_probability"), strict=True)
            row.update({f"detection_probability_{size}_dbsm": chance for size, chance in chances})
        return columns_of(rows)

    def charts(self) -> Iterator[Chart]:
        gain, points = Axis("required gain", "dBm"), self.points
        gains_dbm = [point.required_gain_dbm for point in points]

        def panel(axis: Axis, values: list[float | None]) -> Panel:
            return Panel(gain, axis, [Series("", gains_dbm, values, marker="dot")], height_in=2.4)

        chances = [
            Series(f"{size} dBsm", gains_dbm, [p.detection_probability[at] for p in points], at + 1)
            for at, size in enumerate(self.sizes_dbsm)
        ]
        panels = [
            panel(Axis("efficiency given up", "%"), [100 * p.efficiency_given_up for p in points]),
            Panel(gain, Axis("detection probability", "", (0, 1.02)), chances, height_in=2.4),
            panel(Axis("CRB on azimuth", "deg", (0, None)), [p.azimuth_bound_deg for p in points]),
            panel(
                Axis("CRB on speed", "mm/s", (0, None)), [1e3 * p.speed_bound_m_s for p in points]
            ),
        ]
        title = "What beampattern gain buys, predicted"
        yield Chart("Gain and sensing", title, panels, columns=2, file="gain_study")
