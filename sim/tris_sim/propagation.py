"""Computes the field that a table on the pins gives at a place, through the units and the room."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from tris_hw.model.arrays import Complex, Ints, Real
from tris_hw.model.table import Table
from tris_sim.coupling import Coupling
from tris_sim.echoes import Echo, Scatterer, Spot, rescattered
from tris_sim.horn import Horn
from tris_sim.optics import LIGHT_M_S, Optics, place
from tris_sim.surface import Surface
from tris_sim.truth import DELAY_STEP_S, Truth
from tris_sim.waveform import LateEdges, Staircase


@dataclass(frozen=True, eq=False)
class _Emission:
    """What a table makes the units send, wherever the probe is."""

    table: Table
    codes: Ints
    """(slots, N) the pin code that reaches each unit."""
    waves: Complex
    """(slots, N) the waves that leave coupled units, or else only the units' transmissions."""

    @cached_property
    def single_precision(self) -> Complex:
        return self.waves.astype(np.complex64)


@dataclass(frozen=True, eq=False)
class MovingEcho:
    """An echo that comes by P paths. In a slot and at a time it is `sum_p fields * gains`."""

    fields: Complex
    """(slots, P) the field that each path brings in each of the table's slots."""
    gains: Complex
    """(T, P) each path's spreading and phase, at the times that were asked for."""


class Propagation:
    """The way from horn to probe. `scattering` is each face's (N, N) coupling, if there is any."""

    def __init__(
        self,
        truth: Truth,
        optics: Optics,
        surface: Surface,
        horn: Horn,
        antenna_gain: float,
        scattering: Any,
        line_wavelengths: float,
    ) -> None:
        self._truth, self._optics, self._surface = truth, optics, surface
        self._horn, self._antenna_gain = horn, antenna_gain
        self._lit = optics.from_horn(horn)
        self._through = truth.unit_errors * np.exp(-2j * np.pi * line_wavelengths)
        self._coupling = None
        if scattering is not None:
            states = surface.states * self._through
            self._coupling = Coupling(scattering, self._lit, states)
        self._emission: _Emission | None = None
        self._band: tuple[object, Complex, Complex] | None = None
        self._last: tuple[Table, Spot, tuple[Echo, ...], Staircase] | None = None

    def transfer(self, spot: Spot, offset_hz: float) -> Complex:
        """Give the (N,) best linear channel from the horn's port to the probe's."""
        truth, surface = self._truth, self._surface
        transfer = self._onward(spot)
        if self._coupling or truth.oblique_errors.any():
            coupling = self._coupling
            fields = coupling.mean_fields(transfer) if coupling else transfer * surface.states
            swing = surface.drawn_states - surface.drawn_states.mean()
            transfer = np.linalg.pinv(swing[:, None])[0] @ fields
        transfer[truth.stuck_units] = 0
        delays_s = surface.rise_delays_s + truth.late_fall_s / 2
        return np.asarray(transfer * np.exp(-2j * np.pi * offset_hz * delays_s))

    def field(self, table: Table, spot: Spot, echoes: tuple[Echo, ...] = ()) -> Staircase:
        """Give the field at `spot` for a carrier of 1 sqrt(W), slot by slot."""
        if self._last and self._last[0] is table and self._last[1:3] == (spot, echoes):
            return self._last[3]
        truth, emission, onward = self._truth, self._emit(table), self._onward(spot)
        for there, rcs_m2 in echoes:
            size_m = math.sqrt(rcs_m2)
            back = rescattered(place(*there), place(*spot), size_m, self._optics.carrier_hz)
            onward = onward + back * self._onward(there)
        direct = self._optics.free_space(self._horn.position_m, place(*spot))
        spill = truth.spill * math.sqrt(self._horn.gain * self._antenna_gain) * direct
        field = Staircase(
            np.einsum("sn,n->s", emission.waves, onward) + spill,
            table.slot_rate_hz * truth.controller_clock,
            truth.rise_time_s,
            table.period_slots,
            table.repeats,
            self._late_edges(emission, onward),
        )
        self._last = table, spot, echoes, field
        return field

    def moving_echo(
        self, table: Table, spot: Spot, scatterer: Scatterer, time_s: Real
    ) -> MovingEcho:
        """Give the echo at `spot` of each of a scatterer's parts, and by way of each reflector.

        Every path's phase follows its own length. A part's direction is that at the middle time.
        """
        truth, optics = self._truth, self._optics
        wavenumber = 2 * np.pi * optics.carrier_hz / LIGHT_M_S
        parts_m, sizes_m = scatterer.parts(time_s)
        back = rescattered(parts_m, place(*spot), sizes_m, optics.carrier_hz)
        ranges_m, middle = np.linalg.norm(parts_m, axis=-1), len(time_s) // 2
        direct = ranges_m[middle] * np.exp(-1j * wavenumber * (ranges_m - ranges_m[middle]))
        legs_m = np.linalg.norm(parts_m[:, :, None] - truth.scatterers_m, axis=-1)
        reflected = np.einsum("tk,tkr->tr", back / ranges_m, np.exp(-1j * wavenumber * legs_m))
        reflected *= truth.reflections * np.linalg.norm(truth.scatterers_m, axis=1)
        onward = np.vstack([self._direct(parts_m[middle]), self._to_reflectors])
        if table.slot_rate_hz:  # late edges turn the +1 harmonic
            delays_s = self._surface.rise_delays_s + truth.late_fall_s / 2
            onward *= np.exp(-2j * np.pi * table.slot_rate_hz / table.period_slots * delays_s)
        return MovingEcho(
            self._emit(table).single_precision @ onward.T.astype(np.complex64),
            np.hstack([back * direct / ranges_m, reflected]).astype(np.complex64),
        )

    @cached_property
    def _to_reflectors(self) -> Complex:
        return self._direct(self._truth.scatterers_m)

    def _direct(self, points_m: Real) -> Complex:
        """Give the (P, N) transfers from an emission's `waves` to points, with no reflections."""
        none = self._truth.scatterers_m[:0], self._truth.reflections[:0]
        onward = np.array([self._optics.to_probe(p, self._antenna_gain, *none) for p in points_m])
        return onward if self._coupling else self._lit * self._truth.unit_errors * onward

    def across(self, table: Table, spot: Spot, frequencies_hz: Real) -> Complex:
        """Give the table's (F,) mean field at `spot`, with the coupling as it is at the carrier."""
        if not self._band or self._band[0] != (spot, frequencies_hz.tobytes()):
            self._band = (spot, frequencies_hz.tobytes()), *self._paths(spot, frequencies_hz)
        (_, by_code, spill), emission = self._band, self._emit(table)
        units = np.arange(emission.codes.shape[1])
        fields = [
            waves @ by_code[codes, units]
            for waves, codes in zip(emission.waves, emission.codes, strict=True)
        ]
        return np.asarray(np.mean(fields, axis=0) + spill)

    def _paths(self, spot: Spot, frequencies_hz: Real) -> tuple[Complex, Complex]:
        """Give the (codes, N, F) paths from each unit to the probe, and the (F,) spill-over."""
        truth, horn, probe_m = self._truth, self._horn, place(*spot)
        unit = 1 / np.where(self._lit == 0, 1, self._lit) if self._coupling else truth.unit_errors
        onward, direct = [], []
        for frequency_hz in frequencies_hz:
            optics = replace(self._optics, carrier_hz=frequency_hz)
            out = optics.to_probe(
                probe_m, self._antenna_gain, truth.scatterers_m, truth.reflections
            )
            onward.append(optics.from_horn(horn) * unit * out)
            direct.append(optics.free_space(horn.position_m, probe_m))
        spill = truth.spill * math.sqrt(horn.gain * self._antenna_gain) * np.array(direct)
        return self._surface.dispersion(frequencies_hz) * np.transpose(onward), spill

    def _onward(self, spot: Spot) -> Complex:
        """Give the (N,) transfer from an emission's `waves` to the probe's port."""
        truth = self._truth
        onward = self._optics.to_probe(
            place(*spot), self._antenna_gain, truth.scatterers_m, truth.reflections
        )
        return onward if self._coupling else self._lit * truth.unit_errors * onward

    def _emit(self, table: Table) -> _Emission:
        last = self._emission
        if last and last.table is table:
            return last
        if last and np.array_equal(last.table.levels, table.levels):
            self._emission = _Emission(table, last.codes, last.waves)
            return self._emission
        self._emission = last = None  # a large table's waves are not held twice
        codes = self._surface.codes(table.levels)
        if self._coupling:
            # Data frames show the same few patterns over and over.
            packed = np.ascontiguousarray(np.packbits(table.levels.reshape(len(codes), -1), axis=1))
            rows = packed.view(f"V{packed.shape[1]}").ravel()
            _, distinct, which = np.unique(rows, return_index=True, return_inverse=True)
            through = self._surface.transmissions(codes[distinct]) * self._through
            waves = self._coupling.sent(through)[which]
        else:
            waves = self._surface.transmissions(codes)
        self._emission = _Emission(table, codes, waves)
        return self._emission

    def _late_edges(self, emission: _Emission, onward: Complex) -> LateEdges | None:
        """Delay each unit's wave to its own edge, even the part that its neighbours cause."""
        table, rise_s = emission.table, self._surface.rise_delays_s
        both_s = np.array([rise_s, rise_s + self._truth.late_fall_s])
        if not (table.slot_rate_hz and both_s.any()):
            return None
        delays, group = np.unique(np.rint(both_s / DELAY_STEP_S), return_inverse=True)
        by_group = group.reshape(2, -1, 1) == np.arange(len(delays))
        rising, falling = (by_group * onward[:, None]).astype(emission.waves.dtype)

        def steps(before: Ints, after: Ints) -> Complex:
            change = emission.waves[after] - emission.waves[before]
            late = change * self._surface.falls(emission.codes[before], emission.codes[after])
            return np.asarray(change @ rising + late @ (falling - rising)).T

        slots = np.arange(len(emission.codes)).reshape(-1, table.period_slots)
        return LateEdges(
            delays * DELAY_STEP_S,
            steps(np.roll(slots, 1, axis=1).ravel(), slots.ravel()),
            steps(np.roll(slots[:, -1], 1), slots[:, 0]),
            steps,
        )
