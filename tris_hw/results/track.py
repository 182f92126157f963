"""The result of `track`."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

from tris_hw.report.chart import Chart, TextTable
from tris_hw.results.base import (
    Columns,
    Parts,
    Result,
    RunProgress,
    columns_of,
    count_of,
    entries_with,
    number,
)
from tris_hw.results.track_charts import track_charts
from tris_hw.runs.folder import RunFolder, RunRecord


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Track(Result):
    """Angles are measured. Gains and rates are predicted, and count the time of the looks.

    `run.journal` is thinned for a long track. `to_dataframe` reads every step.
    """

    command: ClassVar[str] = "track"
    endless: ClassVar[bool] = True

    duration_s: float
    steps: int
    looks: int
    interrupted: bool
    state: str
    """The state at the end is "searching", "tracking", "coasting" or "lost"."""
    azimuth_deg: float | None
    """This and the next three fields are the last estimate, or None if there was no target."""
    elevation_deg: float | None
    azimuth_sigma_deg: float | None
    elevation_sigma_deg: float | None
    losses: int
    tracked_share: float
    """The share of the time with a target, whether tracking or coasting."""
    sensing_share: float
    """The share of the time in which the sensing codes played and the users got nothing."""
    met_share: float
    """The share of the time with a target and a table predicted to meet every requirement."""
    required_gain_dbm: float
    target_gain_dbm: float | None
    """The mean gain over the time with a target, where the beam was aimed."""
    user_rate: list[float]
    """Each user's mean rate, in bit/s/Hz."""
    energy_efficiency: float | None
    """The efficiency as built, in bit/J/Hz."""
    design_s: float
    """The mean time to design and compile a step."""
    background: str | None
    """The run that recorded the background, or None if the mean of recent dwells served."""

    def headline(self) -> str:
        return f"{self.duration_s:.1f} s, {self.tracked_share:.0%} of it with a target"

    def key_figures(self) -> dict[str, str]:
        return {label: value for label, value, _ in self._rows()}

    def parts(self) -> Parts:
        ending = {
            "searching": "No target was found.",
            "lost": "At the end the target was lost.",
        }.get(self.state) or (
            f"At the end the target was at azimuth {number(self.azimuth_deg)} ± "
            f"{number(self.azimuth_sigma_deg)} deg, elevation {number(self.elevation_deg)} ± "
            f"{number(self.elevation_sigma_deg)} deg, {self.measured_label}."
        )
        return [
            f"Ran for {self.duration_s:.1f} s, with {count_of(self.looks, 'look')} and "
            f"{count_of(self.steps, 'table')}. {ending}",
            TextTable(["", "whole track", "required"], self._rows()),
            "The probe listens for echoes, so gains and rates are predictions. They count the "
            "time spent on sensing, in which the users get nothing, and take the target to be at "
            "the config's distance.",
        ]

    def columns(self) -> Columns:
        steps = entries_with(RunFolder(self.run_dir).journal(), "state")
        return columns_of([self._flat(step) for step in steps])

    @classmethod
    def charts_so_far(cls, run: RunRecord) -> Iterator[Chart]:
        return track_charts(run)

    @classmethod
    def progress_so_far(cls, run: RunRecord) -> RunProgress | None:
        if not (steps := entries_with(run.journal, "state")):
            return None
        last, duration_s = steps[-1], run.manifest["track"]["duration_s"]
        text = f"{count_of(last['step'] + 1, 'step')}, {last['time_s']:.1f}"
        readouts, share = {"target": last["state"]}, last.get("sensing_share")
        for name in ("azimuth", "elevation"):
            angle, sigma = last.get(f"{name}_deg"), last.get(f"{name}_sigma_deg")
            readouts[f"{name} (deg)"] = "-" if angle is None else f"{angle:z.2f} ± {number(sigma)}"
        # Not every step listens for an echo.
        snrs_db = (step["snr_db"] for step in reversed(steps) if step.get("snr_db") is not None)
        readouts |= {
            "echo SNR (dB)": number(
                next(snrs_db, None) if last["state"] == "tracking" else None, 1
            ),
            "time on sensing (%)": number(share and 100 * share, 0),
            "predicted EE (bit/J/Hz)": number(last.get("energy_efficiency"), 1),
        }
        if not duration_s:
            return RunProgress(f"{text} s", None, readouts)
        return RunProgress(
            f"{text} of {duration_s:g} s", min(last["time_s"] / duration_s, 1), readouts
        )

    @property
    def _asked(self) -> dict[str, Any]:
        return dict(self.run.manifest["track"])

    def _flat(self, step: dict[str, Any]) -> dict[str, Any]:
        rates = zip(self._asked["users"], step["user_rate"], strict=True)
        return {key: value for key, value in step.items() if not isinstance(value, list | dict)} | {
            f"{user['name'].replace(' ', '_')}_rate_bit_s_hz": rate for user, rate in rates
        }

    def _rows(self) -> list[list[str]]:
        rates = zip(self._asked["users"], self.user_rate, strict=True)
        gains = number(self.target_gain_dbm), number(self.required_gain_dbm)
        return [
            ["time with a target", f"{self.tracked_share:.0%}", ""],
            ["times lost", str(self.losses), ""],
            ["time spent on sensing", f"{self.sensing_share:.0%}", ""],
            ["time with all requirements met, predicted", f"{self.met_share:.0%}", ""],
            ["target gain, predicted (dBm)", *gains],
            *(
                [
                    f"{user['name']} rate, predicted (bit/s/Hz)",
                    number(rate),
                    number(user["min_rate"]),
                ]
                for user, rate in rates
            ),
            ["efficiency, predicted (bit/J/Hz)", number(self.energy_efficiency), ""],
        ]
