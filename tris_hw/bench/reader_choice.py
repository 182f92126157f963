"""Which reader a bench has, and the refusal of a measurement that needs a better one."""

from tris_hw.bench.clock import Clock
from tris_hw.bench.devices import Devices
from tris_hw.bench.iq_reader import IqReader
from tris_hw.bench.readers import Controls, PowerReader
from tris_hw.bench.spectrum_reader import SpectrumReader
from tris_hw.bench.vna_reader import VnaReader
from tris_hw.config.drivers import reads_power_only
from tris_hw.config.lab import Config
from tris_hw.errors import InputError
from tris_hw.instruments.base import IqReceiver, NetworkReceiver
from tris_hw.instruments.converter import converted_receiver
from tris_hw.tma.frame import Frame


def reader_type(config: Config) -> type[PowerReader]:
    """Tell the reader from the config alone. A plug-in that does not say is taken for an SDR."""
    if config.uses_vna:
        return VnaReader
    analyser = config.on_hardware and reads_power_only(config.settings.bench.receiver)
    return SpectrumReader if analyser else IqReader


def open_reader(bench: Controls, devices: Devices, clock: Clock) -> PowerReader:
    assert devices.receiver is not None
    receiver, offset = devices.receiver, devices.power_offset or 1.0
    if converter := devices.converters.get("receiver"):
        receiver, offset = converted_receiver(receiver, converter), offset / converter.gain
    if isinstance(receiver, IqReceiver):
        return IqReader(bench, receiver, offset, devices.shared_clock, clock)
    if isinstance(receiver, NetworkReceiver):
        return VnaReader(bench, receiver, offset)
    return SpectrumReader(bench, receiver, offset, devices.shared_clock)


def require_reader(
    config: Config, reader: type[PowerReader], needs: type[PowerReader], frame: Frame | None = None
) -> None:
    """Refuse a measurement that this type of reader cannot make, or a frame that it cannot read."""
    if not issubclass(reader, needs):
        if reader is VnaReader:
            raise InputError(
                f"{config.where_stepped()}: a network analyser reads one static pattern at a time, "
                f"and this measurement needs {needs.reads}. Use an SDR, such as a Pluto, as the "
                "receiver. On this bench, 'tris-hw deploy' gives each user's SINR."
            )
        raise InputError(
            f"{config.document.where(('bench', 'receiver'))}: an analyser gives powers only, and "
            f"this measurement needs {needs.reads}. Use an SDR, such as a Pluto, as the receiver."
        )
    # Two slots are a pattern and its complement, as in a calibration. More are a design's.
    if frame and frame.slots > 2 and not (reader.real_time or config.settings.modulation.stepped):
        raise InputError(
            f"{config.where_stepped()}: a network analyser cannot read a table while it switches. "
            "Set modulation.stepped: true, to have it shown slot by slot."
        )
