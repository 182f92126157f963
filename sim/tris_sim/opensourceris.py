"""The controller board of an OpenSourceRIS, as its published firmware parses commands."""

import re

import numpy as np

from tris_hw.model.board import FirmwareMap
from tris_hw.model.table import Table

FIFO_BYTES = 128
_ALLOWED = {"!": re.compile("[0-9A-Z=-]"), "?": re.compile("[A-Z]")}
# A real board's serial number is three digits or spaces, so this marks the emulator.
_SERIAL = "SIM"
_BANNER = (
    f"\nOpen Source RIS\nFirmware version: 1.1\nSerial no.: {_SERIAL}\n"
    "Row count: 16\nColumn count: 16\n\n#READY!\n"
)


class SimOpenSourceRis:
    """Bit b of its pattern is bit b of lane 0."""

    def __init__(self, board: FirmwareMap) -> None:
        self._shape = (1, board.lanes, board.bits_per_lane)
        self.reset()

    def reset(self) -> None:
        """Lose the pattern, as after a power cut. The banner goes out with the next reply."""
        self._command = ""
        self._unsent = _BANNER
        self._latch(0)

    def receive(self, data: bytes) -> bytes:
        for character in data.upper().decode("latin-1"):
            command, self._command = self._command, ""
            if not command:
                self._command = character if character in _ALLOWED else ""
            elif character == "\n":
                self._obey(command)
            elif len(command) < FIFO_BYTES and _ALLOWED[command[0]].fullmatch(character):
                self._command = command + character
        sent, self._unsent = self._unsent, ""
        return sent.encode("ascii")

    def _obey(self, command: str) -> None:
        if re.fullmatch("!0X[0-9A-F]{64}", command):
            self._latch(int(command[3:], 16))
            self._unsent += "#OK\n"
        elif command == "!RESET":
            self.reset()
        else:
            self._unsent += {
                "?PATTERN": f"#0X{self._pattern:064X}\n",
                "?VEXT": "#09.14 V\n",
                "?SERIALNO": f"#SerNo: {_SERIAL}\n",
            }.get(command, "")

    def _latch(self, pattern: int) -> None:
        self._pattern = pattern
        levels = np.zeros(self._shape, dtype=bool)
        levels[0, 0] = [pattern >> bit & 1 for bit in range(self._shape[2])]
        self.output = Table(levels, 0.0)
