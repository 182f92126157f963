"""The whole simulated bench."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from tris_hw.errors import InputError
from tris_hw.model.arrays import Complex, Ints, Real
from tris_hw.model.board import FirmwareMap
from tris_hw.model.table import Table
from tris_sim.clock import TimedLine
from tris_sim.controller import SimController
from tris_sim.coupling import neighbours
from tris_sim.devices import SimFeed, SimReceiver, SimSupply
from tris_sim.echoes import Scatterer, TrueTarget
from tris_sim.fullwave import POLARISATIONS, Dipoles, shipped_face
from tris_sim.horn import Horn, checked_cuts
from tris_sim.opensourceris import SimOpenSourceRis
from tris_sim.optics import Optics
from tris_sim.pacer import TrueStream
from tris_sim.presets import PRESETS, Preset
from tris_sim.propagation import Propagation
from tris_sim.radio_errors import RadioErrors
from tris_sim.room import Pins, Room
from tris_sim.scpi.turntable import SimTurntable
from tris_sim.serial_server import SerialServer
from tris_sim.serving import Served, require, serve
from tris_sim.surface import Surface
from tris_sim.truth import draw
from tris_sim.waveform import Staircase

_CONTROLLERS: dict[str, Callable[[FirmwareMap], Pins]] = {
    "tris": SimController,
    "opensourceris": SimOpenSourceRis,
}


class SimBench:
    """A surface with its controller, a horn, a room and a probe. Close it, or use `with`.

    Gains are linear; `probe` is azimuth, elevation and distance. `feed`, `receiver` and `supply`
    are called directly; the controller listens at `controller_url`.

    Args:
        horn_pattern: angles off the axis in radians, rising from 0, and the gains at them in the
            E plane, which is vertical, and in the H plane. Without it the pattern is cos^q.
        swap_lanes: two lanes whose cables are crossed.
        reflection_share: power of the room's reflections over the direct path, if not the preset's.
        polarisation: of the `fullwave` bench's dipoles, "vertical" or "horizontal".
        line_wavelengths: length of the line between a unit's faces, on a bench with coupling.
        scatterers: the fields of each `Scatterer` that `set_up_echoes` brings into the room.
        protocol_version: 1 for a controller that cannot stream.
    """

    def __init__(
        self,
        board: FirmwareMap,
        *,
        carrier_hz: float,
        horn_distance_m: float,
        horn_gain: float,
        horn_azimuth_rad: float = 0.0,
        horn_elevation_rad: float = 0.0,
        horn_pattern: Sequence[ArrayLike] | None = None,
        antenna_gain: float,
        noise_density_w_hz: float,
        probe: tuple[float, float, float],
        impairments: str = "typical",
        seed: int = 1,
        swap_lanes: tuple[int, int] | None = None,
        reflection_share: float | None = None,
        polarisation: str = "vertical",
        line_wavelengths: float = 0.0,
        scatterers: Sequence[Mapping[str, Any]] = (),
        protocol_version: int = 2,
    ) -> None:
        require("impairments", impairments, PRESETS)
        require("controller", board.controller, _CONTROLLERS)
        if seed < 0:
            raise InputError(f"the simulator's seed is {seed}. Give a whole number from 0 up.")
        preset = _preset(impairments, reflection_share, polarisation, line_wavelengths)
        truth = draw(board, preset, seed)
        optics, scattering = Optics(board, carrier_hz), None
        if preset.full_wave:
            optics = Dipoles.of(board, carrier_hz, polarisation, shipped_face())
            scattering = optics.face.scattering
        elif preset.neighbour_share:
            scattering = neighbours(board, carrier_hz, truth.neighbour_coupling)
        horn = Horn(
            optics.horn_mount_m(horn_azimuth_rad, horn_elevation_rad, horn_distance_m),
            truth.horn_shift_m,
            horn_gain,
            checked_cuts(horn_pattern),
            field_axis=int(polarisation == "vertical"),
        )
        sines = optics.incidence_sines(horn.position_m)
        surface = Surface(board, carrier_hz, truth, sines, swap_lanes)
        self.controller = _CONTROLLERS[board.controller](board)
        if isinstance(self.controller, SimController):
            self.controller.protocol_version = protocol_version
        self._room = room = Room(
            truth,
            optics,
            surface,
            Propagation(truth, optics, surface, horn, antenna_gain, scattering, line_wavelengths),
            self.controller,
            noise_density_w_hz,
            np.random.default_rng([seed, 1]),
            RadioErrors(impairments, seed),
            np.random.default_rng([seed, 1, 1]),
        )
        self.radio_errors = room.radio_errors
        self.clock, self.pacer = room.clock, room.pacer
        self.scatterers = [
            Scatterer(**{"seed": (seed, 22, at), **fields}) for at, fields in enumerate(scatterers)
        ]
        room.place_probe(*probe)
        self._stand = room.probe, room.slip_m
        self.feed = SimFeed(room, "feed")
        self.receiver = SimReceiver(room, "receiver")
        self.supply = SimSupply(room, "supply")
        self.power_offset_db = truth.power_offset_db
        # From the sizes of the errors, and not from those that were drawn.
        level_sigma_db = math.hypot(
            preset.level_db / math.sqrt(3), self.radio_errors.level_sigma_db
        )
        self.power_uncertainty_db, self._seed = 1.96 * level_sigma_db, seed
        self._turntable: SimTurntable | None = None
        self._servers = ExitStack()
        self.serial_server = SerialServer(TimedLine(self.pacer, self.clock))
        self._servers.callback(self.serial_server.close)
        self.controller_url: str = self.serial_server.url

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Stop every server. What the bench recorded stays readable."""
        self._servers.close()

    def serve(
        self,
        *,
        feed: str = "pluto",
        receiver: str = "pluto",
        turntable: str | None = "ets",
        supply: bool = False,
        pluto_mode: str | None = None,
        vendors: Mapping[str, str] | None = None,
        converters: Mapping[str, tuple[float, str, float]] | None = None,
    ) -> Served:
        """Put instruments on loopback until the bench closes.

        Args:
            feed: "pluto", "generator", or "vna" for a network analyser.
            receiver: "pluto" or "analyser"; "vna" if the feed is. Either may also be a radio behind
                SoapySDR: "usrp", "limesdr", "hackrf" or "rtlsdr". One name twice is one radio.
            turntable: its dialect, "ets" or "maturo"; None for a bench without one.
            supply: whether there is a supply to read.
            pluto_mode: "stock" or "ad9364"; by default, whichever reaches the carrier.
            vendors: the dialect of "generator", "analyser", "vna" or "supply", if not "generic".
            converters: for "feed" or "receiver", its mixer's LO in hertz, side and gain.
        """
        if turntable is not None:
            require("turntable", turntable, SimTurntable.VENDORS)
            self._turntable = SimTurntable(self._room, turntable)
        return serve(
            self._room,
            self._servers,
            feed=feed,
            receiver=receiver,
            turntable=self._turntable if turntable else None,
            supply=supply,
            pluto_mode=pluto_mode,
            vendors=vendors or {},
            converters=converters or {},
        )

    @property
    def probe(self) -> tuple[float, float, float]:
        """The probe's true azimuth, elevation and distance."""
        return self._room.true_probe

    def place_probe(self, az_rad: float, el_rad: float, distance_m: float) -> None:
        """Put the probe there. On `indoor` each move misses the spot a little."""
        self._room.place_probe(az_rad, el_rad, distance_m)

    def redraw_noise(self, *numbers: int) -> None:
        """Go on with other noise and other slips of the probe, on the same hidden hardware."""
        room = self._room
        with room.lock:
            room.rng, room.slip_rng, phases = np.random.default_rng(
                [self._seed, 2, *numbers]
            ).spawn(3)
            self.radio_errors.redraw_phase_noise(phases)

    def set_up_echoes(self, scatterers: bool) -> None:
        """Put the probe back just where it began, with or without `scatterers` in the room.

        Their motion starts now.
        """
        room = self._room
        with room.lock:
            room.probe, room.slip_m = self._stand
            room.scatterers = tuple(self.scatterers) if scatterers else ()
            room.scatterers_since_s = self.clock.now_s()

    def true_scatterer(self, index: int, time_s: float) -> tuple[float, float, float]:
        """Give a scatterer's azimuth, elevation and distance at that time of `clock`."""
        return self.scatterers[index].at(time_s - self._room.scatterers_since_s)

    def true_target(self, index: int, time_s: float) -> TrueTarget:
        """Give a scatterer's place and speed so long after its motion began.

        That is the time of a track's journal, as `time_s` and `echo_time_s` give it.
        """
        return self.scatterers[index].truth(time_s)

    @property
    def echoes_since_s(self) -> float:
        """The time on `clock` at which the scatterers' motion began."""
        return self._room.scatterers_since_s

    def true_echo(self, spot: tuple[float, float, float], table: Table, time_s: Real) -> Complex:
        """Give the (T, periods) +1 harmonic that the moving scatterers add at a place.

        The times are those of `true_target`. They should span under a tenth of a second.
        """
        slots, propagation = table.period_slots, self._room.propagation
        kernel = np.exp(-2j * np.pi * (np.arange(slots) + 0.5) / slots) * np.sinc(1 / slots) / slots
        total = np.zeros((len(time_s), len(table.levels) // slots), dtype=complex)
        with self._room.lock:
            for scatterer in (each for each in self.scatterers if each.moves):
                echo = propagation.moving_echo(table, spot, scatterer, time_s)
                total += echo.gains @ (kernel @ echo.fields.reshape(total.shape[1], slots, -1)).T
        return total

    def true_transfer(
        self, az_rad: float, el_rad: float, distance_m: float, *, offset_hz: float = 50e3
    ) -> Complex:
        """Give the (N,) true conj(h_n) g_n, with every error and reflection; 0 for a stuck unit.

        Where the field is not linear in the map's states, this is the linear channel that fits it
        best over patterns in which each unit takes any state at random. The lanes' skew turns its
        phases, by how far the signal lies above the carrier: `offset_hz`.
        """
        with self._room.lock:
            return self._room.propagation.transfer((az_rad, el_rad, distance_m), offset_hz)

    def true_field(
        self,
        az_rad: float,
        el_rad: float,
        distance_m: float,
        indices: Ints | None = None,
        *,
        slot_rate_hz: float = 0.0,
        repeats: int = 1,
    ) -> Staircase:
        """Give the noiseless field at exactly that place, in sqrt(W) for 1 W at the horn.

        Its `values` are the settled field in each slot. `symbols()`, the +1 harmonic of each
        period, and `lines(orders)`, the frame's spectrum, count the edges too.

        Args:
            indices: (symbols, slots, N) or (slots, N) states to judge, without touching the
                controller; by default, the table that is playing.
            slot_rate_hz: of `indices`. At 0 the edges take no time.
            repeats: periods that each symbol of `indices` lasts.
        """
        room = self._room
        with room.lock:
            table = self.controller.output
            if indices is not None:
                table = _table(room.optics.board, np.asarray(indices), slot_rate_hz, repeats)
            return room.propagation.field(table, (az_rad, el_rad, distance_m))

    def true_stream(self) -> TrueStream:
        """Return what the controller really played of its present or its last stream."""
        return self.pacer.truth()

    @property
    def true_unit_errors(self) -> Complex:
        """The (N,) true factor on each unit's transmission."""
        return self._room.truth.unit_errors.copy()

    @property
    def stuck_units(self) -> Ints:
        """The indices of the units that are stuck, in rising order."""
        return self._room.truth.stuck_units.copy()

    @property
    def feed_power_w(self) -> float:
        return self._room.feed_power_w

    @property
    def peak_feed_power_w(self) -> float:
        """The most power that ever reached the horn, even between two commands."""
        return self._room.peak_feed_power_w

    @property
    def captures(self) -> int:
        """The number of IQ buffers and analyser sweeps that were delivered so far."""
        return self._room.captures

    @property
    def surface_safe(self) -> bool:
        return self._room.surface.told_safe(self.controller.output.levels)

    @property
    def turntable_moving(self) -> bool:
        return self._turntable is not None and self._turntable.moving

    def jam_turntable(self, jammed: bool = True) -> None:
        """Let the served turntable's motor run without turning it."""
        if self._turntable is None:
            raise InputError("this bench has no turntable to jam. Serve one first.")
        self._turntable.jammed = jammed


def _preset(
    name: str, reflection_share: float | None, polarisation: str, line_wavelengths: float
) -> Preset:
    preset = PRESETS[name]
    require("polarisation", polarisation, POLARISATIONS)
    if polarisation != "vertical" and not preset.full_wave:
        raise InputError(f"the {name} bench has no polarisation. Leave it out, or use fullwave.")
    if not 0 <= line_wavelengths < math.inf:
        raise InputError(f"a line cannot be {line_wavelengths} wavelengths long. Give 0 or more.")
    if line_wavelengths and not (preset.full_wave or preset.neighbour_share):
        raise InputError(
            f"the {name} bench has no coupling, so the length of its lines changes nothing. "
            "Leave it out, or use indoor or fullwave."
        )
    if reflection_share is None:
        return preset
    if not 0 <= reflection_share <= 1:
        raise InputError(
            f"reflection_share is {reflection_share}. Give a ratio of powers from 0 to 1, "
            "such as 0.063 for -12 dB."
        )
    return replace(preset, reflection_share=reflection_share)


def _table(board: FirmwareMap, indices: Ints, slot_rate_hz: float, repeats: int) -> Table:
    shaped = indices.ndim in (2, 3) and indices.shape[-1] == board.units and indices.size
    if not (shaped and indices.dtype.kind in "iu"):
        raise InputError(
            f"the states are {indices.dtype} of shape {indices.shape}. Give whole numbers, of "
            f"shape (symbols, slots, {board.units}) or (slots, {board.units})."
        )
    if indices.min() < 0 or indices.max() >= len(board.states):
        raise InputError(f"{board.name} has no such state. Give 0 to {len(board.states) - 1}.")
    if not (0 <= slot_rate_hz < math.inf and repeats >= 1):
        raise InputError("give a slot rate of 0 Hz or more, and at least one repeat.")
    levels = board.pack(indices.reshape(-1, board.units))
    return Table(levels, slot_rate_hz, indices.shape[-2], repeats)
