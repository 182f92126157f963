"""How far a carrier of known power can be trusted as a reference, given noise and crosstalk."""

import math

from tris_hw.dsp.lines import Powers
from tris_hw.errors import TrisError
from tris_hw.model.decibels import to_db

_MOST_SIGMA_DB = _MOST_ERROR_DB = 0.2
_ALWAYS_FOUND = 100.0  # a carrier so many times the noise is never missed
_CURE = (
    "Use less attenuation at a lower feed.max_power, since crosstalk falls with the feed, "
    "and keep the cables apart."
)


def require_clear_of_noise(carrier: Powers) -> None:
    if carrier.sigma_db() > _MOST_SIGMA_DB:
        raise TrisError(
            "the carrier is too near the noise to be a reference. "
            "Check the cable to the receiver, or use less attenuation."
        )


def crosstalk_error_db(carrier: Powers, leak: Powers | None, again: Powers) -> float:
    """Give the most that crosstalk, whose phase is unknown, can have changed the carrier's level.

    Args:
        leak: what arrived without the cable; None if no carrier was found then.
        again: the carrier once the cable was put back.
    """
    # Silence shows that there is no crosstalk only if the bench still works afterwards.
    change_db = abs(again.level_dbm() - carrier.level_dbm())
    if change_db > _MOST_ERROR_DB + 5 * carrier.sigma_db():
        raise TrisError(
            f"the carrier reads {change_db:.1f} dB differently with the cable put back. "
            "Tighten the connectors, then measure again."
        )
    power_w, sigma_w = carrier.total()
    leak_w = sum(leak.total()) if leak else _ALWAYS_FOUND * sigma_w**2 / (2 * power_w)
    if leak_w > power_w / 4:
        raise TrisError(
            f"the carrier falls by only {to_db(power_w / leak_w):z.1f} dB without the cable, so it "
            f"is largely crosstalk, or the cable was left on. {_CURE}"
        )
    return -2 * to_db(1 - math.sqrt(max(leak_w, 0) / power_w))


def crosstalk_warnings(error_db: float | None, attenuation_db: float) -> list[str]:
    """Warn of crosstalk that was not measured, or that is too large."""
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
