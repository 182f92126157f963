"""The one state in which a Pluto is used, whatever another program left, and reading it back."""

from collections.abc import Iterable
from typing import Any

from tris_hw.instruments.libiio import Radio

LEAST_UNFILTERED_RATE_HZ = 2_083_334
"""The converters run at 25 MS/s or more, and without the FIR filter the chip divides by 12."""
_WIDEST_FILTER_HZ = 20_000_000
_TX_FILTER_HZ = 8_000_000
_RATE_ROUNDING_HZ = 2
_TRIAL_TONE_HZ = 10_000

Settings = dict[str, Any]

_FIR = "fir.voltage_filter_fir_en"
_SWITCHES = {
    "chip.ensm_mode": "fdd",
    "rx_lo.powerdown": "0",
    "loopback": 0,
    "rx_dec8_filter_en": False,
    "tx_int8_filter_en": False,
}
_BOTH_PATHS = {
    "chip.ensm_mode": "its mode",
    "loopback": "its loopback",
    "sample_rate": "its sample rate",
    _FIR: "its FIR filter's switch",
}
SENDING = _BOTH_PATHS | {
    "tx_lo.powerdown": "its transmit LO's power-down",
    "tx_lo": "its transmit LO",
    "tx_hardwaregain_chan0": "its transmit gain",
    "tx_int8_filter_en": "its FPGA interpolator's switch",
    "tone_i.raw": "its DDS's switch",
    "tone_i.frequency": "its DDS's frequency",
    "dds_scales": "its DDS's scales",
}
RECEIVING = _BOTH_PATHS | {
    "rx_lo.powerdown": "its receive LO's power-down",
    "rx_lo": "its receive LO",
    "rx_dec8_filter_en": "its FPGA decimator's switch",
}
_GAIN = {"gain_control_mode_chan0": "its gain control", "rx_hardwaregain_chan0": "its receive gain"}


def read(radio: Radio, names: Iterable[str]) -> Settings:
    return {name: radio.get(name) for name in names}


def changes(radio: Radio, before: Settings) -> list[str]:
    """Describe each setting that now differs from `before`."""
    words, now = SENDING | RECEIVING | _GAIN, read(radio, before)
    return [
        f"{words[name]} went from {was} to {now[name]}"
        for name, was in before.items()
        if now[name] != was
    ]


def is_awake(receiving: Settings) -> bool:
    return (receiving["chip.ensm_mode"], receiving["rx_lo.powerdown"]) == ("fdd", "0")


def is_transmitting(radio: Radio) -> bool:
    """Tell whether the transmit chain is powered, whatever it is fed with."""
    return radio.get("chip.ensm_mode") in ("fdd", "tx") and radio.get("tx_lo.powerdown") == "0"


def is_prepared(radio: Radio, rate_hz: int) -> bool:
    wanted = _SWITCHES | _bandwidths(rate_hz)
    return _has_rate(radio, rate_hz) and read(radio, wanted) == wanted


def prepare(radio: Radio, rate_hz: int) -> None:
    """Mute the transmitter first: a new rate, filter or bandwidth makes it send a test tone."""
    _set_differing(radio, _SWITCHES)
    if rate_hz < LEAST_UNFILTERED_RATE_HZ:
        radio.set("sample_rate", rate_hz)  # pyadi-iio's way, which loads a FIR filter
    elif not _has_rate(radio, rate_hz):
        # That filter halves the transmitted amplitude. It cannot go while the rate needs it.
        if radio.get("sample_rate") < LEAST_UNFILTERED_RATE_HZ:
            radio.set("rx.sampling_frequency", 3_000_000)
        _set_differing(radio, {_FIR: "0"})
        radio.set("rx.sampling_frequency", rate_hz)
    _set_differing(radio, _bandwidths(rate_hz))


def has_dds(radio: Radio) -> bool:
    """A firmware built without one may keep its attributes, which then always read 0."""
    if not radio.has_dds_channels:
        return False
    if int(radio.get("tone_i.frequency")) or float(radio.get("tone_i.scale")):
        return True
    radio.set("tone_i.frequency", _TRIAL_TONE_HZ)  # at a scale of 0, this sends nothing
    return bool(int(radio.get("tone_i.frequency")))


def tone_scale(radio: Radio) -> float:
    """Give the scale of the tone being sent: 0 if there is none, or `prepare` would change it."""
    if not radio.has_dds_channels:
        return 0.0
    sending = {
        "chip.ensm_mode": "fdd",
        "loopback": 0,
        _FIR: "0",
        "tx_int8_filter_en": False,
        "tx_lo.powerdown": "0",
        "tone_i.raw": "1",
    }
    return float(radio.get("tone_i.scale")) if read(radio, sending) == sending else 0.0


def _bandwidths(rate_hz: int) -> Settings:
    return {"rx_rf_bandwidth": min(rate_hz, _WIDEST_FILTER_HZ), "tx_rf_bandwidth": _TX_FILTER_HZ}


def _has_rate(radio: Radio, rate_hz: int) -> bool:
    """Tell whether the radio has this rate with its FIR filter off: any filter may be loaded."""
    near = abs(radio.get("sample_rate") - rate_hz) <= _RATE_ROUNDING_HZ
    return bool(near and radio.get(_FIR) == "0")


def _set_differing(radio: Radio, wanted: Settings) -> None:
    for name, value in wanted.items():
        if radio.get(name) != value:
            radio.set(name, value)
