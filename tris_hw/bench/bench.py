"""An open bench. Nothing else turns the feed on."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any, Generic, TypeVar, cast

import numpy as np

from tris_hw.bench.backend import (
    HasScatterers,
    KeepsTime,
    PacesStreams,
    RedrawsNoise,
    StatesAccuracy,
)
from tris_hw.bench.clock import Clock, WallClock
from tris_hw.bench.reader_choice import open_reader
from tris_hw.bench.readers import PowerReader
from tris_hw.bench.safety import make_safe, take_bench
from tris_hw.bench.signals import termination_as_interrupt, uninterrupted
from tris_hw.bench.stage import Stage
from tris_hw.config.drivers import carrier_needs_host
from tris_hw.config.lab import Config
from tris_hw.controllers.base import Playing, Stream, StreamingController
from tris_hw.errors import DeviceError, InputError
from tris_hw.instruments.base import ConfirmsFeed, Feed, ReportsGaps
from tris_hw.instruments.converter import ConvertedFeed
from tris_hw.model.arrays import Ints
from tris_hw.model.decibels import to_db, to_dbm
from tris_hw.model.progress import FeedState
from tris_hw.model.scene import Place
from tris_hw.model.table import Codebook
from tris_hw.tma.frame import Frame

Reader = TypeVar("Reader", bound=PowerReader, covariant=True)


class Bench(Generic[Reader]):
    """Connects to every device, or leaves those that answered safe and raises all the faults.

    Attributes:
        frame: what plays now, as it was asked for. None is the safe state.
        place: where the probe was last sent.
        feed_power_w: at the horn, as the feed's steps give it.
        absolute: whether readings are in watts, and not only relative.
        on_feed: is told of each change of the feed's state.
    """

    def __init__(self, config: Config, ask: Callable[[str], None] | None) -> None:
        self._ask, self._most_power_w = ask, config.settings.feed.max_power_w
        self.on_feed: Callable[[FeedState], None] = lambda _: None
        self._connect(config)

    def _connect(self, config: Config) -> None:
        self.config = config
        self.frame: Frame | None = None
        self.place: Place | None = None
        self._playing: Playing | None = None
        self._same_as_safe_state = False
        self._asked_power_w = self.feed_power_w = 0.0
        with ExitStack() as cleanup:
            cleanup.enter_context(termination_as_interrupt())
            self._devices = devices = take_bench(config, cleanup)
            self._cleanup = cleanup.pop_all()
        if faults := devices.faults:
            bad_input = all(isinstance(fault, InputError) for fault in faults.values())
            told = "\n".join(f"{role}: {fault}" for role, fault in faults.items())
            error = InputError(told) if bad_input else DeviceError(told)
            self.abandon(error)
            raise error
        assert devices.controller and devices.feed
        self.controller, backend = devices.controller, devices.backend
        converter = devices.converters.get("feed")
        self._feed: Feed = ConvertedFeed(devices.feed, converter) if converter else devices.feed
        self.stage = Stage(config, devices, self.ask_with_feed_off if self._ask else None)
        self.absolute = devices.power_offset is not None
        self.power_offset = devices.power_offset or 1.0
        self.simulated = bool(devices.simulated)
        self.clock: Clock = backend.clock if isinstance(backend, KeepsTime) else WallClock()
        self.reader = cast(Reader, open_reader(self, devices, self.clock))

    def follow(self, config: Config) -> None:
        """Go on under a variation of the config, which cannot raise the power limit.

        A backend is opened anew for another layout. Hardware must keep the one that it has.
        """
        if config.layout != self.config.layout:
            assert not config.on_hardware
            self.close()
            self._connect(config)
            return
        before, now, self.config = self.config.settings, config.settings, config
        if (before.carrier_hz, before.modulation) != (now.carrier_hz, now.modulation):
            self.reader = cast(Reader, open_reader(self, self._devices, self.clock))

    def redraw_noise(self, *numbers: int) -> None:
        """Give a simulated bench the noise that these numbers name. Its hardware stays the same."""
        if isinstance(self._devices.backend, RedrawsNoise):
            self._devices.backend.redraw_noise(*numbers)

    @property
    def power_uncertainty_db(self) -> float:
        """How far the power scale may be off, as the config or else the backend states it."""
        receiver, backend = self.config.settings.bench.receiver, self._devices.backend
        if isinstance(backend, StatesAccuracy) and (
            "power_uncertainty" not in receiver.model_fields_set
        ):
            return backend.power_uncertainty_db
        return to_db(receiver.power_uncertainty)

    @property
    def facts(self) -> dict[str, Any]:
        """What a run's manifest records of the bench that measured it."""
        identities = {role: device.identity for role, device in self._devices.connected.items()}
        facts = {
            "simulated": self.simulated,
            "absolute_power": self.absolute,
            "devices": identities,
        }
        gate_s = self.config.vna.gate_s
        return facts | ({"time_gate_s": gate_s} if gate_s else {})

    @property
    def attended(self) -> bool:
        """Whether a person answers prompts, and has cables to move."""
        return self._ask is not None and not self._devices.backend

    @contextmanager
    def transmitting(
        self, frame: Frame | None, power_w: float, hold: bool = False
    ) -> Iterator[None]:
        """Feed the horn while the surface plays the frame, or rests in its safe state.

        With `hold`, the feed stays on afterwards. If the block fails, the caller must `abandon`
        the bench.
        """
        limit_w = min(self._most_power_w, self.config.settings.feed.max_power_w)
        if not 0 < power_w <= limit_w:
            raise InputError(
                f"{to_dbm(power_w):z.2f} dBm is not within feed.max_power. "
                f"Ask for at most {to_dbm(limit_w):z.2f} dBm."
            )
        self._asked_power_w = power_w
        self.feed_off()  # an earlier run may have held it on
        self.play(frame)
        self._feed_on()
        yield
        if hold:
            self.on_feed("held on")
        else:
            self.feed_off()

    @contextmanager
    def streaming(
        self, codebook: Codebook, indices: Iterable[Ints], power_w: float
    ) -> Iterator[Stream]:
        """Feed the horn while the codebook's idle entry plays. The stream's `start` sends the data.

        The surface rests afterwards. If the block fails, the caller must `abandon` the bench.
        """
        self.require_stream(codebook)
        with self.transmitting(None, power_w):
            stream = self.play_stream(codebook, indices)
            yield stream
        self._playing = None
        stream.close()

    def require_stream(self, codebook: Codebook) -> None:
        """Raise `InputError` unless the controller that is connected can stream this codebook."""
        limits, table = self.controller.capabilities, codebook.table
        can_stream = isinstance(self.controller, StreamingController)
        (limits if can_stream else replace(limits, stream_bit_s=0.0)).require_stream(
            codebook.entries,
            table.period_slots,
            table.slot_rate_hz,
            table.repeats,
            codebook.quarter_turns,
        )

    def play_stream(
        self, codebook: Codebook, indices: Iterable[Ints], lead_s: float | None = None
    ) -> Stream:
        """Open a stream in place of the frame, until the next `play`. The feed is left as it is."""
        assert isinstance(self.controller, StreamingController)
        backend = self._devices.backend
        pacer = backend.pacer if isinstance(backend, PacesStreams) else None
        stream = self.controller.stream(codebook, indices, pacer=pacer, lead_s=lead_s)
        self.frame, self._playing, self._same_as_safe_state = None, stream.playing, False
        return stream

    def feed_off(self) -> None:
        self._feed.off()
        self.on_feed("off")

    def _feed_on(self) -> None:
        self.on_feed("on")  # first, so that no kill can leave a record that says "off"
        self.feed_power_w = self._feed.on(self.config.settings.carrier_hz, self._asked_power_w)
        self.reader.forget(moved=False)

    def ask_with_feed_off(self, request: str) -> None:
        """Switch a feed that is on off, until a person has done what is asked."""
        assert self._ask is not None
        self.feed_off()
        self._ask(request)
        self._feed_on()

    def show(self, frame: Frame, request: str) -> None:
        """Hold a frame, with the feed off, until a person has looked at the board."""
        assert self._ask is not None
        self.feed_off()
        self.play(frame)
        self._ask(request)

    def play(self, frame: Frame | None) -> None:
        """Make this the frame that is read. None is the safe state."""
        stepped = frame and not self.reader.real_time
        self.upload(Frame(frame.indices[:1, :1], 0.0) if frame and stepped else frame)
        self.frame = frame

    def upload(self, frame: Frame | None) -> None:
        """Put a table on the surface, whichever frame is being read."""
        if frame is None:
            self.controller.stop()
            self._playing = None
            return
        table = frame.table(self.config.board)
        self._playing = self.controller.play(table)
        self._same_as_safe_state = bool(np.all(table.levels == self.config.board.safe_levels()))

    def rest(self) -> None:
        self.play(None)

    def as_played(self, frame: Frame) -> Frame:
        """Give the frame at the slot rate that the controller's divider really makes."""
        assert self._playing is not None
        real_hz = self._playing.slot_rate_hz
        return replace(frame, slot_rate_hz=real_hz) if self.reader.real_time else frame

    def go_to(self, place: Place) -> Place:
        """Move the probe, and give where it then is."""
        self.reader.forget(moved=True)
        self.place = place
        return self.stage.go_to(place)

    def move_probe_to_stand(self, *, scatterers: bool) -> None:
        """Bring the probe to its own stand, if anything can. A simulated room is set for echoes."""
        if self.stage.obstacle(self.config.setup.probe) is None:
            self.go_to(self.config.setup.probe)
        self.set_up_echoes(scatterers)

    def set_up_echoes(self, scatterers: bool) -> None:
        """Start a simulated room's scatterers on their way now, or take them out."""
        if isinstance(self._devices.backend, HasScatterers):
            self._devices.backend.set_up_echoes(scatterers)

    @contextmanager
    def at_boresight(self) -> Iterator[bool]:
        """Visit where the signal is strongest, if that takes no person. Gives whether it did."""
        here, turntable = self.place, self._devices.turntable
        if here is None or not self.stage.motorised:
            yield False
            return
        if turntable:
            self.stage.go_to(replace(here, azimuth_rad=float(np.clip(0, *turntable.limits_rad))))
        else:
            self.stage.go_to(replace(self.config.settings.probe_place, azimuth_rad=0.0))
        yield True
        self.stage.go_to(here)

    def confirm(self) -> None:
        """Ask the devices whether the table still plays and the feed is still on."""
        if self._playing:
            self.confirm_playing()
        if isinstance(self._feed, ConfirmsFeed):
            self._feed.confirm_on()

    def feed_had_gap(self) -> bool:
        feed = self._devices.feed
        return isinstance(feed, ReportsGaps) and feed.had_gap()

    def confirm_playing(self) -> None:
        """A reading counts only if the table was still on the surface after it."""
        assert self._playing is not None
        checksum = self.controller.playing_checksum()
        if checksum != self._playing.checksum and not (
            checksum is None and self._same_as_safe_state
        ):
            raise DeviceError(
                "the controller no longer plays the table: it was reset, or its watchdog ran out. "
                "Check its power and cable, then run again."
            )

    def supply_power_w(self) -> float | None:
        """Read the supply, unless frames are stepped, which draws less than a live link."""
        supply = self._devices.supply
        return supply.power_w() if supply and self.reader.real_time else None

    def close(self, *, keep_playing: bool = False, hold_feed: bool = False) -> None:
        """Let go of the devices. One slot of a stepped table is no beam, and is never kept."""
        one_slot = not self.reader.real_time and self.frame and self.frame.slot_rate_hz
        keep_playing = keep_playing and not one_slot
        if hold_feed and carrier_needs_host(self.config.settings.bench):
            logging.getLogger("tris_hw").warning(
                "The feed is not held: its carrier is streamed, and ends as the lab closes."
            )
            hold_feed = False
        if unsafe := self._shut_down(keep_playing=keep_playing, hold_feed=hold_feed):
            raise DeviceError("\n".join(unsafe))

    def abandon(self, error: BaseException) -> None:
        """Close after a failure. What could not be made safe is noted on that error."""
        for warning in self._shut_down():
            error.add_note(warning)

    def _shut_down(self, **leave_on: bool) -> list[str]:
        """Make the devices safe, close them, and list what went wrong."""
        faults: list[str] = []
        try:
            with self._cleanup, uninterrupted():
                outcome = make_safe(self.config, self._devices, **leave_on)
                faults += filter(None, outcome.values())
                if "feed" in outcome:
                    self.on_feed("unknown" if outcome["feed"] else "off")
        except DeviceError as error:
            faults.append(str(error))
        except KeyboardInterrupt as interrupt:  # it was held back, and must not hide the faults
            for fault in faults:
                interrupt.add_note(fault)
            raise
        return faults
