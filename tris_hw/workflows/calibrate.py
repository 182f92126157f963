"""Measuring the channel from every unit to each place of the scene."""

import math
from dataclasses import astuple
from functools import partial
from pathlib import Path

import numpy as np

from tris_hw.bench.sounding import Heard, Sounding, codes_for, sound, static_codes
from tris_hw.dsp.diagnosis import Diagnosis, diagnose
from tris_hw.errors import TrisError
from tris_hw.model.scene import Place
from tris_hw.planning.channels import Channels
from tris_hw.results.calibration import Calibration, PlaceRadius
from tris_hw.results.publishing import publish
from tris_hw.runs.files import columns_csv
from tris_hw.runs.folder import RunFolder
from tris_hw.runs.iq import publish_iq
from tris_hw.tma.codes import Codes
from tris_hw.workflows.session import Session

_PROBE_RETURN_WAVELENGTHS = 1 / 80  # a millimetre at 3.5 GHz
_LOST = (
    "the units' codes are lost in what was received. Check that the surface switches and the probe "
    "faces it, raise feed.max_power, and lock a separate generator to the receiver's clock."
)


def calibrate(session: Session, out: Path | None) -> Calibration:
    setup = session.config.setup
    model = Channels(setup)
    make_codes = static_codes if session.config.uses_vna else codes_for
    codes = make_codes(setup, model.states, np.abs(model.illumination))
    with session.new_run(Calibration.command, out) as run, session.bench(run) as bench:
        places, warnings = bench.places_for_iq(setup.scene.places)
        soundings: dict[str, Sounding] = {}
        first_sets = [code.frame for at in range(2) for code in codes.frames(at)]
        bench.expect(first_sets, len(places), "at least")
        with bench.transmitting(codes.first_frame, setup.horn.max_power_w):
            for done, (name, place) in enumerate(places.items()):
                session.progress("Calibrating", done, len(places))
                bench.go_to(place)
                record, offset_hz = partial(_record, run, name), setup.modulation.frequency_hz
                if sounding := sound(bench, codes, offset_hz=offset_hz, on_frame=record):
                    soundings[name] = sounding
                else:
                    warnings.append(f"{name} was not calibrated: {_LOST}")
        bench.rest()
        if not soundings:
            raise TrisError(f"no place could be calibrated: {_LOST}")
        places = {name: places[name] for name in soundings}
        found = diagnose(
            np.array([sounding.transfers for sounding in soundings.values()]),
            np.array([sounding.variances for sounding in soundings.values()]),
            model.transfers(places.values()),
            bench.absolute,
        )
        level_error = math.sqrt(session.config.settings.bench.receiver.power_uncertainty) - 1
        warnings += _warnings(codes, found, bench.absolute)
        return _conclude(run, places, soundings, found, level_error, warnings)


def _record(run: RunFolder, name: str, heard: Heard) -> None:
    if heard.capture and heard.code_set == 0:  # a capture is 4 MB or more
        publish_iq(run, f"{name} frame {heard.number}", heard.capture)
    sent = {"code_set": heard.code_set, "pin": heard.code.pin, "units": heard.code.units}
    run.log({"place": name, **sent, "transfer": heard.transfer})


def _conclude(
    run: RunFolder,
    places: dict[str, Place],
    soundings: dict[str, Sounding],
    found: Diagnosis,
    level_error: float,
    warnings: list[str],
) -> Calibration:
    sizes = np.linalg.norm(found.transfers, axis=1)
    # No code set sees the receiver's level, or how the reflections turn when the probe is put back.
    unseen = math.hypot(level_error, 2 * math.pi * _PROBE_RETURN_WAVELENGTHS * found.reflections)
    radii = np.hypot(found.noise_radii, unseen * sizes)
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
    calibration = Calibration(
        run=run.record(),
        simulated=run.manifest["simulated"],
        absolute_power=run.manifest["absolute_power"],
        place_radii=[
            PlaceRadius(name, float(radius), float(radius / size), soundings[name].frames)
            for name, radius, size in zip(places, radii, sizes, strict=True)
        ],
        error_elsewhere=math.hypot(found.misfit, float(np.max(radii / sizes))),
        gain_error_mean_db=float(np.mean(20 * np.log10(np.abs(working)))),
        gain_error_rms_db=float(np.std(20 * np.log10(np.abs(working)))),
        phase_error_rms_deg=float(np.sqrt(np.mean(np.angle(working, deg=True) ** 2))),
        stuck=stuck.tolist(),
        miswired=miswired.tolist(),
        warnings=warnings,
    )
    run.publish("units.csv", columns_csv(calibration.columns()))
    return publish(run, calibration)


def _warnings(codes: Codes, found: Diagnosis, absolute: bool) -> list[str]:
    board, warnings = codes.board, []
    if untried := [str(pin) for pin in range(board.pins_per_unit) if pin not in codes.pins]:
        warnings.append(
            f"Pins {', '.join(untried)} of each unit change its state too little to hear, and "
            "were not tried. Check them with 'tris-hw measure units --pause'."
        )
    if found.miswired.any():
        lanes = ", ".join(map(str, np.unique(board.pin_lane[found.miswired])))
        warnings.append(
            f"The wiring does not fit the map: {found.miswired.sum()} units on lanes {lanes} "
            "answer from other positions than theirs. Check them with 'tris-hw measure units "
            "--pause'."
        )
    if len(found.transfers) < 2:
        warnings.append("From one place alone the wiring and the room cannot be checked.")
    elif not found.wiring_checked:
        warnings.append(
            "Reflections or noise are so strong that crossed lanes could go unnoticed. "
            "Check the wiring with 'tris-hw measure units --pause'."
        )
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
