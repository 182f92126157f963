"""Finding the offset that turns the receiver's readings into dBm."""

import math
from pathlib import Path

import numpy as np

from tris_hw.bench.bench import Bench
from tris_hw.bench.self_check import NoCarrier
from tris_hw.dsp.lines import Powers
from tris_hw.errors import InputError, TrisError
from tris_hw.model.decibels import to_db, to_dbm
from tris_hw.results.bench_checks import Reference
from tris_hw.results.publishing import publish
from tris_hw.workflows.session import Session

_MOST_SIGMA_DB = _MOST_ERROR_DB = 0.2
_UNHEARD = 100.0  # times the noise: a carrier as strong as this is always found
_CURE = (
    "Use less attenuation at a lower feed.max_power, since crosstalk falls with the feed, "
    "and keep the cables apart."
)


def measure_reference(session: Session, true_power_w: float, out: Path | None) -> Reference:
    """Reads the carrier of the full feed power, which is known to reach the receiver as stated."""
    if isinstance(true_power_w, str) or not 0 < true_power_w < math.inf:
        raise InputError(f"the reference power is {true_power_w!r}. Give watts, above zero.")
    with session.new_run(Reference.command, out) as run, session.bench(run) as bench:
        with bench.transmitting(None, session.config.setup.horn.max_power_w):
            carrier = _carrier(bench)
            if carrier.sigma_db() > _MOST_SIGMA_DB:
                raise TrisError(
                    "the carrier is too near the noise to be a reference. "
                    "Check the cable to the receiver, or use less attenuation."
                )
            error_db = _crosstalk_error_db(bench, carrier) if bench.attended else None
        raw_w = carrier.total()[0] / bench.power_offset
        reference = Reference(
            run=run.record(),
            simulated=bench.simulated,
            true_power_dbm=to_dbm(true_power_w),
            power_offset_db=to_db(true_power_w / raw_w),
            sigma_db=carrier.sigma_db(),
            crosstalk_error_db=error_db,
            warnings=_warnings(error_db, to_db(bench.feed_power_w / true_power_w)),
        )
        return publish(run, reference)


def _carrier(bench: Bench) -> Powers:
    return bench.probe.read(0.0, [np.zeros(1, dtype=int)]).bands[0]


def _crosstalk_error_db(bench: Bench, carrier: Powers) -> float:
    """From what arrives without the cable. Its phase is unknown, so this is the worst case."""
    power_w, sigma_w = carrier.total()
    bench.ask_with_feed_off(
        "The feed is off. To measure crosstalk, take the cable off the receiver and put a 50 ohm "
        "load there. Leave the attenuator on the feed."
    )
    try:
        leak_w = sum(_carrier(bench).total())
    except NoCarrier:
        leak_w = _UNHEARD * sigma_w**2 / (2 * power_w)
    bench.ask_with_feed_off("The feed is off. Put the cable back on the receiver.")
    # Silence shows that there is no crosstalk only if the bench still works afterwards.
    change_db = abs(_carrier(bench).level_dbm() - carrier.level_dbm())
    if change_db > _MOST_ERROR_DB + 5 * carrier.sigma_db():
        raise TrisError(
            f"the carrier reads {change_db:.1f} dB differently with the cable put back. "
            "Tighten the connectors, then measure again."
        )
    if leak_w > power_w / 4:
        raise TrisError(
            f"the carrier falls by only {to_db(power_w / leak_w):z.1f} dB without the cable, so it "
            f"is largely crosstalk, or the cable was left on. {_CURE}"
        )
    return -2 * to_db(1 - math.sqrt(leak_w / power_w))


def _warnings(error_db: float | None, attenuation_db: float) -> list[str]:
    if error_db is None:
        isolation_db = attenuation_db - 2 * to_db(1 - 10 ** (-_MOST_ERROR_DB / 20))
        return [
            "The offset may be wrong: crosstalk from the feed to the receiver reads as signal, and "
            f"was not measured. It is good to {_MOST_ERROR_DB:g} dB only if the two are isolated "
            f"by {isolation_db:.0f} dB or more. To measure that on a real bench, run this at a "
            "terminal with bench.probe.prompt on."
        ]
    if error_db > _MOST_ERROR_DB:
        return [f"Crosstalk may have put the offset up to {error_db:.2f} dB wrong. {_CURE}"]
    return []
