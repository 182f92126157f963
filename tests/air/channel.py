"""What a user's antenna gets, built here from the closed form and without the simulator."""

from dataclasses import dataclass

import numpy as np

from tris_hw.dsp.demodulation import SignalBand


@dataclass
class Channel:
    """Held symbols on the +1 harmonic, beside a carrier and harmonics with other data.

    `clock` is the sender's rate over its nominal one. The SNR is in one symbol bandwidth.
    """

    snr_db: float = 30.0
    symbol_rate_hz: float = 62_500.0
    periods: int = 2
    samples_a_symbol: float = 24.3
    error_hz: float = 0.0
    search_hz: float = 1e3
    drift_hz_s: float = 0.0
    clock: float = 1.0
    carrier: float = 3.0
    seed: int = 0

    @property
    def band(self):
        rate_hz = self.samples_a_symbol * self.symbol_rate_hz
        return SignalBand(rate_hz, self.symbol_rate_hz, 0.113 * rate_hz, self.search_hz)

    def samples(self, symbols, skipped=0.0):
        """The stream from `skipped` symbols on. A sample is the mean over its own interval."""
        rng, band = np.random.default_rng(self.seed), self.band
        step = self.clock / self.samples_a_symbol
        edges = np.arange(skipped, len(symbols), step)

        def held(values):
            return np.diff(np.interp(edges, np.arange(len(values) + 1), np.cumsum([0, *values])))

        time = edges[1:] - step / 2
        turn = np.exp(2j * np.pi * self.periods * time)
        other = rng.normal(0, 0.25, (len(symbols), 2)) @ [1, 1j]
        field = held(symbols) * (1 + 0.2 * turn**4) + held(0.7 * symbols.conj()) / turn**2
        field = (field + held(other) * turn) / step + self.carrier / turn
        time_s = np.arange(len(time)) / band.sample_rate_hz
        cycles = (band.offset_hz + self.error_hz + self.drift_hz_s / 2 * time_s) * time_s
        sigma = np.sqrt(1 / step / 2 * 10 ** (-self.snr_db / 10))
        noise = rng.normal(0, sigma, (len(time), 2)) @ [1, 1j]
        iq = field * np.exp(2j * np.pi * (cycles + rng.random())) + noise + 0.5
        return (1e-3 * iq).astype(np.complex64)


def in_blocks(iq, size=50_000):
    return (iq[first : first + size] for first in range(0, len(iq), size))
