"""The C core as a serial device, built for this computer with sanitizers."""

import struct
import subprocess
from pathlib import Path

import numpy as np

from tests.gateware.machine import Latches

_WORDS = struct.Struct("=3Q")
_STRICT = "-std=c99 -pedantic -Wall -Wextra -Wconversion -Wshadow -Werror"
_SANITIZERS = "-O1 -g -fsanitize=address,undefined,bounds-strict -fno-sanitize-recover=all"


def compile_core(sketch):
    program = sketch / "host"
    sources = [sketch / "tris.c", Path(__file__).with_name("host.c")]
    options = [*_STRICT.split(), *_SANITIZERS.split(), f"-I{sketch}"]
    subprocess.run(["gcc", *options, *sources, "-o", program], check=True)
    return program


class HostCore:
    def __init__(self, program, spec):
        self.spec, self.board = spec, spec.board
        self.seconds = 0.0
        self.recording = False
        self._record = b""
        # The core has no heap, and the leak check needs ptrace, which containers may forbid.
        self._process = subprocess.Popen(
            [program],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={"ASAN_OPTIONS": "detect_leaks=0"},
        )

    def close(self):
        self._process.communicate(timeout=60)
        assert self._process.returncode == 0

    def receive(self, data, cycles=0):
        self._process.stdin.write(_WORDS.pack(cycles, self.recording, len(data)) + data)
        self._process.stdin.flush()
        sizes = self._process.stdout.read(_WORDS.size)
        assert sizes, "the core has died: its standard error says why"
        now, reply_size, record_size = _WORDS.unpack(sizes)
        self.seconds = now / self.spec.clock_hz
        reply = self._process.stdout.read(reply_size)
        self._record += self._process.stdout.read(record_size)
        return reply

    def elapse(self, seconds):
        self.receive(b"", round(seconds * self.spec.clock_hz))

    def trade(self, data):
        return self.receive(data)

    def latches(self):
        """Those since the last call, while `recording`."""
        board, size = self.board, len(self.spec.safe_image)
        layout = [("cycle", "i8"), ("sync", "i8"), ("slot", "u1", -(-size // 8) * 8)]
        rows, self._record = np.frombuffer(self._record, layout), b""
        steps = rows["slot"][:, :size].reshape(len(rows), board.bits_per_lane, -1)
        levels = np.unpackbits(steps, axis=2, count=board.lanes, bitorder="little")
        return Latches(rows["cycle"], rows["sync"] == 1, levels[:, ::-1].transpose(0, 2, 1) == 1)
