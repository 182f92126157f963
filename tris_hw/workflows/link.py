"""Independent payloads to all users at once, with the sensing stream on."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from tris_hw.bench.bench import Bench
from tris_hw.bench.sampler import longest_capture_s
from tris_hw.bench.stepped import require_live
from tris_hw.dsp.demodulation import demodulate
from tris_hw.dsp.qam import CONSTELLATIONS, Constellation
from tris_hw.errors import InputError, TrisError
from tris_hw.model.arrays import Complex, Ints
from tris_hw.model.capabilities import LEAST_PAYLOAD
from tris_hw.model.decibels import to_db
from tris_hw.model.setup import Setup, SetupError, faults_of
from tris_hw.planning.channels import Channels
from tris_hw.planning.plan import Plan
from tris_hw.planning.planner import make_plan, with_peak_room
from tris_hw.planning.tables import modulate
from tris_hw.planning.verdict import disagreement_warning
from tris_hw.results.link import Link
from tris_hw.results.publishing import publish
from tris_hw.runs.folder import RunFolder
from tris_hw.runs.iq import publish_iq
from tris_hw.tma import harmonic
from tris_hw.tma.frame import Frame
from tris_hw.workflows.session import Session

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


def measure_link(
    session: Session, beams: Plan | Channels, modulation: str, symbols: int | None, out: Path | None
) -> Link:
    """With the beams of a plan, or with the optimiser's for those channels."""
    require_live(session.config)
    setup, name = beams.setup, str(modulation).lower().replace("-", "")
    if name not in CONSTELLATIONS:
        raise InputError(f"{modulation!r} is not a modulation here. Use qpsk or 16qam.")
    constellation, symbols = CONSTELLATIONS[name], _payload_length(setup, symbols)
    if not setup.scene.users:
        raise SetupError("has no users to send data to. Add one.", "scene")
    if isinstance(beams, Plan):
        plan = with_peak_room(beams, constellation.crest_factor)
    else:
        plan = make_plan(beams, session.progress, constellation.crest_factor)
    users = {user.name: user.place for user in setup.scene.users}

    rng = np.random.default_rng([session.config.settings.bench.seed, symbols])
    words = rng.integers(2**constellation.bits, size=(symbols, len(users)))
    # Preambles and sensing streams are QPSK, which never passes the peak limit.
    sent = rng.choice(CONSTELLATIONS["qpsk"].points, (_PREAMBLE + symbols, len(plan.streams)))
    sent[_PREAMBLE:, : len(users)] = constellation.points[words]
    frame = modulate(plan.channels, sent @ plan.weights.T)

    received = np.full(words.shape, np.nan, dtype=complex)
    with (
        session.new_run(Link.command, out, replace(plan, frame=frame)) as run,
        session.bench(run) as bench,
    ):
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
        run.publish_arrays(
            "link", {"words": words, "points": constellation.points, "received": received}
        )
        predicted = _predicted_evm_db(plan, frame, sent)
        bit_errors, evm_db = _scores(words, received, constellation)
        evms = zip(users, predicted, evm_db, strict=True)
        link = Link(
            run=run.record(),
            simulated=bench.simulated,
            modulation=name,
            symbol_rate_hz=setup.modulation.symbol_rate_hz,
            bits=symbols * constellation.bits,
            bit_errors=bit_errors,
            evm_db=evm_db,
            predicted_evm_db=predicted,
            warnings=plan.warnings
            + warnings
            + disagreement_warning({f"{user} EVM": (p, m) for user, p, m in evms}, _NOISE_STEP),
        )
        return publish(run, link)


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


def _receive(
    bench: Bench,
    run: RunFolder,
    user: str,
    frame: Frame,
    preamble: Complex,
    constellation: Constellation,
) -> Complex | None:
    spacing_hz = bench.as_played(frame).line_spacing_hz
    capture = bench.require_iq().capture(_FRAMES_A_CAPTURE / spacing_hz)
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
    channels, scene = plan.channels, plan.setup.scene
    transfers = channels.transfers(user.place for user in scene.users)
    field = np.sqrt(plan.feed_power_w) * harmonic(channels.states[frame.indices]) @ transfers.T
    own = sent[:, : len(transfers)]
    gain = np.sum(own.conj() * field, axis=0) / np.sum(np.abs(own) ** 2, axis=0)
    disturbance_w = np.mean(np.abs(field - gain * own) ** 2, axis=0) + scene.noise_w
    return [to_db(ratio) for ratio in disturbance_w / np.abs(gain) ** 2]
