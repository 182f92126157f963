"""`measure link` sends known data to all users at once, and counts its bit errors and its EVM.

A payload that fits in the controller is looped as one table, which any controller can play, for
any number of users. A longer one is streamed as the air format's test pattern.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tris_hw.air.bit_errors import ErrorCounter, PatternCounter, pattern_packets
from tris_hw.air.packets import PACKET_SYMBOLS, PAYLOAD_SYMBOLS
from tris_hw.bench.bench import Bench
from tris_hw.bench.iq_reader import MOST_OFFSET, IqReader
from tris_hw.bench.reader_choice import reader_type, require_reader
from tris_hw.bench.sampler import longest_capture_s
from tris_hw.config.lab import Config
from tris_hw.dsp.demodulation import SignalBand, demodulate
from tris_hw.dsp.qam import QPSK, Constellation, constellation_named
from tris_hw.dsp.spectrum import Capture
from tris_hw.dsp.synchroniser import PacketShape
from tris_hw.errors import InputError, TrisError
from tris_hw.measurements.base import Measurement, require_reachable, visit
from tris_hw.measurements.streaming import (
    NOISE_ADVICE,
    NOT_HEARD,
    Listening,
    codebook_arrays,
    plan_for_data,
    require_users,
    streaming_packets,
)
from tris_hw.model.arrays import Complex, Ints
from tris_hw.model.capabilities import LEAST_PAYLOAD
from tris_hw.model.progress import Progress
from tris_hw.model.setup import Setup, SetupError, faults_of
from tris_hw.planning.channels import Channels
from tris_hw.planning.data_codebook import make_codebook, predicted_evm_db, require_codebook
from tris_hw.planning.plan import Plan
from tris_hw.planning.tables import modulate
from tris_hw.planning.verdict import disagreement_warning
from tris_hw.results.link import Link
from tris_hw.runs.folder import RunRecord
from tris_hw.runs.iq import publish_iq
from tris_hw.runs.journal import Entry
from tris_hw.runs.recorder import Recorder

_PREAMBLE = 32
_USUAL_SYMBOLS = 480
_FRAMES_A_CAPTURE = 2.1
_CLOCK_ROOM = 1.03  # a controller's divider and its clock may both make a frame longer
_CLOCK_SIGMA = 1.5e-4  # of the controller's clock, once a beacon has measured it
_SPARE_S = 3.0  # beyond twice a stream's own length, for packets that are lost
_PROGRESS_S = 0.25


@dataclass(frozen=True, eq=False)
class PayloadEntry(Entry):
    """What one user received. `words` and `received` are the first of the symbols counted."""

    kind = "payload"

    place: str
    symbols: int
    bit_errors: int
    evm_db: float | None
    words: Ints
    received: Complex | None
    lost_packets: int = 0

    @classmethod
    def of(cls, place: str, counter: ErrorCounter, lost_packets: int = 0) -> "PayloadEntry":
        evm_db, received = (
            (counter.evm_db, counter.received.round(6)) if counter.symbols else (None, None)
        )
        counts = counter.symbols, counter.bit_errors
        return cls(place, *counts, evm_db, counter.words, received, lost_packets)


def measure_link(
    config: Config,
    beams: Plan | Channels,
    modulation: str,
    symbols: int | None,
    bits: float | None,
    progress: Progress,
) -> "MeasureLink":
    """Choose the kind of link, with the beams of a plan or the optimiser's for those channels."""
    require_reader(config, reader_type(config), IqReader)  # before a design is made in vain
    setup, constellation = beams.setup, constellation_named(modulation)
    asked = _symbols_asked(symbols, bits, constellation)
    symbols = asked or max(min(_USUAL_SYMBOLS, *_table_room(setup)), LEAST_PAYLOAD)
    streamed = bool(asked and setup.controller.stream_bit_s) and symbols > min(_table_room(setup))
    if not streamed:
        _require_table(setup, symbols)
    require_users(beams)
    if streamed:
        try:
            require_codebook(setup, constellation)
        except SetupError as error:
            room = min(_table_room(setup))
            without = f" Without streaming, a table holds {room:,} symbols." * (
                room >= LEAST_PAYLOAD
            )
            raise SetupError(f"{error}{without}", error.part) from None
    plan = plan_for_data(beams, constellation, progress)
    if streamed:
        return StreamedLink(plan, constellation, symbols)
    return LoopedLink(plan, constellation, symbols, config.settings.bench.seed)


class MeasureLink(Measurement[IqReader, Link]):
    """Works out the result from each user's counts, however those were acquired."""

    result, needs = Link, IqReader
    plan: Plan
    streamed: bool
    _predicted_evm_db: list[float]

    def __init__(self, plan: Plan, constellation: Constellation, symbols: int) -> None:
        self.plan, self._constellation, self._symbols = plan, constellation, int(symbols)
        self._users = {user.name: user.place for user in plan.setup.scene.users}

    def flags(self) -> dict[str, Any]:
        own = {"modulation": self._constellation.name, "symbols": self._symbols}
        return own | super().flags()

    def analyse(self, record: RunRecord) -> Link:
        warnings, bits = record.warnings, self._constellation.bits
        heard: dict[str, PayloadEntry] = {}
        for entry in PayloadEntry.among(record.journal):
            warnings += [f"{entry.place}: {warning}" for warning in self._warnings(entry)]
            heard |= {entry.place: entry} if entry.symbols else {}
        if not heard:
            raise TrisError("\n".join(warnings))
        kept = min(len(entry.words) for entry in heard.values())
        words = np.zeros((kept, len(self._users)), dtype=int)
        received = np.full(words.shape, np.nan, dtype=complex)
        entries = [heard.get(user) for user in self._users]
        for k, each in enumerate(entries):
            if each and each.received is not None:
                words[:, k], received[:, k] = each.words[:kept], each.received[:kept]

        evm_db = [each.evm_db if each else None for each in entries]
        evms = zip(self._users, self._predicted_evm_db, evm_db, strict=True)
        warnings += disagreement_warning({f"{u} EVM": (p, m) for u, p, m in evms}, NOISE_ADVICE)
        arrays = {"words": words, "points": self._constellation.points, "received": received}
        return Link(
            run=record.with_arrays(link=arrays),
            simulated=record.manifest["simulated"],
            modulation=self._constellation.name,
            symbol_rate_hz=self.plan.setup.modulation.symbol_rate_hz,
            bits=self._symbols * bits,
            bit_errors=[each.bit_errors if each else None for each in entries],
            evm_db=evm_db,
            predicted_evm_db=self._predicted_evm_db,
            streamed=self.streamed,
            bits_received=[each.symbols * bits if each else None for each in entries],
            lost_packets=[each.lost_packets if each else None for each in entries],
            warnings=self.plan.warnings + warnings,
        )

    def _warnings(self, entry: PayloadEntry) -> list[str]:
        if not entry.symbols:
            return [_NEVER_IN_SYNC if entry.lost_packets else NOT_HEARD]
        found, bits = [], self._constellation.bits
        if entry.lost_packets:
            found.append(
                "packets that were missed or lost synchronisation are left out of the BER, and "
                f"there were {entry.lost_packets}. Look for fades, or for a host that is too busy."
            )
        if entry.symbols < self._symbols:
            found.append(
                f"only {entry.symbols * bits:,} of {self._symbols * bits:,} bits were received in "
                "twice the time that they take. The BER is that of those."
            )
        return found


_NEVER_IN_SYNC = (
    "preambles were found, but no packet of this user kept its synchronisation. The SINR there is "
    "too low for this modulation. Use a smaller constellation, or calibrate."
)


class StreamedLink(MeasureLink):
    """Streams the test pattern until each user's place has had enough of it."""

    streamed = True

    def __init__(self, plan: Plan, constellation: Constellation, symbols: int) -> None:
        super().__init__(plan, constellation, symbols)
        self._codebook = codebook = make_codebook(plan, constellation)
        self._predicted_evm_db = predicted_evm_db(plan, codebook.frame, codebook.symbols)

    def predictions(self) -> dict[str, Mapping[str, Any]]:
        return super().predictions() | {"codebook": codebook_arrays(self._codebook)}

    def acquire(self, bench: Bench[IqReader], run: Recorder) -> None:
        require_reachable(bench, self._users)
        constellation, numbers = self._constellation, {u: k for k, u in enumerate(self._users, 1)}
        patterns = [pattern_packets(constellation, number) for number in numbers.values()]
        with streaming_packets(bench, self._codebook, patterns) as stream:
            symbols = (self._symbols / PAYLOAD_SYMBOLS + 3) * PACKET_SYMBOLS
            limit_s = 2 * symbols / stream.symbol_rate_hz + _SPARE_S
            for user, _ in visit(bench, run, "Receiving", self._users):
                counter, shown_s = PatternCounter(constellation, numbers[user], self._symbols), 0.0
                with Listening(bench, run, stream, user).packets(constellation, limit_s) as packets:
                    for packet in packets:
                        counter.add(packet)
                        if counter.is_done:
                            break
                        if packet.end_s > shown_s + _PROGRESS_S:
                            shown_s = packet.end_s
                            run.progress(f"Symbols at {user}", counter.symbols, self._symbols)
                run.record(PayloadEntry.of(user, counter, counter.lost_packets))


class LoopedLink(MeasureLink):
    """Plays one frame of a preamble and a payload in a loop, and demodulates a checked capture."""

    streamed = False

    def __init__(self, plan: Plan, constellation: Constellation, symbols: int, seed: int) -> None:
        super().__init__(plan, constellation, symbols)
        rng = np.random.default_rng([seed, symbols])
        self._words = rng.integers(2**constellation.bits, size=(symbols, len(self._users)))
        # Preambles and sensing streams are QPSK, which never passes the peak limit.
        self._sent = sent = rng.choice(QPSK.points, (_PREAMBLE + symbols, len(plan.streams)))
        sent[_PREAMBLE:, : len(self._users)] = constellation.points[self._words]
        self.plan = replace(plan, frame=modulate(plan.channels, plan.precode(sent)))
        self._predicted_evm_db = predicted_evm_db(plan, self.plan.frame, sent)

    def acquire(self, bench: Bench[IqReader], run: Recorder) -> None:
        frame, constellation = self.plan.frame, self._constellation
        require_reachable(bench, self._users)
        with bench.transmitting(frame, self.plan.feed_power_w):
            spacing_hz = bench.as_played(frame).line_spacing_hz
            for user, _ in visit(bench, run, "Receiving", self._users):
                capture = bench.reader.capture(_FRAMES_A_CAPTURE / spacing_hz)
                band, k = self._band(capture, spacing_hz), self.plan.setup.scene.row(user)
                signal = capture.carrier_hz + frame.periods * spacing_hz, band.symbol_rate_hz
                publish_iq(run.folder, user, capture, signal)
                preamble = self._sent[:_PREAMBLE, k]
                shape = PacketShape(preamble, 0, self._symbols, lambda _: (constellation, 1.0))
                counter = ErrorCounter(constellation, self._symbols)
                if packet := next(demodulate([capture.iq], band, shape), None):
                    counter.count(self._words[:, k], packet.payload)
                run.record(PayloadEntry.of(user, counter))
        bench.rest()

    def _band(self, capture: Capture, nominal_spacing_hz: float) -> SignalBand:
        frame, spacing_hz = self.plan.frame, nominal_spacing_hz * capture.controller_clock
        carrier_hz = capture.carrier_hz - capture.drift_hz_s * capture.duration_s / 2
        return SignalBand(
            capture.sample_rate_hz,
            symbol_rate_hz=frame.symbols * spacing_hz,
            offset_hz=carrier_hz + frame.periods * spacing_hz - capture.center_hz,
            search_hz=MOST_OFFSET * frame.symbols * spacing_hz,
            drift_hz_s=capture.drift_hz_s,
            clock_sigma=_CLOCK_SIGMA,
        )


def _symbols_asked(
    symbols: int | None, bits: float | None, constellation: Constellation
) -> int | None:
    if symbols is not None and bits is not None:
        raise InputError("both symbols and bits are given. Give one of them.")
    if bits is not None:
        if not (isinstance(bits, int | float | np.integer) and float(bits).is_integer()):
            raise InputError(f"bits is {bits!r}. Give a whole number.")
        symbols = -(-int(bits) // constellation.bits)
    if symbols is not None and not isinstance(symbols, int | np.integer):
        raise InputError(f"symbols is {symbols!r}. Give a whole number.")
    if symbols is not None and symbols < LEAST_PAYLOAD:
        raise InputError(
            f"{symbols} symbols are too few for an EVM. Send {LEAST_PAYLOAD} or more, which is "
            f"{LEAST_PAYLOAD * constellation.bits} bits."
        )
    return symbols


def _table_room(setup: Setup) -> tuple[int, int]:
    """Give the longest payloads that the controller holds, and that one capture holds."""
    modulation = setup.modulation
    frame_s = longest_capture_s(modulation.frequency_hz) / _FRAMES_A_CAPTURE / _CLOCK_ROOM
    held = setup.controller.max_slots // modulation.slots
    return held - _PREAMBLE, int(frame_s * modulation.symbol_rate_hz) - _PREAMBLE


def _require_table(setup: Setup, symbols: int) -> None:
    modulation, sent, (_, receivable) = setup.modulation, _PREAMBLE + symbols, _table_room(setup)
    with faults_of("board"):
        setup.controller.require(sent * modulation.slots, modulation.slot_rate_hz, sent, symbols)
    if symbols > receivable:
        raise InputError(
            f"{symbols} symbols at {modulation.symbol_rate_hz:,.0f} a second last too long for one "
            f"capture, which has room for {max(receivable, 0)}. Send fewer, raise "
            "modulation.frequency, or lower modulation.periods_per_symbol."
        )
