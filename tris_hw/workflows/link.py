"""Independent payloads to all users at once, with the sensing stream on."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tris_hw.bench.bench import Bench
from tris_hw.dsp.demodulation import demodulate
from tris_hw.dsp.qam import CONSTELLATIONS, Constellation
from tris_hw.errors import InputError, TrisError
from tris_hw.model.arrays import Complex, Ints
from tris_hw.model.decibels import to_db
from tris_hw.report.run import publish_report
from tris_hw.runs.folder import RunFolder
from tris_hw.runs.iq import publish_iq
from tris_hw.tma import harmonic
from tris_hw.tma.frame import Frame
from tris_hw.workflows.channels import Channels
from tris_hw.workflows.design import modulate
from tris_hw.workflows.plan import Plan
from tris_hw.workflows.planning import make_plan
from tris_hw.workflows.session import Session

_PREAMBLE = 32
_LEAST_SYMBOLS = 16
_USUAL_SYMBOLS = 480
_NOT_HEARD = (
    "the preamble was not found, so the SINR there is below about 0 dB. "
    "Check the beam with 'tris-hw deploy', calibrate, or raise requirements.min_rate."
)


@dataclass(frozen=True, eq=False)
class Link:
    """Each list has an entry for each user, which is None for one that was not heard."""

    run_dir: Path
    simulated: bool
    bit_errors: list[int | None]
    evm_db: list[float | None]
    predicted_evm_db: list[float]
    summary: dict[str, Any]
    """The content of result.json."""


def measure_link(
    session: Session, channels: Channels, modulation: str, symbols: int | None, out: Path | None
) -> Link:
    lab = session.config.lab
    name = str(modulation).lower().replace("-", "")
    if name not in CONSTELLATIONS:
        raise InputError(f"{modulation!r} is not a modulation here. Use qpsk or 16qam.")
    constellation, symbols = CONSTELLATIONS[name], _payload_length(session, symbols)
    plan = make_plan(channels, session.progress, constellation.crest_factor)
    users = dict(list(lab.places.items())[: len(lab.scene.users)])

    rng = np.random.default_rng([lab.bench.seed, symbols])
    words = rng.integers(2**constellation.bits, size=(symbols, len(users)))
    # Preambles and sensing streams are QPSK, which never passes the peak limit.
    sent = rng.choice(CONSTELLATIONS["qpsk"].points, (_PREAMBLE + symbols, len(plan.streams)))
    sent[_PREAMBLE:, : len(users)] = constellation.points[words]
    frame = modulate(channels, sent @ plan.weights.T)

    received = np.full(words.shape, np.nan, dtype=complex)
    with (
        session.new_run("measure link", out, channels.calibration) as run,
        session.bench(run) as bench,
    ):
        run.publish_arrays("plan", plan.arrays() | {"indices": frame.indices.astype(np.uint8)})
        places, warnings = bench.places_for_iq(users)
        with bench.transmitting(frame, plan.feed_power_w):
            for k, user in enumerate(users):
                session.progress("Receiving", k, len(users))
                if user in places:
                    bench.go_to(places[user])
                    preamble = sent[:_PREAMBLE, k]
                    payload = _receive(bench, run, user, frame, preamble, constellation)
                    run.log({"place": user, "received": payload})
                    if payload is None:
                        warnings.append(f"{user}: {_NOT_HEARD}")
                    else:
                        received[:, k] = payload
        bench.rest()
        if np.isnan(received).all():
            raise TrisError("\n".join(warnings))
        predicted = _predicted_evm_db(plan, frame, sent)
        bit_errors, evm_db = _scores(words, received, constellation)
        summary = {
            "simulated": bench.simulated,
            "run_dir": str(run.path),
            "modulation": name,
            "symbol_rate_hz": lab.modulation.symbol_rate_hz,
            "bits": symbols * constellation.bits,
            "bit_errors": bit_errors,
            "evm_db": evm_db,
            "predicted_evm_db": predicted,
            "warnings": channels.warnings() + warnings,
        }
        run.publish_arrays(
            "link", {"words": words, "points": constellation.points, "received": received}
        )
        run.publish_result(summary)
        publish_report(run)
        return Link(run.path, bench.simulated, bit_errors, evm_db, predicted, summary)


def _payload_length(session: Session, symbols: int | None) -> int:
    config = session.config
    slots = config.lab.modulation.slots
    if symbols is None:
        room = config.capabilities.max_slots // slots - _PREAMBLE
        symbols = max(min(_USUAL_SYMBOLS, room), _LEAST_SYMBOLS)
    if not isinstance(symbols, int | np.integer):
        raise InputError(f"symbols is {symbols!r}. Give a whole number.")
    if symbols < _LEAST_SYMBOLS:
        raise InputError(
            f"{symbols} symbols are too few for an EVM. Send {_LEAST_SYMBOLS} or more."
        )
    with config.blame("surface", "map"):
        config.capabilities.require(
            (_PREAMBLE + symbols) * slots, config.lab.modulation.slot_rate_hz
        )
    return symbols


def _receive(
    bench: Bench,
    run: RunFolder,
    user: str,
    frame: Frame,
    preamble: Complex,
    constellation: Constellation,
) -> Complex | None:
    spacing_hz = bench.as_played(frame).line_spacing_hz
    capture = bench.require_iq().capture(2.1 / spacing_hz)
    bench.confirm_playing()
    publish_iq(run, user, capture)
    return demodulate(
        capture,
        frame.periods * spacing_hz,
        frame.symbols * spacing_hz,
        preamble,
        frame.symbols,
        constellation,
    )


def _scores(
    words: Ints, received: Complex, constellation: Constellation
) -> tuple[list[int | None], list[float | None]]:
    """Bit errors, and EVM against what was really sent."""
    heard = ~np.isnan(received[0])
    wrong = np.bitwise_count(constellation.decide(received) ^ words).sum(axis=0)
    error = np.mean(np.abs(received - constellation.points[words]) ** 2, axis=0)
    return (
        [int(count) if ok else None for count, ok in zip(wrong, heard, strict=True)],
        [to_db(power) if ok else None for power, ok in zip(error, heard, strict=True)],
    )


def _predicted_evm_db(plan: Plan, frame: Frame, sent: Complex) -> list[float]:
    """One over each user's SINR, with the other streams and this table's quantisation in it."""
    channels, lab = plan.channels, plan.channels.config.lab
    transfers = channels.transfers(user.place for user in lab.scene.users)
    field = np.sqrt(plan.feed_power_w) * harmonic(channels.states[frame.indices]) @ transfers.T
    own = sent[:, : len(transfers)]
    gain = np.sum(own.conj() * field, axis=0) / np.sum(np.abs(own) ** 2, axis=0)
    disturbance_w = np.mean(np.abs(field - gain * own) ** 2, axis=0) + lab.scene.noise_w
    return [to_db(ratio) for ratio in disturbance_w / np.abs(gain) ** 2]
