"""Finding the probe from its sounding, and targets from their echoes."""

import math
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from tris_hw.bench.echoes import CODES_LOST, echo_codes, look, stand_probe
from tris_hw.bench.sounding import codes_for, sound
from tris_hw.dsp.background import Background, Dwell
from tris_hw.errors import InputError, TrisError
from tris_hw.model.arrays import Real
from tris_hw.model.decibels import to_db
from tris_hw.planning.channels import Channels
from tris_hw.planning.sensing import (
    HORN_POSITION_SIGMA_M,
    UNIT_ERROR_RMS,
    WIDEST_ECHO_RAD,
    Echoes,
    EchoFinder,
    aperture_for,
    find_probe,
)
from tris_hw.results.publishing import publish
from tris_hw.results.sensing import Direction, Location, Sensing, config_line
from tris_hw.runs.folder import RunFolder
from tris_hw.workflows.backgrounds import load_background, publish_background
from tris_hw.workflows.plans import Folder
from tris_hw.workflows.session import Session

FALSE_ALARM_RATE = 1e-3

_BACKGROUND_LOOKS = 8  # its noise then adds 0.5 dB to a look's
_SLIP_M = 1e-3
_MOST_EXCESS = 2.0


def locate(session: Session, channels: Channels, out: Path | None) -> Location:
    setup, model = channels.setup, Channels(channels.setup)
    codes = codes_for(setup, model.states, np.abs(model.illumination))
    facts = calibration_facts(channels)
    with session.new_run(Location.command, out, **facts) as run, session.bench(run) as bench:
        bench.require_iq()
        if bench.backend:  # a real probe stays wherever it was put
            bench.go_to(setup.probe)
        session.progress("Sounding", 0, None)
        with bench.transmitting(codes.first_frame, setup.horn.max_power_w):
            sounding = sound(bench, codes)
        bench.rest()
        if sounding is None:
            raise TrisError(CODES_LOST)
        run.log({"transfer": sounding.transfer, "variance": sounding.variance})
        paths = find_probe(without_skew(channels), sounding.transfer, sounding.variance)
        if paths is None:
            raise TrisError(
                "the units are heard, but their phases point in no direction. Check the map's "
                "wiring, and give a calibration with --calibration."
            )
        _publish_map(run, paths.angles_deg, paths.snr_map)
        found, *others = paths.found
        warnings = direction_warnings(channels)
        if channels.measured is None and paths.misfit > 2 * UNIT_ERROR_RMS:
            warnings.append(
                f"{paths.misfit:.0%} of the sounding does not fit the model, so the horn may be "
                "off its place, and the uncertainties are widened. Calibrate."
            )
        if others and others[0].snr > found.snr / 4:
            warnings.append(
                f"A second path, from azimuth {Direction.of(others[0]).azimuth_deg:z.0f} deg, is "
                "within 6 dB of this one. Either may be a reflection: clear the line of sight."
            )
        direction = Direction.of(found)
        location = Location(
            run=run.record(),
            simulated=run.manifest["simulated"],
            **asdict(direction),
            misfit=paths.misfit,
            config_line=config_line(direction),
            warnings=warnings,
        )
        return publish(run, location)


def sense(
    session: Session,
    channels: Channels,
    background_run: Sensing | Folder | None,
    empty: bool,
    false_alarm_rate: float,
    out: Path | None,
) -> Sensing:
    if empty == (background_run is not None):
        raise InputError(
            "give either --empty or --background. Record the room without its targets by "
            "'tris-hw sense --empty --out DIR', then find them by 'tris-hw sense --background DIR'."
        )
    stored = None if background_run is None else load_background(background_run, session.config)
    if not 1e-12 <= false_alarm_rate <= 0.1:
        raise InputError(f"the false-alarm rate is {false_alarm_rate:g}. Give 1e-12 to 0.1.")
    setup, codes = channels.setup, echo_codes(Channels(channels.setup))
    finder = EchoFinder(without_skew(channels), false_alarm_rate)
    facts = calibration_facts(channels) | (stored.facts if stored else {})
    with session.new_run(Sensing.command, out, **facts) as run, session.bench(run) as bench:
        if stored:
            stored.require_bench(bench)
        stand_probe(bench, setup.probe, empty=stored is None)
        looks, wanted = list[Dwell](), 1 if stored else _BACKGROUND_LOOKS
        with bench.transmitting(codes.first_frame, setup.horn.max_power_w):
            while len(looks) < wanted:
                session.progress("Listening", len(looks), wanted)
                looks.append(look(bench, codes))
                run.log(asdict(looks[-1]))
        bench.rest()

        warnings, targets = stand_warnings(session), []
        if stored:
            background = stored.background
            echoes = finder.find(looks[0], background)
            targets = [Direction.of(echo) for echo in echoes.found]
            warnings += direction_warnings(channels) if targets else []
            warnings += _change_warnings(finder, background, looks[0], echoes)
            _publish_map(run, *finder.snr_map(looks[0], background))
        else:
            background = Background.of(looks)
            publish_background(run, background, session.config, codes)
            warnings += _stirring_warnings(background, looks)
            _publish_map(run, *finder.background_map(background))
        one_look = background.noise_s / looks[0].capture_s
        sensing = Sensing(
            run=run.record(),
            simulated=run.manifest["simulated"],
            empty=stored is None,
            targets=targets,
            background=str(stored.folder) if stored else None,
            background_snr_db=float(to_db(np.sum(np.abs(background.transfer) ** 2 / one_look))),
            false_alarm_rate=false_alarm_rate,
            threshold_snr_db=float(to_db(finder.threshold)),
            widest_deg=round(math.degrees(WIDEST_ECHO_RAD), 6),
            warnings=warnings,
        )
        return publish(run, sensing)


def without_skew(channels: Channels) -> Channels:
    """With a calibration's transfers at the carrier, as its journal has them.

    Those that it publishes are for the signal's harmonic, where the lanes' skew has turned them.
    Lanes run along the surface, so that would tilt every direction.
    """
    if not (measured := channels.measured):
        return channels
    run, transfers = RunFolder(Path(measured.source)), measured.transfers.copy()
    frames = [entry for entry in run.journal() if {"place", "units", "transfer"} <= set(entry)]
    for transfer, place in zip(transfers, (run.result() or {}).get("places", []), strict=False):
        sums, counts = np.zeros_like(transfer), np.zeros(len(transfer))
        for frame in (frame for frame in frames if frame["place"] == place["name"]):
            sums[frame["units"]] += np.array(frame["transfer"]) @ [1, 1j]
            counts[frame["units"]] += 1
        if counts.all():
            transfer[:] = sums / counts * (transfer != 0)
    return replace(channels, measured=replace(measured, transfers=transfers))


def calibration_facts(channels: Channels) -> dict[str, Any]:
    """For the manifest of a run that stores no plan."""
    if not (measured := channels.measured):
        return {}
    return {"calibration": {"run_dir": measured.source, "simulated": measured.simulated}}


def direction_warnings(channels: Channels) -> list[str]:
    """What the stated uncertainties of directions leave out."""
    setup, measured = channels.setup, channels.measured
    warnings = [*setup.warnings, *(measured.cautions if measured else ())]
    if measured is None:
        turn_deg = math.degrees(1e-3 / setup.horn.place.distance_m)
        warnings.append(
            f"Without a calibration, the uncertainties take the horn to be within "
            f"{1e3 * HORN_POSITION_SIGMA_M:g} mm of its place. Each mm more turns every "
            f"direction by {turn_deg:.2f} deg."
        )
    elif len(measured.places) < 2:
        warnings.append(
            "A calibration at one place cannot tell the room from the units, so the "
            "uncertainties are a guess. Calibrate at two places or more."
        )
    if (sine := aperture_for(Channels(setup)).unambiguous.min()) < math.sin(WIDEST_ECHO_RAD):
        warnings.append(
            f"The units are so far apart that whatever lies more than "
            f"{math.degrees(math.asin(sine)):.0f} deg from boresight is taken for its grating lobe."
        )
    return warnings


def stand_warnings(session: Session) -> list[str]:
    stand = session.config.settings.bench.probe
    if stand.azimuth_rad is not None and stand.distance_m is not None:
        return []
    return [
        f"The probe is taken to stand at {session.config.setup.probe}, and hides any echo from "
        "that direction. Put it beside the surface, and set bench.probe's azimuth and distance."
    ]


def _change_warnings(
    finder: EchoFinder, background: Background, seen: Dwell, echoes: Echoes
) -> list[str]:
    warnings = []
    if echoes.probe_moved:
        warnings.append(
            "The probe, or something beside it, has moved since the background, so any target "
            "may be false. Record the background again."
        )
    if background.has_changed(seen):
        level_db = to_db(background.level(seen))
        warnings.append(
            f"Leakage and clutter have changed by {level_db:+.1f} dB since the background, so "
            "any target may be false. Record the background again."
        )
    if echoes.is_noisy:
        warnings.append(
            f"What no target explains is {to_db(echoes.excess):.1f} dB above the noise, so weak "
            "targets are missed. If the probe or the room has changed, record the background "
            "again; if the targets are strong, calibrate."
        )
    aperture = finder.aperture
    for number, echo in enumerate(echoes.found, 1):
        clutter = abs(np.vdot(aperture.responses(echo.point), background.transfer))
        if abs(echo.amplitude) < aperture.wavenumber * _SLIP_M * clutter:
            warnings.append(
                f"Target {number} is {2 * to_db(clutter / abs(echo.amplitude)):.0f} dB below the "
                f"clutter in its direction. A probe that had moved by {1e3 * _SLIP_M:g} mm since "
                "the background could give the same."
            )
    return warnings


def _stirring_warnings(background: Background, looks: list[Dwell]) -> list[str]:
    stated = np.mean([each.variance * each.capture_s for each in looks])
    if (excess := float(background.noise_s.mean() / stated)) <= _MOST_EXCESS:
        return []
    return [
        f"The looks differ by {to_db(excess):.1f} dB more than their noise: something moved. "
        "Targets will be harder to find, and some may be false. Record the background again."
    ]


def _publish_map(run: RunFolder, angles_deg: Real, snr: Real) -> None:
    snr_db = (10 * np.log10(np.maximum(snr, 1e-3))).astype(np.float32)
    run.publish_arrays(
        "angle_map", {"azimuth_deg": angles_deg, "elevation_deg": angles_deg, "snr_db": snr_db}
    )
