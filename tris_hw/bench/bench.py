"""An open bench. Nothing else turns the feed on."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from tris_hw.bench.clock import Clock, WallClock
from tris_hw.bench.iq_probe import IqProbe
from tris_hw.bench.power_probe import PowerProbe
from tris_hw.bench.probe import Probe, Reading
from tris_hw.bench.safety import make_safe, take_bench
from tris_hw.bench.self_check import SelfCheck
from tris_hw.bench.signals import termination_as_interrupt, uninterrupted
from tris_hw.bench.stage import Stage
from tris_hw.config.lab import Config
from tris_hw.controllers.base import Playing
from tris_hw.dsp.spectrum import Capture
from tris_hw.errors import DeviceError, InputError
from tris_hw.instruments.base import Feed, IqReceiver, NetworkReceiver, Receiver
from tris_hw.instruments.converter import ConvertedFeed, converted_receiver
from tris_hw.model.arrays import Complex, Ints
from tris_hw.model.scene import Place
from tris_hw.tma.frame import Frame


class Bench:
    """Connects to every device, or leaves those that answered safe and raises all the faults."""

    def __init__(self, config: Config, ask: Callable[[str], None] | None) -> None:
        self._config, self._ask = config, ask
        self._playing: Playing | None = None
        self._frame: Frame | None = None
        self._place: Place | None = None
        self._looks_safe = False
        self._asked_power_w = self.feed_power_w = 0.0
        with ExitStack() as cleanup:
            cleanup.enter_context(termination_as_interrupt())
            self._devices = devices = take_bench(config, cleanup)
            self._cleanup = cleanup.pop_all()
        if devices.faults:
            kind = (
                InputError
                if all(isinstance(f, InputError) for f in devices.faults.values())
                else DeviceError
            )
            error = kind("\n".join(f"{role}: {fault}" for role, fault in devices.faults.items()))
            self.abandon(error)
            raise error
        assert devices.controller and devices.feed and devices.receiver
        self.controller, receiver = devices.controller, devices.receiver
        up, down = devices.converters.get("feed"), devices.converters.get("receiver")
        self._feed: Feed = ConvertedFeed(devices.feed, up) if up else devices.feed
        self.stage = Stage(config, devices, self.ask_with_feed_off if ask else None)
        self.absolute = devices.power_offset is not None
        self.backend = devices.backend
        self.clock: Clock = getattr(devices.backend, "clock", WallClock())
        self.simulated = bool(devices.simulated)
        self.power_offset = offset = devices.power_offset or 1.0
        if down:
            receiver, offset = converted_receiver(receiver, down), offset / down.gain
        self._check = SelfCheck(
            self, config.board, config.settings.carrier_hz, devices.shared_clock
        )
        self.probe = self._probe_for(receiver, offset)

    def _probe_for(self, receiver: Receiver, power_offset: float) -> Probe:
        if isinstance(receiver, IqReceiver):
            modulation_hz = self._config.settings.modulation.frequency_hz
            return IqProbe(receiver, self._check, modulation_hz, power_offset, self.clock)
        assert not isinstance(receiver, NetworkReceiver)
        return PowerProbe(receiver, self._check, power_offset)

    @property
    def clock_error(self) -> float | None:
        """The controller's rate over its nominal one, less 1. None until a reading measured it."""
        return None if self._check.clock is None else self._check.clock - 1

    @property
    def facts(self) -> dict[str, Any]:
        """For a run's manifest."""
        identities = {role: device.identity for role, device in self._devices.connected.items()}
        return {"simulated": self.simulated, "absolute_power": self.absolute, "devices": identities}

    def require_iq(self) -> IqProbe:
        if not isinstance(self.probe, IqProbe):
            raise InputError(
                f"{self._config.document.where(('bench', 'receiver'))}: an analyser gives powers "
                "only, and this measurement needs IQ samples. Use a Pluto as the receiver."
            )
        return self.probe

    def require_phase(self) -> None:
        self.require_iq()

    def places_for_iq(self, wanted: dict[str, Place]) -> tuple[dict[str, Place], list[str]]:
        """As `Stage.reachable`, but refuses a bench that can measure phase at none of them."""
        self.require_phase()
        places, warnings = self.stage.reachable(wanted)
        if not places:
            raise InputError("\n".join(warnings))
        return places, warnings

    def expect(self, frames: Sequence[Frame], readings: int, bound: str = "") -> None:
        """Before `transmitting`, so that a slow bench can say how long the run will take.

        Args:
            frames: those that one reading plays.
            bound: "at least" or "up to", if the number of readings depends on what they find.
        """

    @contextmanager
    def transmitting(
        self, frame: Frame | None, power_w: float, hold: bool = False
    ) -> Iterator[None]:
        """Feed the horn while the surface plays the frame, or rests in its safe state.

        If the block fails, the caller must `abandon` the bench.
        """
        if not 0 < power_w <= self._config.settings.feed.max_power_w:
            raise InputError(f"{power_w:g} W is not within feed.max_power. Ask for less.")
        self._asked_power_w = power_w
        self._feed.off()  # an earlier run may have held it on
        self.play(frame)
        self._feed_on()
        self._check.forget()
        yield
        if not hold:
            self._feed.off()

    def play(self, frame: Frame | None) -> None:
        """None is the safe state."""
        if frame is None:
            self.rest()
            return
        table = frame.table(self._config.board)
        self._playing, self._frame = self.controller.play(table), frame
        self._looks_safe = bool(np.all(table.levels == self._config.board.safe_levels()))

    def show(self, frame: Frame, request: str) -> None:
        """Hold a frame, with the feed off, until a person has looked at the board."""
        if self._ask is None:
            raise InputError(
                "nobody can answer a prompt. Run this at a terminal, or set bench.probe.prompt."
            )
        self._feed.off()
        self.play(frame)
        self._ask(request)

    def rest(self) -> None:
        self.controller.stop()
        self._playing = self._frame = None

    @property
    def frame(self) -> Frame | None:
        """What plays now, as it was asked for."""
        return self._frame

    def as_played(self, frame: Frame) -> Frame:
        """The frame at the slot rate that the controller's divider really gives."""
        assert self._playing is not None
        return replace(frame, slot_rate_hz=self._playing.slot_rate_hz)

    def go_to(self, place: Place) -> Place:
        self._check.moved()
        self._place = place
        return self.stage.go_to(place)

    @contextmanager
    def at_boresight(self) -> Iterator[bool]:
        """Visit where the surface is heard best, if that takes no person. Gives whether it did."""
        here, probe = self._place, self._config.settings.probe_place
        if here and self._devices.place_probe:
            ahead = replace(probe, azimuth_rad=0.0)
        elif here and self._devices.turntable:
            ahead = replace(
                here, azimuth_rad=float(np.clip(0, *self._devices.turntable.limits_rad))
            )
        else:
            yield False
            return
        self.stage.go_to(ahead)
        yield True
        self.stage.go_to(here)

    def read(self, frame: Frame, bands: Sequence[Ints]) -> Reading:
        """Powers of the lines of the frame that plays: one array of orders for each band.

        The reading has checked itself. One that stays in doubt raises `DeviceError`.
        """
        return self.probe.read(self.as_played(frame).line_spacing_hz, bands)

    def read_lines(self, frame: Frame, orders: Ints) -> tuple[Complex, Capture]:
        """As `read`, but complex amplitudes in sqrt(W), and the capture that they come from.

        Line k holds an unknown `exp(j (phase - 2 pi k delay))`, which differs at each call.
        """
        return self.require_iq().read_comb(self.as_played(frame).line_spacing_hz, orders)

    def confirm(self) -> None:
        """Ask the devices whether the table still plays and the feed is still on."""
        if self._playing:
            self.confirm_playing()
        if confirm_on := getattr(self._feed, "confirm_on", None):
            confirm_on()

    def confirm_playing(self) -> None:
        """A reading counts only if the table was still on the surface after it."""
        assert self._playing is not None
        checksum = self.controller.playing_checksum()
        if checksum != self._playing.checksum and not (checksum is None and self._looks_safe):
            raise DeviceError(
                "the controller no longer plays the table: it was reset, or its watchdog ran out. "
                "Check its power and cable, then run again."
            )

    def supply_power_w(self) -> float | None:
        return self._devices.supply.power_w() if self._devices.supply else None

    def close(self, *, keep_playing: bool = False, hold_feed: bool = False) -> None:
        if unsafe := self._shut_down(keep_playing=keep_playing, hold_feed=hold_feed):
            raise DeviceError("\n".join(unsafe))

    def abandon(self, error: BaseException) -> None:
        """Close after a failure. What could not be made safe is noted on that error."""
        for warning in self._shut_down():
            error.add_note(warning)

    def _shut_down(self, **leave_on: bool) -> list[str]:
        """Gives what went wrong."""
        faults: list[str] = []
        try:
            with self._cleanup, uninterrupted():
                faults += filter(None, make_safe(self._config, self._devices, **leave_on).values())
        except DeviceError as error:
            faults.append(str(error))
        except KeyboardInterrupt as interrupt:  # it was held back, and must not hide the faults
            for fault in faults:
                interrupt.add_note(fault)
            raise
        return faults

    def _feed_on(self) -> None:
        self.feed_power_w = self._feed.on(self._config.settings.carrier_hz, self._asked_power_w)

    @property
    def attended(self) -> bool:
        """Whether a person answers prompts, and has cables to move."""
        return self._ask is not None and not self._devices.place_probe

    def ask_with_feed_off(self, request: str) -> None:
        """While transmitting, on a bench that is `attended`."""
        assert self._ask is not None
        self._feed.off()
        self._ask(request)
        self._feed_on()
