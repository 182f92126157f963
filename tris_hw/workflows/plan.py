"""A compiled table, and what its exact spectrum predicts."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tris_hw.model.arrays import Complex, Ints, Real
from tris_hw.model.scene import Place
from tris_hw.optimizer import Design
from tris_hw.tma.frame import Frame
from tris_hw.tma.pilots import harmonic_lines, pilot_droop, pilot_lines
from tris_hw.workflows.channels import Channels


@dataclass(frozen=True, eq=False)
class Plan:
    """A frame in which each stream is one line: tone pilots, or a static beam's carrier."""

    channels: Channels
    frame: Frame
    weights: Complex
    """(N, streams) each unit's share of each stream."""
    feed_power_w: float
    design: Design | None = None

    @property
    def streams(self) -> list[str]:
        users = len(self.channels.config.lab.scene.users)
        sensing = self.weights.shape[1] - users
        names = ["sensing"] if sensing == 1 else [f"sensing {i + 1}" for i in range(sensing)]
        return [f"user {k + 1}" for k in range(users)] + names

    @property
    def lines(self) -> Ints:
        return pilot_lines(self.frame, self.weights.shape[1])

    @property
    def droop(self) -> Real:
        return pilot_droop(self.frame, self.weights.shape[1])

    def stream_powers_w(self, places: Iterable[Place]) -> Real:
        """(P, streams) predicted."""
        return self._line_powers_w(places, self.lines) / self.droop

    def harmonic_power_w(self, places: Iterable[Place], order: int) -> Real:
        """(P,) predicted within half the symbol rate of that harmonic."""
        total: Real = self._line_powers_w(places, harmonic_lines(self.frame, order)).sum(axis=1)
        return total

    def arrays(self) -> dict[str, Any]:
        """The content of plan.npz."""
        return {
            "indices": self.frame.indices.astype(np.uint8),
            "slot_rate_hz": self.frame.slot_rate_hz,
            "repeats": self.frame.repeats,
            "feed_power_w": self.feed_power_w,
            "streams": self.streams,
            "weights": self.weights,
            "illumination": self.channels.illumination,
            "history": self.design.history if self.design else [],
        }

    def _line_powers_w(self, places: Iterable[Place], orders: Ints) -> Real:
        lines = self.frame.lines(self.channels.states, self.channels.transfers(places), orders)
        powers_w: Real = self.feed_power_w * np.abs(lines) ** 2
        return powers_w
