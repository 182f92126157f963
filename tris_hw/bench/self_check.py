"""A suspect reading is taken again, and one that stays suspect stops the run."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from tris_hw.bench.readers import CARRIER_TOLERANCE, Controls, SuspectReading
from tris_hw.errors import DeviceError
from tris_hw.model.board import FirmwareMap
from tris_hw.tma.frame import Frame

_ATTEMPTS = 4
_RANDOM_BEACONS = 2

Result = TypeVar("Result")


class NoCarrier(DeviceError):
    """The receiver finds no carrier at all."""


@dataclass(frozen=True)
class Tuning:
    """Where the lines are, by the receiver's clock."""

    carrier_hz: float
    clock: float | None = None
    """The controller's true rate over its nominal one. A static pattern does not show it."""


Locate = Callable[[Tuning, float], Tuning | None]
"""Listens near the last tuning for a square wave of so many hertz; for 0, for a lone carrier."""


class SelfCheck:
    """Keeps track of the carrier and the controller's clock, and repeats doubtful readings.

    Attributes:
        one_radio: feed and receiver share a crystal, so the carrier cannot drift.
        clock: the last `Tuning.clock` that was measured.
    """

    def __init__(self, bench: Controls, one_radio: bool) -> None:
        self._bench, self._board = bench, bench.config.board
        self.nominal_hz, self.one_radio = bench.config.settings.carrier_hz, one_radio
        self.clock: float | None = None
        self._tuning, self._fresh = Tuning(self.nominal_hz), False
        self._last_beacon = 0

    @property
    def frame(self) -> Frame | None:
        """The frame that plays, if it switches in time."""
        frame = self._bench.frame
        return frame if frame and frame.slot_rate_hz else None

    @property
    def line_spacing_hz(self) -> float:
        """The spacing of that frame's lines, by the controller's nominal clock."""
        return self._bench.as_played(self.frame).line_spacing_hz if self.frame else 0.0

    def forget(self, *, moved: bool = False) -> None:
        """Have the next reading find the carrier anew. A move needs that only with two crystals."""
        self._fresh &= moved and self.one_radio

    def checked(self, locate: Locate, read: Callable[[Tuning], tuple[Result, bool]]) -> Result:
        """Repeat `read` until it passes. It gives a result and whether the frame was detected.

        Silence is believed only if it comes twice, and a beacon is detected in between.
        """
        silent, suspicion = False, None
        for _ in range(_ATTEMPTS):
            if not self._fresh or (self.frame and self._tuning.clock is None):
                self.acquire(locate)
            try:
                result, heard = read(self._tuning)
            except SuspectReading as raised:
                suspicion = raised
                self._bench.confirm()
            else:
                self._bench.confirm()
                if heard or silent:
                    return result
                silent = True
            self.forget()
        raise DeviceError(f"no reading passed its checks in {_ATTEMPTS} tries: {suspicion}")

    def acquire(self, locate: Locate) -> Tuning:
        """Find the carrier and the clock anew, and go back to the frame that played."""
        bench, frame = self._bench, self._bench.frame
        bench.confirm()  # playing the frame again must not hide that the controller lost it
        beacons = _beacons(self._board, frame)
        tuning = self._listen(locate, beacons)
        if tuning is None and frame:  # this may be a true null, of every pattern
            with bench.at_boresight() as there:
                tuning = self._listen(locate, beacons) if there else None
        if tuning is None:
            raise self._silence(locate)
        if bench.frame is not frame:
            bench.play(frame)
        self._tuning, self._fresh, self.clock = tuning, True, tuning.clock or self.clock
        return tuning

    def _listen(self, locate: Locate, beacons: list[Frame | None]) -> Tuning | None:
        for turn in range(len(beacons)):
            at = (self._last_beacon + turn) % len(beacons)
            beacon = beacons[at]
            if beacon is not self._bench.frame:
                self._bench.play(beacon)
            beacon_hz = self.line_spacing_hz
            tuning = locate(self._tuning, beacon_hz)
            self._bench.confirm()
            if tuning:
                self._last_beacon = at if beacon_hz else 0  # a static frame needs no upload
                return tuning
        return None

    def _silence(self, locate: Locate) -> DeviceError:
        if self.frame and locate(self._tuning, 0.0):
            return DeviceError(
                "a carrier arrives, but the surface is not heard switching within 1 % of its rate. "
                "The carrier may be only crosstalk: check the horn's cable and amplifier. Then "
                "check the surface's supply and the controller's clock, or raise feed.max_power."
            )
        was_heard = self._tuning != Tuning(self.nominal_hz)
        lost = "the carrier was lost: nothing" if was_heard else "no carrier"
        return NoCarrier(
            f"{lost} stands out of the noise within {CARRIER_TOLERANCE * 1e6:g} ppm of "
            f"{self.nominal_hz / 1e9:g} GHz. Either the feed is off or the receiver is deaf. Check "
            "the feed's output and frequency reference and the cables to the horn and the probe, "
            "and restart the receiver. If all is well, raise feed.max_power."
        )


def _beacons(board: FirmwareMap, frame: Frame | None) -> list[Frame | None]:
    """Frames of known lines, which have their nulls in different places.

    The first has the frame's own beams. They are square waves if the frame switches in time.
    """
    if frame is None:
        return [None]
    halves = np.random.default_rng(0).integers(2, size=(1 + _RANDOM_BEACONS, board.units))
    halves[0] = 0  # all in step: a beam straight ahead
    pairs = list(np.stack([halves, 1 - halves], axis=1) * (len(board.states) // 2))
    if not frame.slot_rate_hz:
        return [frame, *(Frame(pair[None, :1], 0.0) for pair in pairs)]
    opposite = np.roll(frame.indices, frame.slots // 2, axis=1)
    differing = np.count_nonzero(frame.indices != opposite, axis=2)
    slot = np.unravel_index(differing.argmax(), differing.shape)
    pairs.insert(0, np.stack([frame.indices[slot], opposite[slot]]))
    return [Frame(pair[None], 2 * frame.slot_rate_hz / max(frame.slots, 2)) for pair in pairs]
