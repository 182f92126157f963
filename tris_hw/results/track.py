"""The result of `track`."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

from tris_hw.report.page import TextTable
from tris_hw.report.sensing import service_plot, track_plot
from tris_hw.results.base import Columns, Parts, Picture, Result, count_of, number
from tris_hw.runs.folder import RunFolder


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Track(Result):
    """Angles are measured. Gains and rates are predicted, and count the time of the looks.

    `run.journal` is thinned for a long track. `to_dataframe` reads every step.
    """

    command: ClassVar[str] = "track"

    duration_s: float
    steps: int
    looks: int
    interrupted: bool
    state: str
    """At the end: "searching", "tracking", "coasting" or "lost"."""
    azimuth_deg: float | None
    """At the end, as the next three. None without a target."""
    elevation_deg: float | None
    azimuth_sigma_deg: float | None
    elevation_sigma_deg: float | None
    losses: int
    tracked_share: float
    """Of the time, with a target: tracking or coasting."""
    sensing_share: float
    """Of the time, in which the codes played and the users got nothing."""
    met_share: float
    """Of the time, with a target and with a table that was predicted to meet every requirement."""
    required_gain_dbm: float
    target_gain_dbm: float | None
    """The mean over the time with a target, where the beam was aimed."""
    user_rate: list[float]
    """The mean in bit/s/Hz."""
    energy_efficiency: float | None
    """bit/J/Hz as built."""
    design_s: float
    """The mean time to design and compile a step."""
    background: str | None
    """The run that it is from. None if it was the mean of recent looks."""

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
        steps = [self._flat(step) for step in RunFolder(self.run_dir).journal()]
        return {key: [step[key] for step in steps] for key in (steps[0] if steps else ())}

    def pictures(self) -> Iterator[Picture]:
        if not (steps := self.run.journal):
            return
        shown = f"{len(steps):,} of the {self.steps:,} steps are shown."
        caption = shown if len(steps) < self.steps else ""
        figure = track_plot(f"The target's direction, {self.measured_label}", steps)
        yield Picture("Track", figure, caption, "track.png")
        title = "Predicted, as the mean from one look to the next"
        yield Picture("Gain and rates", service_plot(title, steps, self._asked), caption)

    @property
    def _asked(self) -> dict[str, Any]:
        return dict(self.run.manifest["track"])

    def _flat(self, step: dict[str, Any]) -> dict[str, Any]:
        rates = zip(self._asked["users"], step["user_rate"], strict=True)
        return {key: value for key, value in step.items() if not isinstance(value, list)} | {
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
