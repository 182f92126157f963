"""Measuring the channel from every unit to each user and the target."""

import math
from dataclasses import astuple
from pathlib import Path

import numpy as np

from tris_hw.bench.bench import Bench
from tris_hw.dsp.diagnosis import Diagnosis, diagnose
from tris_hw.dsp.sounding import CodeFitter, aligning_phase
from tris_hw.errors import TrisError
from tris_hw.model.arrays import Complex, Real
from tris_hw.model.board import FirmwareMap
from tris_hw.model.scene import Place
from tris_hw.model.setup import faults_of
from tris_hw.planning.channels import Channels
from tris_hw.results.calibration import Calibration, PlaceRadius
from tris_hw.results.publishing import publish
from tris_hw.runs.files import columns_csv
from tris_hw.runs.folder import RunFolder
from tris_hw.runs.iq import publish_iq
from tris_hw.tma.codes import LEAST_SLOTS, CodeFrame, code_frames
from tris_hw.workflows.session import Session

_LEAST_EXPLAINED = 0.6  # noise alone fills under a third of the lines' dimensions
_LOST = (
    "the units' codes are lost in what was received. Check that the surface switches and the probe "
    "faces it, raise feed.max_power, and lock a separate generator to the receiver's clock."
)
_BRISK_HZ = 50e3  # slower codes would need long captures


def calibrate(session: Session, out: Path | None) -> Calibration:
    setup = session.config.setup
    board, capabilities, model = setup.board, setup.controller, Channels(setup)
    with faults_of("board"):
        capabilities.require(LEAST_SLOTS, 0.0)
    fastest_slots_hz = min(capabilities.max_slot_rate_hz, 1 / max(board.min_dwell_s, 1e-12))
    codes = code_frames(
        board,
        model.states,
        np.abs(model.illumination),
        max(setup.modulation.frequency_hz, min(_BRISK_HZ, fastest_slots_hz / 4)),
        capabilities.max_slots,
    )
    fitters = [CodeFitter(code.signatures(model.states), code.orders) for code in codes]
    with session.new_run(Calibration.command, out) as run, session.bench(run) as bench:
        places, warnings = bench.places_for_iq(setup.scene.places)
        soundings: dict[str, tuple[Complex, Real]] = {}
        with bench.transmitting(codes[0].frame, setup.horn.max_power_w):
            for done, (name, place) in enumerate(places.items()):
                session.progress("Calibrating", done, len(places))
                bench.go_to(place)
                if sounding := _sound(bench, run, name, codes, fitters):
                    soundings[name] = sounding
                else:
                    warnings.append(f"{name} was not calibrated: {_LOST}")
        bench.rest()
        if not soundings:
            raise TrisError(f"no place could be calibrated: {_LOST}")
        places = {name: places[name] for name in soundings}
        transfers, variances = (np.array(part) for part in zip(*soundings.values(), strict=True))
        found = diagnose(transfers, variances, model.transfers(places.values()), bench.absolute)
        level_error = math.sqrt(session.config.lab.bench.receiver.power_uncertainty) - 1
        return _conclude(run, board, places, found, level_error, warnings)


def _sound(
    bench: Bench, run: RunFolder, name: str, codes: list[CodeFrame], fitters: list[CodeFitter]
) -> tuple[Complex, Real] | None:
    """(pins, N) transfers through each pin, on the first frame's phase, and their variances."""
    pins = sorted({code.pin for code in codes})
    shape = len(pins), codes[0].frame.indices.shape[2]
    total, weight = np.zeros(shape, dtype=complex), np.zeros(shape)
    for at, (code, fitter) in enumerate(zip(codes, fitters, strict=True)):
        bench.play(code.frame)
        spacing_hz = bench.as_played(code.frame).line_spacing_hz
        lines, capture = bench.require_iq().read_comb(spacing_hz, code.orders)
        bench.confirm_playing()
        publish_iq(run, f"{name} frame {at + 1}", capture)
        fit = fitter.fit(lines / math.sqrt(bench.feed_power_w))
        if fit.explained < _LEAST_EXPLAINED:
            return None
        so_far = total.sum(axis=0)[code.units]
        transfer = fit.transfer * aligning_phase(fit.transfer, so_far)
        total[pins.index(code.pin), code.units] += transfer / fit.variance
        weight[pins.index(code.pin), code.units] += 1 / fit.variance
        run.log({"place": name, "pin": code.pin, "units": code.units, "transfer": transfer})
    return np.asarray(total / weight, dtype=complex), 1 / weight


def _conclude(
    run: RunFolder,
    board: FirmwareMap,
    places: dict[str, Place],
    found: Diagnosis,
    level_error: float,
    warnings: list[str],
) -> Calibration:
    sizes = np.linalg.norm(found.transfers, axis=1)
    radii = np.hypot(found.noise_radii, level_error * sizes)
    working = found.unit_errors[~found.stuck & ~found.faint]
    stuck, miswired = np.flatnonzero(found.stuck), np.flatnonzero(found.miswired)
    run.publish_arrays(
        "calibration",
        {
            "places": [astuple(place) for place in places.values()],
            "transfers": found.transfers,
            "radii": radii,
            "unit_errors": found.unit_errors,
            "stuck_units": stuck,
            "miswired_units": miswired,
            "faint_units": np.flatnonzero(found.faint),
        },
    )
    absolute = run.manifest["absolute_power"]
    calibration = Calibration(
        run=run.record(),
        simulated=run.manifest["simulated"],
        absolute_power=absolute,
        place_radii=[
            PlaceRadius(name, float(radius), float(radius / size))
            for name, radius, size in zip(places, radii, sizes, strict=True)
        ],
        error_elsewhere=math.hypot(found.misfit, float(np.max(radii / sizes))),
        gain_error_mean_db=float(np.mean(20 * np.log10(np.abs(working)))),
        gain_error_rms_db=float(np.std(20 * np.log10(np.abs(working)))),
        phase_error_rms_deg=float(np.sqrt(np.mean(np.angle(working, deg=True) ** 2))),
        stuck=stuck.tolist(),
        miswired=miswired.tolist(),
        warnings=warnings + _warnings(board, found, absolute),
    )
    run.publish("units.csv", columns_csv(calibration.columns()))
    return publish(run, calibration)


def _warnings(board: FirmwareMap, found: Diagnosis, absolute: bool) -> list[str]:
    warnings = []
    if found.miswired.any():
        lanes = ", ".join(map(str, np.unique(board.pin_lane[found.miswired])))
        warnings.append(
            f"The wiring does not fit the map: {found.miswired.sum()} units on lanes {lanes} "
            "answer from other positions than theirs. Check them with 'tris-hw measure units "
            "--pause'. Strong reflections look the same."
        )
    if len(found.transfers) < 2:
        warnings.append("From one place alone the wiring and the room cannot be checked.")
    if found.faint.any():
        warnings.append(
            f"{found.faint.sum()} units are lit too weakly to tell whether they work. "
            "Raise feed.max_power, or move the horn back."
        )
    if not absolute:
        warnings.append(
            "The receiver's power is not calibrated, so the overall level is the model's."
        )
    return warnings
