"""A hex file as a serial device with pins: it runs in simavr, in a time of its own."""

import ctypes
import random
import re
import subprocess
import threading
from pathlib import Path

import numpy as np

from tests.gateware.machine import Latches
from tris_hw.model.table import Table
from tris_hw.protocol.framing import Decoder

CLOCK_HZ = 16_000_000
ARDUINO_AVR = Path("/usr/share/arduino/hardware/arduino/avr")
_CONTROLS = ("frame_sync", "shift_clock", "latch", "output_enable_n")
_VARIANTS = {"atmega2560": "mega", "atmega328p": "standard"}
_REPLY_LIMIT_S = 0.25


class _Record(ctypes.Structure):
    _fields_ = (
        *(
            (name, ctypes.c_uint64)
            for name in (
                *("cycle", "overruns", "wrong_baud", "violations", "lowest_stack"),
                *("shortest_half_bit", "enabled_at", "last_heard", "latch_count", "reply_size"),
            )
        ),
        ("latches", ctypes.c_void_p),
        ("reply", ctypes.c_void_p),
    )


def compile_emulator(folder):
    source, library = Path(__file__).with_name("board.c"), folder / "board.so"
    subprocess.run(
        ["gcc", "-O2", "-shared", "-fPIC", "-Wl,-Bsymbolic", source, "-lsimavr", "-o", library],
        check=True,
    )
    emulator = ctypes.CDLL(str(library))
    emulator.create.restype = ctypes.POINTER(_Record)
    return emulator


def _wiring(chip, pinout):
    """Port and bit of each pin of pinout.md, by the Arduino core's own tables."""
    header = (ARDUINO_AVR / "variants" / _VARIANTS[chip] / "pins_arduino.h").read_text()
    header = re.sub(r"//.*|/\*.*?\*/", "", header)
    ports = re.findall(r"P([A-L])", re.search(r"to_port_PGM\[\] = \{(.*?)\}", header, re.S)[1])
    bits = re.findall(r"(\d)", re.search(r"to_bit_mask_PGM\[\] = \{(.*?)\}", header, re.S)[1])
    pins = {signal: int(pin) for signal, pin in re.findall(r"\| (\w+) \| (\d+) \|", pinout)}
    return b"".join(
        bytes([ord(ports[pins[signal]]), int(bits[pins[signal]])] if signal in pins else [0, 0])
        for signal in (*(f"lane{n}" for n in range(16)), *_CONTROLS)
    )


class Chip:
    """Wired as the build's pinout.md says. With a `bootloader`, it starts there."""

    def __init__(self, emulator, spec, report, chip="atmega2560", bootloader=None):
        self.spec, self.board = spec, spec.board
        self._emulator, self._baud = emulator, report.baud
        self._lock = threading.RLock()
        self._requests = Decoder()
        self._output = None
        self._random = random.Random(0)
        files = [report.files["hex"], *([bootloader] if bootloader else [])]
        self._handle = emulator.create(
            chip.encode(),
            (ctypes.c_char_p * 3)(*(str(file).encode() for file in files)),
            _wiring(chip, Path(report.files["pinout"]).read_text(encoding="utf-8")),
            spec.board.bits_per_lane,
            report.baud,
        )
        self.seen = self._handle.contents
        self._has_bootloader = bootloader is not None
        self.slowest_reply_s = 0.0

    def close(self):
        seen = self.seen
        # A bootloader listens at another baud rate.
        line = (0, 0) if self._has_bootloader else (seen.overruns, seen.wrong_baud)
        faults = *line, seen.violations
        self._emulator.destroy(self._handle)
        assert faults == (0, 0, 0), "lost bytes, a wrong baud rate, or slots latched in part"

    def elapse(self, seconds):
        with self._lock:
            cycles = ctypes.c_uint64(round(seconds * CLOCK_HZ))
            assert self._emulator.run(self._handle, cycles), "the chip has crashed"

    def receive(self, data):
        """Runs until each intact request has its reply, or the protocol's limit has passed."""
        with self._lock:
            due = sum(packet.kind < 0x80 for packet in self._requests.feed(data))
            self.seen.reply_size = 0
            delay = self._random.randrange(1000)  # the host is in no step with the slots
            self._emulator.transmit(self._handle, data, ctypes.c_size_t(len(data)), delay)
            self.elapse((len(data) + 1) * 10 / self._baud + delay / CLOCK_HZ)
            while self._reply().count(0) < 2 * due and self._waited_s() < _REPLY_LIMIT_S:
                self.elapse(2e-4)
            self.slowest_reply_s = max(self.slowest_reply_s, self._waited_s())
            return self._reply()

    def trade(self, data):
        """Starts sending `data` without waiting, and returns the bytes that have come."""
        reply, self.seen.reply_size = self._reply(), 0
        if data:
            self._sending = data  # the emulator reads it as time passes
            delay = self._random.randrange(1000)
            self._emulator.transmit(self._handle, data, ctypes.c_size_t(len(data)), delay)
        return reply

    def latches(self):
        """Those since the last call."""
        with self._lock:
            raw = ctypes.string_at(self.seen.latches, self.seen.latch_count * 18 * 8)
            self.seen.latch_count = 0
        words = np.frombuffer(raw, np.int64).reshape(-1, 18)
        chains = words[:, 2 : 2 + self.board.lanes, None]
        levels = chains >> np.arange(self.board.bits_per_lane) & 1
        return Latches(words[:, 0], words[:, 1].astype(bool), levels.astype(bool))

    @property
    def output(self):
        """What a logic analyser on the registers shows, from one frame sync to the next."""
        with self._lock:
            self.latches()
            for _ in range(100):
                self.elapse(5e-3)
                count = self.seen.latch_count
                latches = self.latches()
                starts = np.flatnonzero(latches.frame_sync)
                if len(starts) > 1 or (latches.levels == latches.levels[0]).all():
                    break
                self.seen.latch_count = count
            if (latches.levels == latches.levels[0]).all():
                table = Table(latches.levels[:1], 0.0)
            else:
                first, end = starts[:2]
                cycles = round((latches.cycles[end] - latches.cycles[first]) / (end - first))
                table = Table(latches.levels[first:end], CLOCK_HZ / cycles)
            old = self._output
            if not old or not np.array_equal(old.levels, table.levels):
                self._output = table
            return self._output

    def _reply(self):
        return ctypes.string_at(self.seen.reply, self.seen.reply_size)

    def _waited_s(self):
        return (self.seen.cycle - self.seen.last_heard) / CLOCK_HZ
