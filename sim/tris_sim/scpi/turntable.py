"""A turntable under the surface and its horn, in two dialects that are not SCPI."""

import contextlib
import math

from tris_sim.link import Connection
from tris_sim.room import Room
from tris_sim.scpi.instrument import identity, number

TRAVEL_DEG = 180.0
QUERIES_A_MOVE = 4
GEAR_RIPPLES_A_TURN = 23


class SimTurntable:
    """Its clock is the host's polling: a move advances a step with each query, and never waits.

    Attributes:
        jammed: set it, and the motor runs but the table does not turn.
        model: an "ets" is an "EMControl 7006-001", which answers OK to each order, or a "2090-TT",
            which counts whole degrees until it gets N2. A "maturo" is an "NCD".
        terminator: what ends each reply; NUL for a Maturo, as on its LAN port.
    """

    VENDORS = ("ets", "maturo")

    def __init__(self, room: Room, vendor: str) -> None:
        self.jammed = False
        self.model = "EMControl 7006-001" if vendor == "ets" else "NCD"
        self.terminator = b"\n" if vendor == "ets" else b"\0"
        self._tenths = False
        self._room = room
        self._vendor = vendor
        self._angle_deg = math.degrees(room.probe[0])
        self._index_deg = 0.0
        self._path_deg: list[float] = []
        self._selected = False
        self._starting = False

    @property
    def moving(self) -> bool:
        return bool(self._path_deg)

    def converse(self, connection: Connection) -> None:
        obey = self._ets if self._vendor == "ets" else self._maturo
        while True:
            words = connection.command().upper().split()
            reply = None
            with self._room.lock, contextlib.suppress(ValueError):
                reply = identity(self.model, self._vendor) if words == ["*IDN?"] else obey(words)
            if reply is not None:
                connection.reply(reply.encode("ascii") + self.terminator)

    def _ets(self, words: list[str]) -> str | None:
        is_2090 = self.model.startswith("2090")
        whole_degrees = is_2090 and not self._tenths
        match words:
            case ["N1" | "N2" as mode] if is_2090:
                self._tenths = mode == "N2"
            case ["SK", target]:
                self._seek(math.trunc(number(target)) if whole_degrees else number(target))
                return None if is_2090 else "OK"
            case ["CP", reading]:
                self._index_deg = number(reading) - self._angle_deg
            case ["ST"]:
                self._path_deg = []
                return None if is_2090 else "OK"
            case ["CP?"] if is_2090:
                return f"{self._read():.{0 if whole_degrees else 1}f}"
            case ["CP?"]:
                return f"{self._read():.1f} DEGREES"
            case ["DIR?"]:
                self._advance()
                if not self.moving:
                    return "0"
                return "+1" if self._path_deg[-1] >= self._angle_deg else "-1"
        return None

    def _maturo(self, words: list[str]) -> str | None:
        match words:
            case ["LD", device, "DV"]:
                self._selected = device == "1"
            case _ if not self._selected:
                return "E - D" if words in (["CP"], ["RP"], ["BU"]) else None
            case ["LD", target, "DG", "NP", "GO"]:
                self._seek(number(target))
                self._starting = True
            case ["ST"]:
                self._path_deg = []
            case ["CP"]:
                return f"{self._read():.0f}"
            case ["RP"]:
                return f"{self._read():.2f}"
            case ["BU"]:
                if self._starting:
                    self._starting = False
                    return "0"
                self._advance()
                return str(int(self.moving))
        return None

    def _seek(self, reading_deg: float) -> None:
        # The end switches stop it without a word.
        target_deg = min(max(reading_deg - self._index_deg, -TRAVEL_DEG), TRAVEL_DEG)
        step_deg = (target_deg - self._angle_deg) / QUERIES_A_MOVE
        steps = QUERIES_A_MOVE if step_deg else 0
        self._path_deg = [target_deg - left * step_deg for left in reversed(range(steps))]

    def _read(self) -> float:
        self._advance()
        return self._angle_deg + self._index_deg

    def _advance(self) -> None:
        if not self.moving or self.jammed:
            return
        self._angle_deg = self._path_deg.pop(0)
        truth, angle_rad = self._room.truth, math.radians(self._angle_deg)
        ripple = math.sin(GEAR_RIPPLES_A_TURN * angle_rad + truth.turntable_phase_rad)
        _, elevation_rad, distance_m = self._room.probe
        azimuth_rad = angle_rad + truth.turntable_error_rad * ripple
        self._room.place_probe(azimuth_rad, elevation_rad, distance_m)
