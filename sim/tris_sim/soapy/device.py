"""A radio as its SoapySDR module shows it. module.cpp brings each call here."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

from tris_hw.model.arrays import Complex
from tris_sim.link import Connection
from tris_sim.radio import Exposure
from tris_sim.reception import Reception
from tris_sim.room import Room, Tone
from tris_sim.soapy.models import Model

TX, RX = 0, 1
RECORD_SAMPLES = 1 << 15
LO_LEAKAGE, IMAGE = 10 ** (-43 / 20), 10 ** (-38 / 20)
"""Amplitudes: of full scale, and of the tone."""
_SYNTHESISER_STEP_HZ = 30.72e6 / 2**22
_HAS_TIME = 4
_TIMEOUT, _OVERFLOW, _UNDERFLOW = -1, -4, -7
_MOST_PACKETS = 32
_MOST_TONES = 4

Loss = Literal["overflow", "timestamp", "silent", "timeout"]
"""Samples are lost and that is reported; only the timestamps show it, if there are any; nothing
shows it; or samples only come late."""


class _Thrown(Exception):
    """The module throws this message."""


@dataclass
class Path:
    """The settings of one direction, as they are read back, and the state of its stream."""

    antenna: str
    frequency: float = 1e9
    rate: float = 1e6
    bandwidth: float = 200e3
    gain: float = 0.0
    agc: float = 0.0
    has_stream: bool = False
    active: bool = False


class SimSoapy:
    """A radio of one `Model`. It clamps what it cannot do, and says nothing.

    Attributes:
        rx, tx: the `Path` of each direction. The receiver starts with automatic gain.
        losses: what befalls each of the next captures, if anything, and how many samples it takes.
        underflows: the lengths, in samples, of a gap in the carrier in each of the next captures.
        stopped: the receive stream gives only timeouts.
        clip_level: where the samples clip, as a share of full scale.
        dc_offset: of the receiver, beyond the preset's.
        highest_hz: it tunes no higher than this, whatever range it states.
        tx_gain_floor_db: its transmit gain goes no lower than this, whatever range it states.
        taken: another program has it open.
        feeder: the radio that feeds the horn, whose `underflows` this one receives.
    """

    def __init__(self, room: Room, model: Model, *, feeds: bool, receives: bool) -> None:
        self._room, self.model, self._feeds = room, model, feeds
        self.own_crystal = not receives
        self.rx, self.tx = Path("RX", agc=1.0), Path("TX")
        self.losses: list[tuple[Loss, int] | None] = []
        self.underflows: list[int] = []
        self.stopped = self.taken = False
        self.clip_level, self.dc_offset = 1.0, 0j
        self.highest_hz, self.tx_gain_floor_db = math.inf, -math.inf
        self.feeder: SimSoapy | None = self if feeds else None
        self._rng = np.random.default_rng(room.rng.integers(2**32))
        self._lines: dict[float, complex] | None = None
        self._last_sample = 0j
        self._underflowed = False
        self._queue: list[Complex | int | Loss] = []
        self._stale: Complex = np.zeros(0, dtype=np.complex64)
        self._ticks = 0
        self._reception: Reception | None = None

    def power_offset_db(self) -> float:
        """Return the offset that makes the receiver read dBm, at its model's usual gain."""
        gain_db = self.model.usual_gains_db[0]
        error_db = 0.0 if gain_db is None else self.model.true_gain_db(gain_db) - gain_db
        return self._room.truth.power_offset_db - error_db

    def converse(self, connection: Connection) -> None:
        """Serve one client. As over USB, it has the radio to itself until it goes."""
        connection.command()
        with self._room.lock:
            busy, self.taken = self.taken, True
        if busy:
            connection.reply(b"!usb_claim_interface error: LIBUSB_ERROR_BUSY\n")
            return
        try:
            connection.reply(b"\n")
            while (request := connection.command().split())[0] != "release":
                payload = connection.payload(8 * RECORD_SAMPLES) if request == ["record"] else b""
                try:
                    with self._room.lock:
                        reply = self._answer(request[0], request[1:], payload)
                        self.radiate()
                except _Thrown as error:
                    reply = f"!{error}"
                connection.reply(reply if isinstance(reply, bytes) else f"{reply}\n".encode())
        finally:
            with self._room.lock:
                for direction in (RX, TX):
                    self._close(direction)
                self.radiate()
                self.taken = False
        connection.reply(b"\n")

    def leave_sending(self, amplitude: float) -> None:
        """Be as a program that crashed leaves a radio that holds its last sample."""
        self._last_sample, self._lines = complex(amplitude), {0.0: complex(amplitude)}
        self.tx.gain = self.model.usual_gains_db[1]
        self.radiate()

    def radiate(self) -> None:
        """Put what the transmitter now sends into the horn."""
        if not self._feeds:
            return
        model, tx, truth = self.model, self.tx, self._room.truth
        lines = {} if self._lines is None else {0.0: complex(LO_LEAKAGE)}
        for cycles, amplitude in (self._lines or {}).items():
            passed = amplitude / math.sqrt(1 + (2 * cycles * tx.rate / tx.bandwidth) ** 10)
            lines[cycles] = lines.get(cycles, 0) + passed
            if cycles:
                lines[-cycles] = lines.get(-cycles, 0) + IMAGE * passed.conjugate()
        gain_db = model.tx_slope * (tx.gain - model.usual_gains_db[1])
        full_scale_w = model.full_scale_w * 10 ** (gain_db / 10)
        clock = truth.generator_clock if self.own_crystal else truth.pluto_clock
        tones = [
            Tone(clock * (tx.frequency + cycles * tx.rate), full_scale_w * abs(amplitude) ** 2)
            for cycles, amplitude in lines.items()
        ]
        self._room.radiate(self, tones)

    def _answer(self, verb: str, words: list[str], payload: bytes) -> object:
        if verb == "read":
            return self._read(int(words[0]))
        if verb == "record":
            return self._take(np.frombuffer(payload, dtype=np.complex64))
        if verb == "end_burst":
            return self._end_burst()
        handlers: dict[str, Callable[..., object]] = {
            "get": self._get,
            "set": self._set,
            "setup": self._setup,
            "close": self._close,
            "activate": self._activate,
            "deactivate": self._deactivate,
            "status": self._status,
        }
        return handlers[verb](int(words[0]), *words[1:])

    def _path(self, direction: int) -> Path:
        if direction == TX and not self.model.tx_gain_db:
            raise _Thrown("RTL-SDR is RX only, use SOAPY_SDR_RX")
        return self.rx if direction == RX else self.tx

    def _range(self, direction: int, name: str) -> tuple[float, float]:
        model = self.model
        gain_db = (direction == TX and model.tx_gain_db) or model.rx_gain_db
        ranges = {"frequency": model.frequency_hz, "rate": model.rate_hz, "gain": gain_db}
        return ranges.get(name, (200e3, 56e6))

    def _get(self, direction: int, name: str) -> Any:
        end, _, setting = name.partition("_")
        if name == "channels":
            return int(direction == RX or bool(self.model.tx_gain_db))
        if end in ("least", "most"):
            return self._range(direction, setting)[end == "most"]
        value = getattr(self.model if hasattr(self.model, name) else self._path(direction), name)
        return int(value) if isinstance(value, bool) else value

    def _set(self, direction: int, name: str, text: str) -> str:
        path, model = self._path(direction), self.model
        if name == "antenna":
            path.antenna = text if text in ("RX", "TX", "TX/RX") else path.antenna
            return ""
        low, high = (0, 1) if name == "agc" else self._range(direction, name)
        value = min(max(float(text), low), high)
        if name == "frequency":
            steps = round(min(value, self.highest_hz) / _SYNTHESISER_STEP_HZ)
            value = steps * _SYNTHESISER_STEP_HZ
        elif name == "gain":
            value = max(value, self.tx_gain_floor_db) if direction == TX else value
            value = min(round(value / model.gain_step_db) * model.gain_step_db, high)
        elif name == "rate":  # one clock serves both paths
            self.rx.rate = self.tx.rate = value
        setattr(path, name, value)
        return ""

    def _setup(self, direction: int) -> str:
        if self._path(direction).has_stream:
            raise _Thrown("stream already opened")
        if self.rx.active or self.tx.active:
            raise _Thrown("Streams can be setup only if none of the streams are running")
        self._path(direction).has_stream = True
        return ""

    def _close(self, direction: int) -> str:
        self._deactivate(direction)
        (self.rx if direction == RX else self.tx).has_stream = False
        if direction == TX:
            self._end_burst()
        else:
            self._stale = self._stale[:0]
        return ""

    def _activate(self, direction: int) -> int:
        if not self.model.full_duplex:  # a HackRF turns round without a word
            self._deactivate(RX if direction == TX else TX)
        self._path(direction).active = True
        if direction == RX:
            self._queue = [self._stale, 10**6] if len(self._stale) else []
            self._reception = None
        return 0

    def _deactivate(self, direction: int) -> int:
        (self.rx if direction == RX else self.tx).active = False
        if direction == TX and not self.model.full_duplex:  # UHD's own call does nothing
            self._end_burst()
        return 0

    def _status(self, direction: int) -> int:
        found, self._underflowed = self._underflowed and direction == TX, False
        return _UNDERFLOW if found else _TIMEOUT

    def _take(self, record: Complex) -> str:
        """Send the strongest lines of these samples, which go on until others come."""
        if self.tx.active:
            lines, cycles = np.fft.fft(record, norm="forward"), np.fft.fftfreq(len(record))
            strongest = np.argsort(-np.abs(lines))[:_MOST_TONES]
            loud = strongest[np.abs(lines[strongest]) > 1e-3]
            self._lines = {float(cycles[at]): complex(lines[at]) for at in loud}
            self._last_sample = complex(record[-1])
        return ""

    def _end_burst(self) -> str:
        held = self.model.holds_last_sample and self._last_sample
        self._lines = {0.0: self._last_sample} if held else None
        return ""

    def _read(self, most: int) -> bytes | str:
        if self.stopped or not self.rx.active:
            return f"{_TIMEOUT} 0 0"
        if not self._queue:
            self._queue = self._capture(most)
        item = self._queue.pop(0)
        if isinstance(item, str):
            return f"{_TIMEOUT if item == 'timeout' else _OVERFLOW} 0 0"
        if isinstance(item, int):
            self._ticks += item
            return self._read(most)
        packets = 1 if self.model.mtu > 2**16 else int(self._rng.integers(1, _MOST_PACKETS))
        count = min(most, len(item), packets * self.model.mtu)
        if count < len(item):
            self._queue.insert(0, item[count:])
        time_ns, self._ticks = round(1e9 * self._ticks / self.rx.rate), self._ticks + count
        flags = _HAS_TIME * self.model.timestamps
        return f"{count} {flags} {time_ns}\n".encode() + item[:count].tobytes()

    def _capture(self, count: int) -> list[Complex | int | Loss]:
        """Make as many samples as the client has room for, with any gap, and then an overflow.

        The bench's time moves only with its captures, so its stream is endless only while the
        controller streams too.
        """
        loss, lost = (self.losses.pop(0) if self.losses else None) or (None, 0)
        iq = self._develop(count + lost)
        self._stale = iq[len(iq) - min(self.model.stale, len(iq)) :]
        at = int(count * self._rng.uniform(0.5, 0.95))
        if loss is None:
            return [iq] if self._room.pacer.stream else [iq, 10**6, "overflow"]
        if loss == "overflow" or (loss == "timestamp" and self.model.timestamps):
            return [iq[:at], lost, *(["overflow"] if loss == "overflow" else [iq[at + lost :][:9]])]
        if loss == "timeout":
            return [iq[:at], "timeout", iq[at:count], 10**6, "overflow"]
        return [iq[:at], iq[at + lost :], 10**6, "overflow"]

    def _develop(self, count: int) -> Complex:
        room, rx = self._room, self.rx
        gain_db = self._rng.uniform(10, 30) if rx.agc else self.model.true_gain_db(rx.gain)
        feeder = self.feeder
        gap = feeder.underflows.pop(0) if feeder and feeder.underflows else 0
        at = int(count * self._rng.uniform(0.5, 0.95))
        if feeder and gap:
            feeder._underflowed = True
            room.radio_errors.fail("feed lost", at / rx.rate, gap / rx.rate)
        expose = partial(Exposure.now, room, rx.frequency, rx.rate, gain_db)
        if room.pacer.stream:
            self._reception = self._reception or Reception(expose)
            iq = self._reception.take(count)
        else:
            iq = expose().develop(count)
        if gap:  # the tone goes on from where it stopped
            iq[at:] *= np.exp(2j * np.pi * self._rng.random())
        if rx.bandwidth < 0.7 * rx.rate:
            passed = 1 + (2 * np.fft.fftfreq(count) * rx.rate / rx.bandwidth) ** 10
            iq = np.fft.ifft(np.fft.fft(iq) / np.sqrt(passed))
        parts = (iq + self.dc_offset).astype(np.complex64).view(np.float32)
        if self.model.steps == 128:
            parts += self._rng.standard_normal(len(parts), dtype=np.float32) * (0.35 / 128)
            parts[:] = np.minimum(np.rint(parts * 128), 127) / 128
        np.clip(parts, -self.clip_level, self.clip_level, out=parts)
        return parts.view(np.complex64)
