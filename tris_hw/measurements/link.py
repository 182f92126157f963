"""`measure link` sends independent payloads to all users at once, with the sensing stream on."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tris_hw.analysis.link import link_scores, predicted_evm_db
from tris_hw.bench.bench import Bench
from tris_hw.bench.iq_reader import IqReader
from tris_hw.bench.reader_choice import reader_type, require_reader
from tris_hw.bench.sampler import longest_capture_s
from tris_hw.config.lab import Config
from tris_hw.dsp.demodulation import demodulate
from tris_hw.dsp.qam import CONSTELLATIONS
from tris_hw.errors import InputError, TrisError
from tris_hw.measurements.base import Measurement, require_reachable, visit
from tris_hw.model.arrays import Complex
from tris_hw.model.capabilities import LEAST_PAYLOAD
from tris_hw.model.progress import Progress
from tris_hw.model.setup import Setup, SetupError, faults_of
from tris_hw.planning.channels import Channels
from tris_hw.planning.plan import Plan
from tris_hw.planning.planner import make_plan, with_peak_room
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
_NOISE_STEP = (
    "An EVM holds the probe's own noise, so check that scene.noise is that in one symbol "
    "bandwidth. Then compare with 'tris-hw deploy'."
)
_NOT_HEARD = (
    "the preamble was not found, so the SINR there is below about 0 dB. "
    "Check the beam with 'tris-hw deploy', calibrate, or raise requirements.min_rate."
)


@dataclass(frozen=True, eq=False)
class PayloadEntry(Entry):
    """The symbols that one user received; None if the preamble was not found."""

    kind = "payload"

    place: str
    received: Complex | None


class MeasureLink(Measurement[IqReader, Link]):
    """Sends with the beams of a plan, or with the optimiser's for those channels."""

    result, needs = Link, IqReader
    plan: Plan

    def __init__(
        self,
        config: Config,
        beams: Plan | Channels,
        modulation: str,
        symbols: int | None,
        progress: Progress,
    ) -> None:
        require_reader(config, reader_type(config), IqReader)  # before a design is made in vain
        setup, name = beams.setup, str(modulation).lower().replace("-", "")
        if name not in CONSTELLATIONS:
            raise InputError(f"{modulation!r} is not a modulation here. Use qpsk or 16qam.")
        constellation, symbols = CONSTELLATIONS[name], _payload_length(setup, symbols)
        if not setup.scene.users:
            raise SetupError("has no users to send data to. Add one.", "scene")
        if isinstance(beams, Plan):
            plan = with_peak_room(beams, constellation.crest_factor)
        else:
            plan = make_plan(beams, progress, constellation.crest_factor)
        self._users = {user.name: user.place for user in setup.scene.users}

        rng = np.random.default_rng([config.settings.bench.seed, symbols])
        words = rng.integers(2**constellation.bits, size=(symbols, len(self._users)))
        # Preambles and sensing streams are QPSK, which never passes the peak limit.
        sent = rng.choice(CONSTELLATIONS["qpsk"].points, (_PREAMBLE + symbols, len(plan.streams)))
        sent[_PREAMBLE:, : len(self._users)] = constellation.points[words]
        self.plan = replace(plan, frame=modulate(plan.channels, sent @ plan.weights.T))
        self._modulation, self._words, self._sent = name, words, sent

    def flags(self) -> dict[str, Any]:
        return {"modulation": self._modulation, "symbols": len(self._words)} | super().flags()

    def acquire(self, bench: Bench[IqReader], run: Recorder) -> None:
        frame = self.plan.frame
        require_reachable(bench, self._users)
        with bench.transmitting(frame, self.plan.feed_power_w):
            spacing_hz = bench.as_played(frame).line_spacing_hz
            for user, _ in visit(bench, run, "Receiving", self._users):
                capture = bench.reader.capture(_FRAMES_A_CAPTURE / spacing_hz)
                publish_iq(run.folder, user, capture)
                payload = demodulate(
                    capture,
                    frame.periods * spacing_hz,
                    frame.symbols * spacing_hz,
                    self._sent[:_PREAMBLE, self.plan.setup.scene.row(user)],
                    frame.symbols,
                    CONSTELLATIONS[self._modulation],
                )
                run.record(PayloadEntry(user, payload))
        bench.rest()

    def analyse(self, record: RunRecord) -> Link:
        setup, constellation = self.plan.setup, CONSTELLATIONS[self._modulation]
        received, warnings = np.full(self._words.shape, np.nan, dtype=complex), record.warnings
        for entry in PayloadEntry.among(record.journal):
            if entry.received is None:
                warnings.append(f"{entry.place}: {_NOT_HEARD}")
            else:
                received[:, setup.scene.row(entry.place)] = entry.received
        if np.isnan(received).all():
            raise TrisError("\n".join(warnings))
        predicted = predicted_evm_db(self.plan, self._sent)
        bit_errors, evm_db = link_scores(self._words, received, constellation)
        evms = zip(self._users, predicted, evm_db, strict=True)
        warnings += disagreement_warning({f"{u} EVM": (p, m) for u, p, m in evms}, _NOISE_STEP)
        arrays = {"words": self._words, "points": constellation.points, "received": received}
        return Link(
            run=record.with_arrays(link=arrays),
            simulated=record.manifest["simulated"],
            modulation=self._modulation,
            symbol_rate_hz=setup.modulation.symbol_rate_hz,
            bits=len(self._words) * constellation.bits,
            bit_errors=bit_errors,
            evm_db=evm_db,
            predicted_evm_db=predicted,
            warnings=self.plan.warnings + warnings,
        )


def _payload_length(setup: Setup, symbols: int | None) -> int:
    slots, symbol_rate_hz = setup.modulation.slots, setup.modulation.symbol_rate_hz
    frame_s = longest_capture_s(setup.modulation.frequency_hz) / _FRAMES_A_CAPTURE / _CLOCK_ROOM
    receivable = int(frame_s * symbol_rate_hz) - _PREAMBLE
    if symbols is None:
        room = setup.controller.max_slots // slots - _PREAMBLE
        symbols = max(min(_USUAL_SYMBOLS, room, receivable), LEAST_PAYLOAD)
    if not isinstance(symbols, int | np.integer):
        raise InputError(f"symbols is {symbols!r}. Give a whole number.")
    if symbols < LEAST_PAYLOAD:
        raise InputError(f"{symbols} symbols are too few for an EVM. Send {LEAST_PAYLOAD} or more.")
    with faults_of("board"):
        sent = _PREAMBLE + symbols
        setup.controller.require(sent * slots, setup.modulation.slot_rate_hz, sent, symbols)
    if symbols > receivable:
        raise InputError(
            f"{symbols} symbols at {symbol_rate_hz:,.0f} a second last too long for one capture, "
            f"which has room for {max(receivable, 0)}. Send fewer, raise modulation.frequency, "
            "or lower modulation.periods_per_symbol."
        )
    return symbols
