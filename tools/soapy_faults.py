"""What radios behind SoapySDR do, as switches of their emulators, for the fault campaign."""

from collections.abc import Callable

import numpy as np

from tools.fault_effects import Effect, Rig
from tris_sim.soapy.device import Loss, SimSoapy

RADIOS = {
    ("usrp", "usrp"): 8,
    ("limesdr", "limesdr"): 4,
    ("hackrf", "usrp"): 4,
    ("usrp", "hackrf"): 3,
    ("generator", "hackrf"): 3,
    ("generator", "limesdr"): 2,
}
"""How often each feed and receiver is drawn. An RTL-SDR does not reach the example's carrier."""
KINDS = {"usrp", "limesdr", "hackrf"}


def traits(feed: str, receiver: str) -> set[str]:
    """Name the traits that decide which effects a run with these radios may draw."""
    found = {"soapy feed"} if feed in KINDS else set()
    found |= {"soapy receiver", "samples"} if receiver in KINDS else set()
    return found | ({"two crystals"} if found and feed != receiver else set())


def _radio(rig: Rig, role: str) -> SimSoapy:
    radios = [each for each in rig.served.emulators.values() if isinstance(each, SimSoapy)]
    return radios[0 if role == "feed" else -1]  # they are served in that order


def _lengths(rig: Rig, least: float, most: float) -> list[int]:
    """Draw how many samples each of the next captures loses. Some lose none."""
    share = rig.rng.choice([0.15, 0.3, 0.5, 1.0], p=[0.35, 0.35, 0.2, 0.1])
    return [round(abs(rig.signed(least, most))) if hit else 0 for hit in rig.rng.random(60) < share]


def _lose(loss: Loss) -> Callable[[Rig], None]:
    def apply(rig: Rig) -> None:
        lengths = _lengths(rig, 1, 2**17)
        _radio(rig, "receiver").losses = [(loss, lost) if lost else None for lost in lengths]

    return apply


def _underflows(rig: Rig) -> None:
    _radio(rig, "feed").underflows = _lengths(rig, 30, 2**17)


def _held_sample(rig: Rig) -> None:
    _radio(rig, "feed").leave_sending(rig.rng.uniform(0.01, 0.25))


def _converter(rig: Rig) -> None:
    radio = _radio(rig, "receiver")
    radio.dc_offset = complex(abs(rig.signed(0.005, 0.2)) * np.exp(2j * np.pi * rig.rng.random()))
    radio.clip_level = rig.rng.uniform(0.91, 1)


def _clamped(rig: Rig) -> None:
    radio = _radio(rig, str(rig.rng.choice(["feed", "receiver"])))
    radio.highest_hz = 3.5e9 - abs(rig.signed(1e5, 1e8))


def _changed(role: str) -> Callable[[Rig], None]:
    def apply(rig: Rig) -> None:
        radio, setting = _radio(rig, role), str(rig.rng.choice(["gain", "frequency"]))
        path = radio.tx if role == "feed" else radio.rx
        change = -abs(rig.signed(0.5, 6)) if setting == "gain" else rig.signed(1e2, 1e6)
        rig.later(lambda: setattr(path, setting, getattr(path, setting) + change))

    return apply


def _stream_stops(rig: Rig) -> None:
    rig.later(lambda: setattr(_radio(rig, "receiver"), "stopped", True))


def _usb_reset(rig: Rig) -> None:
    kinds = sorted(KINDS & rig.served.links.keys())
    rig.later(rig.served.links[str(rig.rng.choice(kinds))].drop)


EFFECTS = [
    Effect("overflows", _lose("overflow"), "soapy receiver", 3, may_refuse=True),
    Effect("gaps in the timestamps", _lose("timestamp"), "soapy receiver", 2, may_refuse=True),
    Effect("samples dropped in silence", _lose("silent"), "soapy receiver", 3, may_refuse=True),
    Effect("late samples", _lose("timeout"), "soapy receiver"),
    Effect("DC and early clipping", _converter, "soapy receiver", 2),
    Effect("frequency clamped", _clamped, "soapy receiver", 0.5, may_refuse=True),
    Effect("receiver changed", _changed("receiver"), "soapy receiver", may_refuse=True),
    Effect("stream stops", _stream_stops, "soapy receiver", 0.3, may_refuse=True),
    Effect("USB reset", _usb_reset, "soapy receiver", 0.5, may_refuse=True),
    Effect("underflows", _underflows, "soapy feed", 4, may_refuse=True),
    Effect("transmitter changed", _changed("feed"), "soapy feed", may_refuse=True),
    Effect("last sample held", _held_sample, "limesdr feed", 2),
]
