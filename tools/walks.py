"""Draws walks, and judges a track of them by the simulator's truth. See bench_sensing.py."""

import math
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from tris_hw.air.assembler import Assembler
from tris_hw.air.packets import packet_shape
from tris_hw.air.receiver import FileReceiver
from tris_hw.dsp.demodulation import SignalBand, demodulate
from tris_hw.dsp.qam import QPSK
from tris_hw.measurements import data_players
from tris_hw.model.arrays import Complex, Ints, Real
from tris_hw.model.decibels import to_db
from tris_hw.planning.data_codebook import make_codebook
from tris_hw.runs.folder import RunFolder

NEAREST_M, FARTHEST_M, WIDEST_DEG, FASTEST_M_S = 3.0, 5.0, 50.0, 1.5
ON_TARGET_DEG = 7.0
"""A track is on a walker if it is within half the example's beamwidth."""

_WINDOW_S = 0.1
_SAMPLES_A_SYMBOL = 4

Walker = dict[str, Any]


def walker(times_s: Sequence[float], places_m: Any, height_m: float = 0.0) -> Walker:
    """Describe a person of 1 m2 who passes these (x, z) at these times, for bench.scatterers."""
    corners = [
        {
            "time": f"{time_s:.4f} s",
            "azimuth": f"{math.degrees(math.atan2(x, z)):.4f} deg",
            "elevation": f"{math.degrees(math.atan2(height_m, math.hypot(x, z))):.4f} deg",
            "distance": f"{math.hypot(x, z, height_m):.4f} m",
        }
        for time_s, (x, z) in zip(times_s, places_m, strict=True)
    ]
    del corners[0]["time"]
    return corners[0] | {"rcs": "0 dBsm", "person": True, "path": corners[1:]}


def draw_walk(rng: np.random.Generator, duration_s: float) -> Walker:
    """Draw straight legs of 1 to 2 s in any direction, with a stop after the first or second."""
    times_s, places_m = [0.0], [_place_m(rng.uniform(-40, 40), rng.uniform(NEAREST_M, FARTHEST_M))]
    stop = rng.integers(2, 4)
    while times_s[-1] < duration_s + 1:
        if len(times_s) == stop:
            lasts_s, end_m = rng.uniform(0.7, 1.5), places_m[-1]
        else:
            lasts_s, heading = rng.uniform(1, 2), rng.uniform(0, 2 * np.pi)
            length_m = lasts_s * rng.uniform(0.5, FASTEST_M_S)
            end_m = places_m[-1] + length_m * np.array([np.sin(heading), np.cos(heading)])
        way_m = np.linspace(places_m[-1], end_m, 9)
        ranges_m, widest = np.hypot(*way_m.T), np.abs(np.degrees(np.arctan2(*way_m.T))).max()
        if ranges_m.min() >= NEAREST_M and ranges_m.max() <= FARTHEST_M and widest <= WIDEST_DEG:
            times_s.append(times_s[-1] + lasts_s)
            places_m.append(end_m)
    return walker(times_s, places_m, rng.uniform(-0.3, 0.3))


def draw_crossing(rng: np.random.Generator, duration_s: float) -> list[Walker]:
    """Draw two walkers who pass in opposite ways, each between any two distances."""
    middle_deg, walkers = rng.uniform(-15, 15), []
    for way in (1, -1):
        ends_deg = middle_deg + way * rng.uniform([-30, 18], [-18, 30])
        ends_m = map(_place_m, ends_deg, rng.uniform(NEAREST_M + 0.4, FARTHEST_M, 2))
        walkers.append(walker([0, duration_s + 0.5], ends_m, rng.uniform(-0.3, 0.3)))
    return walkers


def _place_m(azimuth_deg: float, distance_m: float) -> Real:
    azimuth_rad = math.radians(azimuth_deg)
    return np.array([distance_m * math.sin(azimuth_rad), distance_m * math.cos(azimuth_rad)])


@dataclass
class Witness:
    """The simulator, and the bank of entries that was played on it."""

    simulator: Any = None
    bank: Any = None


@contextmanager
def witnessing() -> Iterator[Witness]:
    witness, begin = Witness(), data_players.DataPlayer.begin

    def noted(player: Any) -> None:
        witness.simulator, witness.bank = player._bench._devices.backend, player._bank
        begin(player)

    with mock.patch.object(data_players.DataPlayer, "begin", noted):
        yield witness


def error_deg(simulator: Any, index: int, time_s: float, target: dict[str, Any]) -> float:
    """Give the angle between a target of the journal and a scatterer."""
    true = simulator.true_target(index, time_s)
    across = (target["azimuth_deg"] - math.degrees(true.azimuth_rad)) * math.cos(true.elevation_rad)
    return math.hypot(across, target["elevation_deg"] - math.degrees(true.elevation_rad))


def judge_track(simulator: Any, track: Any) -> dict[str, Any]:
    """Compare every step from the first find on with walker 0, whether it coasts or not."""
    steps = RunFolder(track.run_dir).journal()
    times_s = np.array([step["time_s"] for step in steps])
    errors_deg = np.array(
        [error_deg(simulator, 0, s["time_s"], s) if s["targets"] else np.inf for s in steps]
    )
    on_target = errors_deg < ON_TARGET_DEG
    first = int(on_target.argmax()) if on_target.any() else len(steps)
    speeds = [
        (
            t["speed_m_s"] - simulator.true_target(0, t["echo_time_s"]).speed_m_s,
            t["speed_sigma_m_s"],
        )
        for step in steps
        for t in step["targets"][:1]
        if t["speed_m_s"] is not None
    ]
    return {
        "found after (s)": times_s[first] if on_target.any() else np.inf,
        "direction error (deg)": errors_deg[first:],
        "speed error (m/s)": np.abs([error for error, _ in speeds]),
        "speed error over its sigma": np.abs([error / sigma for error, sigma in speeds]),
        "updates a second": len(steps) / track.duration_s,
        "identities": track.identities,
        "tracked_share, less the truth": track.tracked_share
        - np.diff(times_s, prepend=0) @ on_target / track.duration_s,
    }


def keeps_identities(simulator: Any, track: Any) -> bool:
    """Tell whether each walker had one identity before the crossing, and has it at the end."""
    steps = RunFolder(track.run_dir).journal()
    both = [step for step in steps if len(step["targets"]) >= 2]

    def identities(step: dict[str, Any]) -> list[int]:
        return [
            target["identity"]
            for index in (0, 1)
            for target in step["targets"]
            if error_deg(simulator, index, step["time_s"], target) < ON_TARGET_DEG
        ]

    if not both or both[0]["time_s"] > track.duration_s / 3:
        return False
    return len(set(identities(both[0]))) == 2 and identities(both[0]) == identities(steps[-1])


class Air:
    """What a streamed track really sent, from its time 0 to its end."""

    def __init__(self, witness: Witness, track: Any) -> None:
        self._simulator, self._bank, self._track = witness.simulator, witness.bank, track
        self._setup, stream = witness.bank.setup, witness.simulator.true_stream()
        self._rate_hz, self.underruns = stream.symbol_rate_hz, stream.underruns
        first = round((self._simulator.echoes_since_s - stream.start_s) * self._rate_hz)
        indices = stream.indices[first:][: int(track.duration_s * self._rate_hz)].astype(int)
        self._entries, turns = np.divmod(indices, witness.bank.turns)
        self._turned = 1j**turns
        self.time_s = np.arange(len(indices)) / self._rate_hz
        count = math.ceil(track.duration_s / _WINDOW_S)
        self._windows = np.array_split(np.arange(len(indices)), count)

    def gains_w(self, index: int = 0) -> Real:
        """Give the true power at a walker's torso, in each tenth of a second."""
        gains_w = []
        for window in self._windows:
            spot = astuple(self._simulator.true_target(index, self.time_s[window].mean()))[:3]
            fields = self._simulator.true_field(*spot, self._bank.frame.indices).symbols()
            gains_w.append(np.mean(np.abs(fields[self._entries[window]]) ** 2))
        return np.asarray(self._setup.horn.max_power_w * np.array(gains_w))

    def received(self, user: int) -> tuple[Complex, Complex]:
        """Give a user's noiseless symbols from the surface, and those by way of the walkers."""
        spot = astuple(self._setup.scene.users[user].place)
        direct = self._fields(spot, self._bank.frame)[self._entries] * self._turned
        table, scattered = self._bank.codebook.table, []
        for window in self._windows:
            knots = window[::16]
            echoes = self._simulator.true_echo(spot, table, self.time_s[knots])
            scattered.append(echoes[(window - window[0]) // 16, self._entries[window]])
        root_w = math.sqrt(self._setup.horn.max_power_w)
        return root_w * direct, root_w * np.concatenate(scattered) * self._turned

    def judge(self, files: Sequence[Path], rng: np.random.Generator) -> dict[str, Any]:
        setup, track, plan = self._setup, self._track, self._bank.plan
        gains_w, least_w = self.gains_w(), setup.scene.targets[0].min_gain_w
        usual, lost_db, scattered_db, arrived = make_codebook(plan, QPSK), [], [], []
        for k, user in enumerate(setup.scene.users):
            direct, scattered = self.received(k)
            sent = np.exp(0.5j * np.pi * (self._bank.quadrants[self._entries, k] + 0.5))
            sent, noise_w = sent * self._turned, setup.scene.noise_w
            alone = math.sqrt(plan.feed_power_w) * self._fields(astuple(user.place), usual.frame)
            lost_db.append(
                _sinr_db(alone, usual.symbols[:, k], noise_w) - _sinr_db(direct, sent, noise_w)
            )
            scattered_db.append(_sinr_db(direct + scattered, sent, noise_w))
            arrived.append(self.delivers(direct + scattered, k, rng) == files[k].read_bytes())
        return {
            "time with the gain, to 3 dB": np.mean(gains_w >= least_w / 2),
            "met_share, less the time with the whole gain": track.met_share
            - np.mean(gains_w >= least_w / setup.requirements.tolerance),
            "met_share": track.met_share,
            "time that the users lost": track.sensing_share + track.idle_share + self.underruns,
            "SINR lost (dB)": np.array(lost_db),
            "SINR with the walker's echo at the user (dB)": np.array(scattered_db),
            "file arrived": np.array(arrived, dtype=float),
        }

    def packets(self, symbols: Complex, rng: np.random.Generator) -> Iterator[Any]:
        """Demodulate a user's symbols in noise, as rectangular pulses on a subcarrier."""
        iq = np.repeat(symbols, _SAMPLES_A_SYMBOL)
        iq = iq * np.exp(2j * np.pi * np.arange(len(iq)) / _SAMPLES_A_SYMBOL)
        sigma = math.sqrt(self._setup.scene.noise_w * _SAMPLES_A_SYMBOL / 2)
        iq += rng.normal(0, sigma, (len(iq), 2)) @ [1, 1j]
        band = SignalBand(_SAMPLES_A_SYMBOL * self._rate_hz, self._rate_hz, self._rate_hz, 100.0)
        return demodulate([iq], band, packet_shape())

    def delivers(self, symbols: Complex, user: int, rng: np.random.Generator) -> bytes | None:
        with tempfile.TemporaryDirectory() as folder, Assembler(Path(folder)) as assembler:
            receiver = FileReceiver(assembler, user + 1)
            file = next(filter(None, map(receiver.add, self.packets(symbols, rng))), None)
            return file.path.read_bytes() if file and file.path else None

    def _fields(self, spot: Sequence[float], frame: Any) -> Complex:
        indices: Ints = frame.indices
        timing = {"slot_rate_hz": frame.slot_rate_hz, "repeats": frame.repeats}
        return np.asarray(self._simulator.true_field(*spot, indices, **timing).symbols())


def _sinr_db(received: Complex, sent: Complex, noise_w: float) -> float:
    level = np.mean(received / sent)
    return to_db(abs(level) ** 2 / (np.mean(np.abs(received / sent - level) ** 2) + noise_w))
