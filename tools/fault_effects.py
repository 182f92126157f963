"""What real instruments do, as switches of the simulated bench, at random sizes and times."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tools.vna_leftovers import LEFTOVERS, REFUSED
from tris_sim import SimBench
from tris_sim.radio_errors import Fault
from tris_sim.serving import Served

CARRIER_MHZ = 3500


@dataclass
class Rig:
    """`lasts_s` is about how long the run takes, by the bench's own clock."""

    sim: SimBench
    served: Served
    rng: np.random.Generator
    lasts_s: float
    vendors: dict[str, str]
    notes: list[str] = field(default_factory=list)
    """What an effect drew, for the run's line of output."""
    pending: list[tuple[float, Callable[[], None]]] = field(default_factory=list)

    def __post_init__(self) -> None:
        for link in self.served.links.values():
            link.on_command = self._run_what_is_due

    def some_time_s(self) -> float:
        return self.rng.uniform(0, self.lasts_s)

    def later(self, act: Callable[[], None]) -> None:
        self.pending.append((self.some_time_s(), act))

    def set(self, instrument: str, **switches: Any) -> None:
        for name, value in switches.items():
            emulator = self.served.emulators[instrument]
            assert hasattr(emulator, name), name
            setattr(emulator, name, value)

    def signed(self, least: float, most: float) -> float:
        """Even on a logarithmic scale, so that small sizes are tried as often as large ones."""
        return float(self.rng.choice([-1, 1]) * least * (most / least) ** self.rng.random())

    def _run_what_is_due(self, _command: str) -> None:
        for due in [due for due in self.pending if due[0] <= self.sim.radio_errors.now_s]:
            self.pending.remove(due)
            due[1]()


@dataclass(frozen=True)
class Effect:
    name: str
    apply: Callable[[Rig], object]
    needs: str = ""
    """A trait of the run: an instrument, a dialect or a part that it plays."""
    weight: float = 1.0
    """How often it is drawn. Effects that only make a run wait are rare."""
    may_refuse: bool = False


def _step(rig: Rig) -> None:
    rig.sim.radio_errors.step(rig.signed(0.003, 10), rig.some_time_s())


def _step_by_lines(rig: Rig) -> None:
    """The hardest steps leave the comb on top of itself."""
    step_hz = rig.rng.choice([-1, 1]) * rig.rng.choice([1, 2, 8, 22]) * 50e3 / 32
    rig.sim.radio_errors.step(step_hz / CARRIER_MHZ, rig.some_time_s())


def _drift(rig: Rig) -> None:
    drift_hz_s = rig.rng.choice([rig.signed(3, 300), 300, -300])
    rig.sim.radio_errors.drift(drift_hz_s / CARRIER_MHZ, rig.rng.choice([0, rig.some_time_s()]))


def _controller_clock(rig: Rig) -> None:
    rig.sim.radio_errors.controller_clock = 1 + rig.signed(2e-4, 1e-2)


def _crosstalk(rig: Rig) -> None:
    size = 10 ** (rig.rng.uniform(-90, -50) / 20)
    rig.sim.radio_errors.crosstalk = complex(size * np.exp(2j * np.pi * rig.rng.random()))


def _failure(fault: Fault, passes: bool) -> Callable[[Rig], None]:
    def apply(rig: Rig) -> None:
        for_s = abs(rig.signed(0.002, 0.3)) * rig.lasts_s if passes else np.inf
        rig.sim.radio_errors.fail(fault, rig.some_time_s(), for_s)

    return apply


def _set(instrument: str, **switches: Any) -> Callable[[Rig], None]:
    return lambda rig: rig.set(instrument, **switches)


def _set_later(instrument: str, **switches: Any) -> Callable[[Rig], None]:
    return lambda rig: rig.later(lambda: rig.set(instrument, **switches))


def _generator_leftovers(rig: Rig) -> None:
    rig.set("generator", level_offset_db=round(rig.rng.uniform(-30, 30)))
    rig.set("generator", pulse_modulation=rig.rng.random() < 0.5)


def _vna_leftovers(refused: bool) -> Callable[[Rig], None]:
    def apply(rig: Rig) -> None:
        commands = LEFTOVERS[rig.vendors["vna"]]
        names = [name for name in commands if (name in REFUSED) == refused]
        for name in rig.rng.permutation(names)[: 1 if refused else rig.rng.integers(1, 6)]:
            rig.served.emulators["vna"].answer(commands[name])
            rig.notes.append(str(name))

    return apply


def _late_points(rig: Rig) -> None:
    rig.set("vna", late_points=int(rig.rng.choice([1, 1, 3, 11])))


def _late_reply(rig: Rig) -> None:
    rig.later(rig.served.links["turntable"].delay_reply)


def _slow_boot(rig: Rig) -> None:
    rig.sim.serial_server.boot_s = rig.rng.uniform(0, 3)


EFFECTS = [
    Effect("carrier step", _step, "two crystals", 4),
    Effect("carrier step by whole lines", _step_by_lines, "two crystals", 2),
    Effect("drift", _drift, "two crystals", 4),
    Effect("controller clock", _controller_clock, "modulation", 3),
    Effect("crosstalk", _crosstalk, "modulation"),
    Effect("crosstalk", _crosstalk, "reference", 6, may_refuse=True),
    Effect("feed lost", _failure("feed lost", passes=False), weight=0.6, may_refuse=True),
    Effect("feed drops out", _failure("feed lost", passes=True), weight=2, may_refuse=True),
    Effect("deaf", _failure("deaf", passes=False), weight=0.3, may_refuse=True),
    Effect("zeros", _failure("zeros", passes=False), "samples", 0.3, may_refuse=True),
    Effect("some zeros", _failure("zeros", passes=True), "samples", may_refuse=True),
    Effect("FIR left on", _set("pluto", fir_on=True), "pluto"),
    Effect("RX LO left down", _set("pluto", rx_lo_down=True), "pluto receiver"),
    Effect("RX LO goes down", _set_later("pluto", rx_lo_down=True), "pluto receiver", 0.3, True),
    Effect("TX LO goes down", _set_later("pluto", tx_lo_down=True), "pluto feed", 0.3, True),
    Effect("no DDS", _set("pluto", has_dds=False), "pluto feed", 0.2, may_refuse=True),
    Effect("generator leftovers", _generator_leftovers, "generator"),
    Effect("RF key", _set_later("generator", output_on=False), "generator", 0.4, may_refuse=True),
    Effect("no 1 Hz filter", _set("analyser", narrowest_hz=10.0), "analyser"),
    Effect("self-alignment", _set_later("analyser", alignment_s=5.0), "analyser", 0.1),
    Effect("VNA leftovers", _vna_leftovers(refused=False), "vna", 10),
    Effect("VNA port level", _vna_leftovers(refused=True), "vna", 1.5, may_refuse=True),
    Effect("trace handed over early", _late_points, "vna", 2),
    Effect("RF key", _set_later("vna", output_on=False), "vna", 0.4, may_refuse=True),
    Effect("whole degrees", _set("turntable", model="2090-TT"), "ets", 0.5),
    Effect("late reply", _late_reply, weight=0.05, may_refuse=True),
    Effect("slow boot", _slow_boot, "modulation", 0.05),
]
