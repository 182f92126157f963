"""A user's own receiver: files from a recording, or live from an SDR, with no sender attached."""

import math
from collections.abc import Iterable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

from tris_hw.air.assembler import Assembler, ReceivedFile
from tris_hw.air.packets import packet_shape
from tris_hw.air.receiver import FileReceiver
from tris_hw.bench.clock import WallClock
from tris_hw.bench.readers import CARRIER_TOLERANCE
from tris_hw.bench.sample_stream import SampleStream
from tris_hw.config.bench_schema import BenchSection
from tris_hw.config.drivers import lock_name, open_receiver, radio_driver
from tris_hw.config.lab import Config
from tris_hw.dsp.demodulation import SignalBand, demodulate
from tris_hw.errors import InputError
from tris_hw.instruments.base import IqReceiver
from tris_hw.instruments.converter import converted_receiver
from tris_hw.locks import exclusive
from tris_hw.model.arrays import Complex
from tris_hw.model.progress import Progress
from tris_hw.runs.iq import SIGNAL_FREQUENCY_KEY, SYMBOL_RATE_KEY, Recording

_SAMPLES_A_SYMBOL = (4, 20_000)


@dataclass(frozen=True)
class Reception:
    """What `tris-hw receive` heard. The fields are the keys of its JSON."""

    files: list[ReceivedFile]
    complete: bool
    """Whether a file was heard, and every file that was heard has been written."""
    modulation: str | None
    evm_db: float | None
    packets: int
    packet_errors: int
    frequency_error_hz: float | None
    simulated: bool
    warnings: list[str]


@dataclass(frozen=True)
class Listener:
    """Receives into the folder `out`. The frequency and the symbol rate override the source's."""

    out: Path
    most_bytes: int
    signal_hz: float | None
    symbol_rate_hz: float | None
    progress: Progress

    def from_recording(self, path: Path) -> Reception:
        """Read the whole recording, and write every file in it."""
        recording = Recording(path)
        signal_hz = recording.signal_hz if self.signal_hz is None else self.signal_hz
        symbol_rate_hz = self.symbol_rate_hz or recording.symbol_rate_hz
        if signal_hz is None or not symbol_rate_hz:
            raise InputError(
                f"{path}: does not say where the signal is ({SIGNAL_FREQUENCY_KEY} and "
                f"{SYMBOL_RATE_KEY}), as one from 'tris-hw send --save-iq' does. Give --frequency, "
                "which is the carrier plus modulation.frequency, and --symbol-rate."
            )
        rate_hz, center_hz = recording.sample_rate_hz, recording.center_hz or 0.0
        room_hz = rate_hz / 2 - abs(signal_hz - center_hz) - symbol_rate_hz
        _require_samples_a_symbol(rate_hz, symbol_rate_hz)
        if room_hz < 0:
            raise InputError(
                f"{path}: covers {center_hz - rate_hz / 2:,.0f} to {center_hz + rate_hz / 2:,.0f} "
                f"Hz, which does not hold a signal at {signal_hz:,.0f} Hz. Check --frequency, and "
                "the recording's core:frequency."
            )
        # A recording that was mixed down to 0 Hz no longer tells how far the clocks may be apart.
        search_hz = CARRIER_TOLERANCE * signal_hz if center_hz else math.inf
        search_hz = min(search_hz, rate_hz / 2)
        band = SignalBand(rate_hz, symbol_rate_hz, signal_hz - center_hz, search_hz)
        return self._receive(recording.blocks(), band, recording.simulated, stop_at_first=False)

    def from_lab(self, config: Config, uri: str | None, duration_s: float) -> Reception:
        """Listen with the config's receiver, or with the Pluto at `uri`, until a file is whole."""
        modulation = config.setup.modulation
        signal_hz = self.signal_hz or config.settings.carrier_hz + modulation.frequency_hz
        symbol_rate_hz = self.symbol_rate_hz or modulation.symbol_rate_hz
        if not (uri or config.on_hardware):
            raise InputError(
                f"{config.document.where(('bench', 'backend'))}: nothing transmits on a simulated "
                "bench of its own. Name a recording from 'tris-hw send --save-iq', or a radio "
                "with --uri or bench.receiver."
            )
        source = uri or config.settings.bench
        return self.from_radio(source, signal_hz, symbol_rate_hz, duration_s)

    def from_radio(
        self, source: str | BenchSection, signal_hz: float, symbol_rate_hz: float, duration_s: float
    ) -> Reception:
        """Open only the receiver, so that the feed and the surface stay another program's."""
        with ExitStack() as stack:
            receiver = _open(source, stack)
            stream = SampleStream(
                receiver, signal_hz, symbol_rate_hz, CARRIER_TOLERANCE * signal_hz, WallClock()
            )
            _require_samples_a_symbol(stream.band.sample_rate_hz, symbol_rate_hz)
            blocks = stack.enter_context(closing(stream.blocks(duration_s)))
            reception = self._receive(blocks, stream.band, receiver.simulated, stop_at_first=True)
            reception.warnings.extend(stream.warnings)
            return reception

    def _receive(
        self, blocks: Iterable[Complex], band: SignalBand, simulated: bool, *, stop_at_first: bool
    ) -> Reception:
        stopped = []
        with Assembler(self.out, self.most_bytes) as assembler:
            receiver = FileReceiver(assembler)
            try:
                for packet in demodulate(blocks, band, packet_shape()):
                    written = receiver.add(packet)
                    self.progress("Packets received", receiver.good_packets, None)
                    if written and stop_at_first:
                        break
            except KeyboardInterrupt:  # the way to stop listening, so what is missing is told
                stopped = ["Stopped by Ctrl-C."]
            files = assembler.files
        found_hz = receiver.offset_hz
        return Reception(
            files=files,
            complete=bool(files) and all(file.path for file in files),
            modulation=receiver.constellation.name if receiver.constellation else None,
            evm_db=receiver.evm_db,
            packets=receiver.good_packets + receiver.packet_errors,
            packet_errors=receiver.packet_errors,
            frequency_error_hz=None if found_hz is None else found_hz - band.offset_hz,
            simulated=simulated,
            warnings=receiver.warnings + stopped,
        )


def _open(source: str | BenchSection, stack: ExitStack) -> IqReceiver:
    address = source if isinstance(source, str) else source.receiver.uri or source.receiver.resource
    stack.enter_context(exclusive(lock_name(address or "")))
    if isinstance(source, str):
        # It never sends, so any full-scale power will do.
        device = radio_driver(None).connect(source, full_scale_w=1.0, timeout_s=None)
    else:
        device = open_receiver(source)
    stack.callback(device.close)
    if not isinstance(device, IqReceiver):
        raise InputError(
            "bench.receiver: an analyser gives no IQ samples. Use an SDR, such as a Pluto."
        )
    converter = None if isinstance(source, str) else source.converters.get("receiver")
    receiver = converted_receiver(device, converter) if converter else device
    assert isinstance(receiver, IqReceiver)
    return receiver


def _require_samples_a_symbol(sample_rate_hz: float, symbol_rate_hz: float) -> None:
    fewest, most = _SAMPLES_A_SYMBOL
    if not fewest <= sample_rate_hz / symbol_rate_hz <= most:
        raise InputError(
            f"{sample_rate_hz:,.0f} samples a second do not suit {symbol_rate_hz:,.6g} symbols a "
            f"second: a symbol needs {fewest} to {most:,} samples. Check --symbol-rate."
        )
