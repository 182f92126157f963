"""The driver of the OpenSourceRIS board: one static pattern of 256 bits, over a serial port."""

import contextlib
import logging
import re
import time
import zlib

import numpy as np
import serial

from tris_hw.controllers.base import Capabilities, Playing
from tris_hw.controllers.ports import PORT_ERRORS, open_port, write
from tris_hw.errors import DeviceError, InputError
from tris_hw.model.arrays import Bools
from tris_hw.model.board import FirmwareMap
from tris_hw.model.table import Table

TIMEOUT_S = 0.5
_BAUD = 115_200
_BITS = 256
_ATTEMPTS = 4
_GREETINGS = 10
"""Their 5 s outlast the board's start, during which it hears nothing."""
_LONGEST_LINE = 256
_PATTERN = re.compile("#0X([0-9A-F]{64})")
_SERIAL = re.compile(r"#SerNo: *(\w+)")
_EMULATOR_SERIAL = "SIM"

_wire = logging.getLogger("tris_hw.wire")


class OpenSourceRis:
    """A `Controller`. Its protocol has no checksum, so every pattern is read back."""

    def __init__(
        self,
        port: str,
        board: FirmwareMap,
        *,
        baud: int | None = None,
        watchdog_s: float | None = None,
    ) -> None:
        self.capabilities = self.declared(board)
        if watchdog_s is not None:
            raise InputError("an OpenSourceRIS has no watchdog. Remove that setting.")
        self._name = port
        self._baud = _BAUD if baud is None else baud
        self._safe = _pattern(board.safe_levels())
        self._closed = False
        self._port: serial.Serial | None = None
        try:
            self._read_pattern(_GREETINGS)
            # Firmware 1.0 ignores this request, so silence is no fault.
            number = self._exchange("?SerialNo", _SERIAL) or self._exchange("?SerialNo", _SERIAL)
        except BaseException:
            self.close()
            raise
        self.identity = f"OpenSourceRIS, serial number {number[1] if number else 'unknown'}"
        self.simulated = number is not None and number[1] == _EMULATOR_SERIAL

    @staticmethod
    def declared(board: FirmwareMap) -> Capabilities:
        if (board.lanes, board.bits_per_lane) != (1, _BITS):
            raise InputError(
                f"the map {board.name} has {board.lanes} lanes of {board.bits_per_lane} bits, but "
                f"an OpenSourceRIS has 1 of {_BITS}. Start from the map opensourceris."
            )
        return Capabilities(max_slots=1, max_slot_rate_hz=0.0)

    def play(self, table: Table) -> Playing:
        self.capabilities.require(len(table.levels), table.slot_rate_hz)
        if table.levels.shape != (1, 1, _BITS):
            raise InputError(
                f"the table's shape is {table.levels.shape}, but an OpenSourceRIS needs "
                f"(1, 1, {_BITS}). Compile it with this board's map."
            )
        pattern = _pattern(table.levels)
        return Playing(0.0, _checksum(pattern), uploaded=self._show(pattern))

    def playing_checksum(self) -> int | None:
        pattern = self._read_pattern()
        return None if pattern == self._safe else _checksum(pattern)

    def stop(self) -> None:
        try:
            self._show(self._safe)
        except DeviceError:
            self._disconnect()
            self._show(self._safe)

    def close(self) -> None:
        self._closed = True
        self._disconnect()

    def _show(self, pattern: bytes) -> bool:
        """Returns whether the pattern had to be sent."""
        if self._read_pattern() == pattern:
            return False
        for _ in range(_ATTEMPTS):
            # The reply only paces the commands; the read-back is the proof.
            self._exchange(f"!0x{pattern.hex().upper()}", re.compile("#OK"))
            if self._read_pattern() == pattern:
                return True
        raise DeviceError(
            f"{self._name}: the OpenSourceRIS reads back another pattern than the one sent, "
            f"{_ATTEMPTS} times over. Check its cable, and that nothing drives it over Bluetooth."
        )

    def _read_pattern(self, attempts: int = _ATTEMPTS) -> bytes:
        for _ in range(attempts):
            found = self._exchange("?Pattern", _PATTERN)
            if found:
                return bytes.fromhex(found[1])
        raise DeviceError(
            f"{self._name}: no OpenSourceRIS answers at {self._baud} baud. Check the port, the "
            "cable and the board's power."
        )

    def _exchange(self, command: str, reply: re.Pattern[str]) -> re.Match[str] | None:
        """Send one command and wait for its reply, passing over a banner or any other line."""
        if self._closed:
            raise DeviceError(f"{self._name}: the port has been closed. Open it again.")
        if self._port is None:
            self._port = open_port(self._name, self._baud, TIMEOUT_S)
        try:
            self._port.reset_input_buffer()
            _wire.debug("%s <- %s", self._name, command)
            # The first LF ends any half command, which would take this one down with it.
            write(self._port, f"\n{command}\n".encode("ascii"))
            deadline_s = time.monotonic() + TIMEOUT_S
            while line := self._port.read_until(size=_LONGEST_LINE):
                _wire.debug("%s -> %r", self._name, line)
                found = reply.fullmatch(line.decode("latin-1").removesuffix("\n"))
                if found and line.endswith(b"\n"):
                    return found
                if time.monotonic() > deadline_s:
                    break
        except PORT_ERRORS as error:
            self._disconnect()
            raise DeviceError(
                f"{self._name}: the link to the OpenSourceRIS was lost ({error}). Check its cable."
            ) from error
        return None

    def _disconnect(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            with contextlib.suppress(*PORT_ERRORS):
                port.close()


def _pattern(levels: Bools) -> bytes:
    """Bit b of the lane as bit b of a big-endian number."""
    return np.packbits(levels.ravel()[::-1]).tobytes()


def _checksum(pattern: bytes) -> int:
    return zlib.crc32(pattern)
