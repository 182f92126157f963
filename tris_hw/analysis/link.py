"""The bit errors and the EVM of a link, as received and as predicted."""

import numpy as np

from tris_hw.dsp.qam import Constellation
from tris_hw.model.arrays import Complex, Ints
from tris_hw.model.decibels import to_db
from tris_hw.planning.plan import Plan
from tris_hw.tma import harmonic


def link_scores(
    words: Ints, received: Complex, constellation: Constellation
) -> tuple[list[int | None], list[float | None]]:
    """Give each user's bit errors and EVM against what was sent; None where it is NaN."""
    heard = ~np.isnan(received[0])
    wrong = np.bitwise_count(constellation.decide(received) ^ words).sum(axis=0)
    error = np.mean(np.abs(received - constellation.points[words]) ** 2, axis=0)
    return (
        [int(count) if ok else None for count, ok in zip(wrong, heard, strict=True)],
        [to_db(power) if ok else None for power, ok in zip(error, heard, strict=True)],
    )


def predicted_evm_db(plan: Plan, sent: Complex) -> list[float]:
    """Predict each user's EVM for the (symbols, streams) that the plan's frame sends."""
    channels, scene = plan.channels, plan.setup.scene
    transfers = channels.transfers(user.place for user in scene.users)
    field = np.sqrt(plan.feed_power_w) * harmonic(channels.states[plan.frame.indices]) @ transfers.T
    own = sent[:, : len(transfers)]
    gain = np.sum(own.conj() * field, axis=0) / np.sum(np.abs(own) ** 2, axis=0)
    disturbance_w = np.mean(np.abs(field - gain * own) ** 2, axis=0) + scene.noise_w
    return [to_db(ratio) for ratio in disturbance_w / np.abs(gain) ** 2]
