"""The AD9361's programmable FIR filters, as far as they change the level of a passband tone."""

import re
from dataclasses import dataclass

_UNITY = 1 << 15


@dataclass(frozen=True)
class Fir:
    """The gains are of amplitude."""

    taps: int
    tx_gain: float
    rx_gain: float

    @classmethod
    def parse(cls, text: str) -> "Fir":
        """From the text that `filter_fir_config` takes."""
        tx = re.search(r"TX \d GAIN (-?\d+) INT ([124])", text)
        rx = re.search(r"RX \d GAIN (-?\d+) DEC [124]", text)
        taps = re.findall(r"(?m)^(-?\d+), *(-?\d+)", text)
        if not (tx and rx and taps) or len(taps) % 16:
            raise ValueError(text)
        tx_sum, rx_sum = (sum(map(int, side)) / _UNITY for side in zip(*taps, strict=True))
        # The interpolator fills in zeros, which thins the signal. A step of "6 dB" is one bit.
        tx_gain = tx_sum / int(tx[2]) * 2 ** (int(tx[1]) / 6)
        return cls(len(taps), abs(tx_gain), abs(rx_sum) * 2 ** (int(rx[1]) / 6))


LOW_RATE_FIR = Fir(128, tx_gain=0.5, rx_gain=1.0)
"""What pyadi-iio and libad9361 load for rates up to 20 MS/s."""
