"""Warning of a feed that is sending before any run has switched it on."""

from tris_hw.bench.devices import Devices
from tris_hw.config.lab import Config
from tris_hw.errors import DeviceError
from tris_hw.instruments.base import ReportsOutput
from tris_hw.model.decibels import to_dbm

_ADVICE = "Unless you hold it on by choice, switch it off with 'tris-hw safe'."


def live_feed_warnings(config: Config, devices: Devices) -> list[str]:
    """Give a warning if the feed's output is on. The output is left as it is."""
    if not isinstance(devices.feed, ReportsOutput):
        return []
    try:
        live = devices.feed.live_output()
    except DeviceError as fault:
        return [f"the RF output may be on, since it could not be read: {fault}"]
    if live is None:
        return []
    converter = devices.converters.get("feed")
    frequency_hz = converter.rf_hz(live.frequency_hz) if converter else live.frequency_hz
    sending = f"the RF output is on, near {frequency_hz / 1e9:.4g} GHz"
    if live.power_w is None:
        return [f"{sending}, at a power that its settings do not tell. {_ADVICE}"]
    power_w = live.power_w * (converter.gain if converter else 1.0)
    limit_w = config.settings.feed.max_power_w
    side = "ABOVE" if to_dbm(power_w) > to_dbm(limit_w) + 0.01 else "within"
    return [
        f"{sending}. By its level setting the horn gets {to_dbm(power_w):+.1f} dBm, which is "
        f"{side} feed.max_power ({to_dbm(limit_w):+.1f} dBm); an offset left on it can add to "
        f"that. {_ADVICE}"
    ]
