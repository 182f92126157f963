"""The room as an instrument meets it through an up-converter and a down-converter."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tris_hw.model.arrays import Complex, Real
from tris_sim.propagation import MovingEcho
from tris_sim.room import Room, Tone
from tris_sim.waveform import LateEdges, Staircase

LO_ERROR = 0.4e-6
"""The relative frequency error of an LO synthesiser with an oven-controlled crystal."""


@dataclass(frozen=True)
class Mixer:
    """An ideal mixer, with a filter that keeps one sideband of its LO."""

    lo_hz: float
    side: str
    gain: float = 1.0


class RoomThroughMixers:
    """Stands in for a `Room`. Mixers that are set to one LO share it, and any other runs apart."""

    def __init__(self, room: Room, up: Mixer | None, down: Mixer | None) -> None:
        error = LO_ERROR * room.truth.real_radio
        shared = up and down and up.lo_hz == down.lo_hz
        up = up and replace(up, lo_hz=up.lo_hz * (1 + error))
        down = down and replace(down, lo_hz=down.lo_hz * (1 + (error if shared else -error)))
        self._room: Room
        self._up: Mixer | None
        self._down: Mixer | None
        vars(self).update(_room=room, _up=up, _down=down)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._room, name)

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self._room, name, value)

    def radiate(self, source: object, tones: list[Tone]) -> None:
        if up := self._up:
            tones = [Tone(_raised(up, tone.frequency_hz), tone.power_w * up.gain) for tone in tones]
        self._room.radiate(source, tones)

    @property
    def tones(self) -> list[Tone]:
        if not (down := self._down):
            return self._room.tones
        return [
            Tone(abs(tone.frequency_hz - down.lo_hz), tone.power_w * down.gain)
            for tone in self._room.tones
            if (tone.frequency_hz > down.lo_hz) == (down.side == "upper")
        ]

    @property
    def noise_density_w_hz(self) -> float:
        return self._room.noise_density_w_hz * (self._down.gain if self._down else 1.0)

    def field(self) -> Staircase:
        """Give the down-converted field. The lower sideband has its phases inverted."""
        field = self._room.field()
        if not self._down or self._down.side == "upper":
            return field
        return replace(field, values=field.values.conj(), late=field.late and _flipped(field.late))

    def moving_echoes(self, time_s: Real) -> list[MovingEcho]:
        echoes = self._room.moving_echoes(time_s)
        if not self._down or self._down.side == "upper":
            return echoes
        return [MovingEcho(echo.fields.conj(), echo.gains.conj()) for echo in echoes]

    def s21(self, frequencies_hz: Real) -> Complex:
        """Give S21 through both mixers: zero, unless the wave returns at its own frequency."""
        up, down = self._up, self._down
        if not (up and down and (up.lo_hz, up.side) == (down.lo_hz, down.side)):
            return np.zeros(len(frequencies_hz), dtype=complex)
        path = self._room.s21(_raised(up, frequencies_hz)) * math.sqrt(up.gain * down.gain)
        return path if up.side == "upper" else path.conj()


def _flipped(late: LateEdges) -> LateEdges:
    steps = late.between
    between = steps and (lambda before, after: steps(before, after).conj())
    return LateEdges(late.delays_s, late.steps.conj(), late.entries.conj(), between)


def _raised(mixer: Mixer, if_hz: Any) -> Any:
    return mixer.lo_hz + if_hz if mixer.side == "upper" else mixer.lo_hz - if_hz
