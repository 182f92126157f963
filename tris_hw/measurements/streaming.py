"""What `send` and `measure link` share: streaming packets to all users, and listening to one."""

import math
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from typing import Any

import numpy as np

from tris_hw.air.packets import PACKET_SYMBOLS, packet_shape
from tris_hw.bench.bench import Bench
from tris_hw.bench.iq_reader import IqReader
from tris_hw.controllers.base import Stream
from tris_hw.dsp.demodulation import DemodulatedPacket, demodulate
from tris_hw.dsp.qam import Constellation
from tris_hw.errors import DeviceError
from tris_hw.model.arrays import Complex
from tris_hw.model.progress import Progress
from tris_hw.model.setup import SetupError
from tris_hw.planning.channels import Channels
from tris_hw.planning.data_codebook import DataCodebook
from tris_hw.planning.plan import Plan
from tris_hw.planning.planner import make_plan, with_peak_room
from tris_hw.runs.iq import IqWriter, recording_iq
from tris_hw.runs.recorder import Recorder

NOT_HEARD = (
    "the preamble was not found, so the SINR there is below about 0 dB. "
    "Check the beam with 'tris-hw deploy', calibrate, or raise requirements.min_rate."
)
NOISE_ADVICE = (
    "An EVM holds the probe's own noise, so check that scene.noise is that in one symbol "
    "bandwidth. Then compare with 'tris-hw deploy'."
)

_PREFILL_S, _POLL_S, _LONGEST_START_S = 0.16, 0.02, 10.0
_SILENT_S, _SILENT_PACKETS = 2.0, 8  # with no first packet for both of these, listening ends


def require_users(beams: Plan | Channels) -> None:
    if not beams.setup.scene.users:
        raise SetupError("has no users to send data to. Add one.", "scene")


def plan_for_data(beams: Plan | Channels, constellation: Constellation, progress: Progress) -> Plan:
    """Give a plan's beams, or design them for those channels, with room for the symbols' peaks."""
    if not isinstance(beams, Plan):
        return make_plan(beams, progress, constellation)
    if not beams.symbol_level:
        return with_peak_room(beams, constellation.crest_factor)
    if beams.symbol_level.constellation == constellation:
        return beams
    return make_plan(beams.channels, progress, constellation)


def codebook_arrays(codebook: DataCodebook) -> dict[str, Any]:
    """Give the content of a run's codebook.npz."""
    return {
        "indices": codebook.frame.indices.astype(np.uint16),
        "symbols": codebook.symbols,
        "index_of": codebook.index_of,
        "quarter_turns": codebook.quarter_turns,
    }


@contextmanager
def streaming_packets(
    bench: Bench[Any], codebook: DataCodebook, packets: Sequence[Iterator[Complex]]
) -> Iterator[Stream]:
    """Stream each user's packets, all at once. The block begins when the data is on the air."""
    rng = np.random.default_rng([bench.config.settings.bench.seed, 21])
    joint = zip(*packets, strict=False)
    indices = (codebook.indices(np.column_stack(symbols), rng) for symbols in joint)
    with bench.streaming(codebook.for_controller, indices, codebook.plan.feed_power_w) as stream:
        start_data(stream)
        yield stream


def start_data(stream: Stream) -> None:
    """Fill the controller's buffer, and return once the data is on the air."""
    stream.wait(_PREFILL_S)
    stream.start()
    if not any(stream.wait(_POLL_S).played for _ in range(round(_LONGEST_START_S / _POLL_S))):
        raise DeviceError(
            f"the controller has played no data after {_LONGEST_START_S:g} s. Check its cable, "
            "and run 'tris-hw doctor'."
        )


class Listening:
    """One stay of the probe at a user's place, while packets stream. Close it afterwards.

    Args:
        record_as: the name under which the samples are kept, if they are.
    """

    def __init__(
        self,
        bench: Bench[IqReader],
        run: Recorder,
        stream: Stream,
        place: str,
        record_as: str | None = None,
    ) -> None:
        self._bench, self._run, self._stream, self._place = bench, run, stream, place
        self._record_as, self._heard = record_as, False
        self._samples = bench.reader.listen(stream.symbol_rate_hz)
        self._underruns = stream.status().underruns

    @property
    def elapsed_s(self) -> float:
        """The time on the bench's clock since the receiver began."""
        return self._bench.clock.now_s() - self._samples.began_s

    @property
    def underruns(self) -> int:
        """How often the controller has run out of data during this stay."""
        return self._stream.status().underruns - self._underruns

    @contextmanager
    def packets(
        self, constellation: Constellation, duration_s: float
    ) -> Iterator[Iterator[DemodulatedPacket]]:
        """Give the packets of at most so many seconds, and check the bench afterwards."""
        samples, band = self._samples, self._samples.band
        with ExitStack() as stack:
            writer = None
            if self._record_as:
                signal = samples.signal_hz, band.symbol_rate_hz
                where = self._run.folder, self._record_as, band.sample_rate_hz, samples.center_hz
                writer = stack.enter_context(recording_iq(*where, signal))
            blocks = stack.enter_context(closing(self._blocks(duration_s, writer)))
            yield map(self._noted, demodulate(blocks, band, packet_shape(constellation)))
        self._bench.confirm()
        for warning in samples.warnings:
            self._run.warn(warning)
        if self.underruns:
            self._run.warn(
                f"{self._place}: the host fell behind, so the controller ran out of data and "
                "packets were lost. Close other programs, or lower the symbol rate."
            )

    def _blocks(self, duration_s: float, writer: IqWriter | None) -> Generator[Complex, None, None]:
        band, listened = self._samples.band, 0
        silent_s = max(_SILENT_S, _SILENT_PACKETS * PACKET_SYMBOLS / band.symbol_rate_hz)
        with closing(self._samples.blocks(duration_s)) as blocks:
            for iq in blocks:
                self._stream.status()  # raises if the controller was lost
                if writer:
                    writer.write(iq)
                yield iq
                listened += len(iq)
                if not self._heard and listened > math.ceil(silent_s * band.sample_rate_hz):
                    return

    def _noted(self, packet: DemodulatedPacket) -> DemodulatedPacket:
        self._heard = True
        return packet
