"""The radios that the SoapySDR emulator can be, with the habits that their modules' sources show.

Ranges are the makers'. The size of a gain error that no source states is an assumption.
"""

from collections.abc import Callable
from dataclasses import dataclass

Span = tuple[float, float]
# Of the R820T tuner, in librtlsdr, which takes the first that is at least what it is asked for.
_R820T_GAINS_DB = (
    *(0.0, 0.9, 1.4, 2.7, 3.7, 7.7, 8.7, 12.5, 14.4, 15.7, 16.6, 19.7, 20.7, 22.9, 25.4),
    *(28.0, 29.7, 32.8, 33.8, 36.4, 37.2, 38.6, 40.2, 42.1, 43.4, 43.9, 44.5, 48.0, 49.6),
)


@dataclass(frozen=True)
class Model:
    """One make of radio.

    Attributes:
        steps: the full scale of its module's integer samples.
        stale: how many samples of a stream's last run come first when it is started again.
        true_gain_db: the receive gain that it has, for the one that it reads back.
        tx_slope: the dB by which its output moves for each dB of transmit gain.
        usual_gains_db: the receive and transmit gains of a served config. None is for ranging.
        full_scale_w: at the horn, for a tone of amplitude 1 at that transmit gain.
        holds_last_sample: it goes on sending its last sample once the stream has ended.
    """

    hardware: str
    frequency_hz: Span
    rate_hz: Span
    rx_gain_db: Span
    tx_gain_db: Span | None
    steps: int
    mtu: int
    stale: int
    true_gain_db: Callable[[float], float]
    usual_gains_db: tuple[float | None, float]
    full_scale_w: float = 0.01
    tx_slope: float = 0.9
    gain_step_db: float = 1.0
    full_duplex: bool = False
    timestamps: bool = False
    holds_last_sample: bool = False


def _hackrf_gain_db(gain_db: float) -> float:
    """Split the gain as SoapyHackRF does. The LNA then drops all but whole steps of 8 dB."""
    amplifier = 14 * (gain_db > 51)
    rest = int(gain_db) - amplifier
    vga = rest // 3 & ~1 if gain_db <= 65 else rest * 40 // 62
    return amplifier + (vga & ~1) + min((rest - vga) & ~7, 40)


MODELS = {
    "usrp": Model(
        "B200",
        frequency_hz=(70e6, 6e9),
        rate_hz=(62.5e3, 61.44e6),
        rx_gain_db=(0, 76),
        tx_gain_db=(0, 89.75),
        steps=32768,
        mtu=2040,
        stale=16 * 2040,
        true_gain_db=float,
        usual_gains_db=(None, 80),
        full_scale_w=0.1,
        tx_slope=1.0,
        gain_step_db=0.25,
        full_duplex=True,
        timestamps=True,
    ),
    "limesdr": Model(
        "LimeSDR-USB",
        frequency_hz=(100e3, 3.8e9),
        rate_hz=(100e3, 61.44e6),
        rx_gain_db=(-12, 61),
        tx_gain_db=(-12, 64),
        steps=2048,
        mtu=1020,
        stale=0,
        true_gain_db=lambda gain_db: 0.9 * gain_db,
        usual_gains_db=(18, 50),
        full_duplex=True,
        timestamps=True,
        holds_last_sample=True,
    ),
    "hackrf": Model(
        "HackRF One",
        frequency_hz=(1e6, 6e9),
        rate_hz=(1e6, 20e6),
        rx_gain_db=(0, 116),
        tx_gain_db=(0, 61),
        steps=128,
        mtu=131072,
        stale=100_000,
        true_gain_db=_hackrf_gain_db,
        usual_gains_db=(20, 40),
    ),
    "rtlsdr": Model(
        "R820T",
        frequency_hz=(24e6, 1.764e9),
        rate_hz=(900_001, 3.2e6),
        rx_gain_db=(0, 49.6),
        tx_gain_db=None,
        steps=128,
        mtu=131072,
        stale=0,
        true_gain_db=lambda gain_db: next(g for g in _R820T_GAINS_DB if g >= int(gain_db)),
        usual_gains_db=(16, 0),
    ),
}
