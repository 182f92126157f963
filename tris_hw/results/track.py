"""The result of `track`."""

from collections.abc import Iterator
from dataclasses import dataclass, field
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
from tris_hw.results.sensing import blind_speeds_text
from tris_hw.results.track_charts import track_charts
from tris_hw.runs.folder import RunFolder, RunRecord


@dataclass(frozen=True, kw_only=True)
class FollowedTarget:
    """One target at one step of a track. Each sigma is one standard error."""

    identity: int
    """Targets are numbered from 1 as they are found, and no number is used again."""
    state: str
    """The state is "tracking" if a fresh echo supports it, and else "coasting"."""
    azimuth_deg: float
    elevation_deg: float
    azimuth_sigma_deg: float
    elevation_sigma_deg: float
    azimuth_rate_deg_s: float
    speed_m_s: float | None
    """The speed away from the surface at `echo_time_s`, or None with no Doppler shift."""
    speed_sigma_m_s: float | None
    gain_dbm: float | None
    """The predicted power that reached it during the step."""
    echo_time_s: float | None
    """This and the next three fields are those of the step's echo, or None if it gave none."""
    echo_azimuth_deg: float | None
    echo_elevation_deg: float | None
    snr_db: float | None

    def cells(self) -> list[str]:
        speed = f"{number(self.speed_m_s)} ± {number(self.speed_sigma_m_s)}"
        return [
            str(self.identity),
            self.state,
            f"{self.azimuth_deg:z.1f} ± {self.azimuth_sigma_deg:.1f}",
            f"{self.elevation_deg:z.1f} ± {self.elevation_sigma_deg:.1f}",
            "-" if self.speed_m_s is None else speed,
        ]


@dataclass(frozen=True, kw_only=True)
class SentFile:
    """A file that was sent to a user again and again. The probe cannot tell whether it arrived."""

    user: str
    name: str
    size_bytes: int
    passes: float
    """How many times the whole file was on the air."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Track(Result):
    """Angles and speeds are measured. Gains and rates are predicted, and count any looks.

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
    """This and the next three fields are the first target's at the end, or None without one."""
    elevation_deg: float | None
    azimuth_sigma_deg: float | None
    elevation_sigma_deg: float | None
    losses: int
    tracked_share: float
    """The share of the time with a target, whether tracking or coasting."""
    sensing_share: float
    """The share of the time in which the sensing codes played and the users got nothing."""
    met_share: float
    """The share of the time with a fresh echo of every target, and every requirement predicted."""
    required_gain_dbm: float
    target_gain_dbm: float | None
    """The first target's mean gain, over the time with a target."""
    user_rate: list[float]
    """Each user's mean rate, in bit/s/Hz."""
    energy_efficiency: float | None
    """The efficiency as built, in bit/J/Hz."""
    design_s: float
    """The mean time to find a step's echoes and steer by them."""
    background: str | None
    """The run that recorded the background, if there was one."""
    targets: list[FollowedTarget] = field(default_factory=list)
    """The targets at the end: the oldest first, but any that have fallen silent last."""
    identities: int | None = None
    """How many targets were found in all."""
    fresh_share: float | None = None
    """The share of the time in which data played and every target had a fresh echo."""
    idle_share: float = 0.0
    """The share of the time in which the host fell behind, and the users got nothing."""
    false_alarm_rate: float | None = None
    """The chance that noise alone gives an echo in one step."""
    blind_speeds_m_s: list[float] = field(default_factory=list)
    files: list[SentFile] = field(default_factory=list)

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
        header = ["target", "at the end", "azimuth (deg)", "elevation (deg)", "speed away (m/s)"]
        parts: Parts = [
            f"Ran for {self.duration_s:.1f} s, with {count_of(self.steps, 'step')} and "
            f"{count_of(self.looks, 'look')}. {ending}",
            *([TextTable(header, [each.cells() for each in self.targets])] if self.targets else []),
            TextTable(["", "whole track", "required"], self._rows()),
            "The probe listens for echoes, so gains and rates are predictions. They count any "
            "looks, in which the users get nothing, and take a target to be at the config's "
            f"distance. {blind_speeds_text(self.blind_speeds_m_s)}".rstrip(),
        ]
        if self.files:
            rows = [[f.user, f.name, f"{f.size_bytes:,}", f"{f.passes:.1f}"] for f in self.files]
            parts += [
                TextTable(["sent to", "file", "bytes", "times sent"], rows),
                "Only a user's own receiver, with 'tris-hw receive', can tell that a file arrived.",
            ]
        return parts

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
            "speed away (m/s)": number(last.get("speed_m_s")),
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
        found = ["targets found", str(self.identities), ""]
        fresh = ["time with fresh echoes", f"{self.fresh_share or 0:.0%}", ""]
        return [
            ["time with a target", f"{self.tracked_share:.0%}", ""],
            *([] if self.identities is None else [fresh, found]),
            ["times lost", str(self.losses), ""],
            ["time that the users lost to looks", f"{self.sensing_share:.0%}", ""],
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
