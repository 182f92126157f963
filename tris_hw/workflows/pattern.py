"""An azimuth sweep of each stream, their total and chosen harmonics, which can be resumed."""

import json
import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from tris_hw.bench.bench import Bench
from tris_hw.bench.iq_probe import MAX_HARMONIC
from tris_hw.config.lab import Config
from tris_hw.dsp.beam import beam_figures
from tris_hw.dsp.lines import Powers
from tris_hw.errors import InputError
from tris_hw.model.arrays import Real
from tris_hw.model.decibels import to_dbm
from tris_hw.model.scene import Place
from tris_hw.report.run import publish_report
from tris_hw.runs.details import map_differences
from tris_hw.runs.files import csv_bytes, json_text, mat_bytes
from tris_hw.runs.folder import RunFolder
from tris_hw.runs.iq import publish_iq
from tris_hw.tma.frame import Frame
from tris_hw.tma.pilots import harmonic_lines, pilot_droop, pilot_lines
from tris_hw.workflows.plan import Plan
from tris_hw.workflows.session import Session

MAX_POINTS = 10_000
_COMMAND = "measure pattern"


@dataclass(frozen=True, eq=False)
class Pattern:
    """The dicts hold one array for each trace: "user 1", "sensing", "total", "harmonic -1"."""

    run_dir: Path
    simulated: bool
    azimuth_deg: Real
    measured_db: dict[str, Real]
    """dBm if `summary["absolute_power"]`, else relative."""
    predicted_dbm: dict[str, Real]
    summary: dict[str, Any]
    """The content of result.json."""


def sweep_request(
    config: Config, azimuth_deg: Iterable[float], harmonics: Iterable[int], save_iq: bool
) -> dict[str, Any]:
    """The checked settings of a sweep, as its manifest holds them."""
    azimuths = _numbers(azimuth_deg, "the azimuths", "range(-60, 61, 2)")
    if not 1 <= len(azimuths) <= MAX_POINTS:
        raise InputError(f"a sweep has 1 to {MAX_POINTS:,} points. Change its range or its step.")
    if outside := [azimuth for azimuth in azimuths if not abs(azimuth) <= 90]:
        raise InputError(f"azimuth {outside[0]:g} deg is not in front. Stay within -90 to 90.")
    orders = list(dict.fromkeys(_numbers(harmonics, "the harmonics", "[-1, 0]")))
    if any(order not in range(-MAX_HARMONIC, MAX_HARMONIC + 1) for order in orders):
        raise InputError(f"harmonics are whole numbers from {-MAX_HARMONIC} to {MAX_HARMONIC}.")
    if orders and not config.capabilities.modulates:
        raise InputError("a static pattern has no harmonics. Ask for none.")
    return {"azimuth_deg": azimuths, "harmonics": list(map(int, orders)), "save_iq": save_iq}


def _numbers(values: Iterable[float], what: str, example: str) -> list[float]:
    try:
        return [float(value + 0) for value in islice(values, MAX_POINTS + 1)]  # text has no sum
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a list of numbers. Write them like {example}.") from None


def measure_pattern(
    session: Session, plan: Plan, request: dict[str, Any], out: Path | None
) -> Pattern:
    places = _places(session.config, request)
    streams_w = plan.stream_powers_w(places)
    harmonics_w = [plan.harmonic_power_w(places, order) for order in request["harmonics"]]
    powers_w = np.column_stack([streams_w, streams_w.sum(axis=1), *harmonics_w])
    traces = [*plan.streams, "total", *(f"harmonic {m}" for m in request["harmonics"])]
    sweep = request | {"traces": traces, "warnings": plan.channels.warnings()}
    with session.new_run(_COMMAND, out, plan.channels.calibration, sweep=sweep) as run:
        run.publish_arrays(
            "plan", plan.arrays() | {"predicted_dbm": np.vectorize(to_dbm)(powers_w)}
        )
        return _sweep(session, run)


def resume_pattern(session: Session, folder: Path) -> Pattern:
    """Plays the run's own table, so that the new points belong with the old."""
    run = RunFolder(folder)
    if run.manifest["command"] != _COMMAND:
        raise InputError(f"{folder}: is a run of '{run.manifest['command']}'. Name a sweep.")
    if changed := _changes(session.config, run.manifest):
        raise InputError(
            f"{folder}: was begun with other settings of {', '.join(changed)}. "
            "Restore them from the manifest's config_text, or start a new sweep."
        )
    with run.resume():
        return _sweep(session, run)


def _changes(config: Config, manifest: dict[str, Any]) -> list[str]:
    """Addresses may differ, as they do after a cable is plugged in again."""
    free = {"controller", "uri", "resource", "prompt", "map"}

    def changed(now: Any, then: Any, name: str) -> list[str]:
        if not (isinstance(now, dict) and isinstance(then, dict)):
            return [] if now == then else [name[1:]]
        keys = [key for key in then if key in now and key not in free]
        return [found for key in keys for found in changed(now[key], then[key], f"{name}.{key}")]

    settings = changed(json.loads(json_text(config.lab.model_dump())), manifest["config"], "")
    return settings + [f"the map's {part}" for part in map_differences(config, manifest["map"])]


def _places(config: Config, request: dict[str, Any]) -> list[Place]:
    probe = config.lab.probe_place
    return [replace(probe, azimuth_rad=math.radians(deg)) for deg in request["azimuth_deg"]]


def _sweep(session: Session, run: RunFolder) -> Pattern:
    plan, sweep = run.arrays("plan"), run.manifest["sweep"]
    if plan is None:
        raise InputError(f"{run.path}: ended before its table was stored. Start a new sweep.")
    frame = Frame(plan["indices"], float(plan["slot_rate_hz"]), int(plan["repeats"]))
    places = _places(session.config, sweep)
    done = len(run.journal())
    with session.bench(run) as bench:
        for place in places[done:]:
            if obstacle := bench.stage.obstacle(place):
                raise InputError(f"cannot measure at {place}: {obstacle}.")
        with bench.transmitting(frame, float(plan["feed_power_w"])):
            for point in range(done, len(places)):
                session.progress("Sweeping", point, len(places))
                _measure_point(bench, run, frame, len(plan["streams"]), point, places[point])
        return _publish(session.config, run, plan["predicted_dbm"])


def _measure_point(
    bench: Bench, run: RunFolder, frame: Frame, streams: int, point: int, place: Place
) -> None:
    sweep, droop = run.manifest["sweep"], pilot_droop(frame, streams)
    stood = bench.go_to(place)
    harmonics = [harmonic_lines(frame, order) for order in sweep["harmonics"]]
    reading = bench.read(frame, [pilot_lines(frame, streams), *harmonics])
    total = Powers(reading.bands[0].power_w / droop, reading.bands[0].sigma_w / droop)
    traces = [*(total.part(slice(j, j + 1)) for j in range(streams)), total, *reading.bands[1:]]
    if sweep["save_iq"] and reading.capture:
        publish_iq(run, f"point {point}", reading.capture)
    run.log(
        {
            "point": point,
            "azimuth_deg": sweep["azimuth_deg"][point],
            "readback_deg": math.degrees(stood.azimuth_rad),
            "measured_db": [trace.level_dbm() for trace in traces],
            "sigma_db": [trace.sigma_db() for trace in traces],
        }
    )


def _publish(config: Config, run: RunFolder, predicted_dbm: Real) -> Pattern:
    traces, journal = run.manifest["sweep"]["traces"], run.journal()
    azimuth_deg, readback_deg, measured_db, sigma_db = (
        np.array([entry[key] for entry in journal])
        for key in ("azimuth_deg", "readback_deg", "measured_db", "sigma_db")
    )
    simulated, absolute = run.manifest["simulated"], run.manifest["absolute_power"]
    columns = {"azimuth_deg": azimuth_deg, "readback_deg": readback_deg}
    figures = {}
    for at, trace in enumerate(traces):
        stem = trace.replace(" -", " minus").replace(" ", "_")
        columns[f"{stem}_measured_{'dbm' if absolute else 'db'}"] = measured_db[:, at]
        columns[f"{stem}_sigma_db"] = sigma_db[:, at]
        columns[f"{stem}_predicted_dbm"] = predicted_dbm[:, at]
        is_stream = at < traces.index("total")
        # A stream is meant to have nulls at the users to whom it does not speak.
        nulls = [
            math.degrees(user.azimuth_rad)
            for k, user in enumerate(config.lab.scene.users)
            if at != k and is_stream and user.place.is_on_cut_of(config.lab.probe_place)
        ]
        figures[trace] = {
            "predicted": asdict(beam_figures(azimuth_deg, predicted_dbm[:, at], nulls)),
            "measured": asdict(beam_figures(azimuth_deg, measured_db[:, at], nulls)),
        }
    columns["simulated"] = np.full(len(journal), int(simulated))
    summary = {
        "simulated": simulated,
        "run_dir": str(run.path),
        "absolute_power": absolute,
        "points": len(journal),
        "traces": figures,
        "warnings": run.manifest["sweep"]["warnings"],
    }
    run.publish("pattern.csv", csv_bytes(list(columns), zip(*columns.values(), strict=True)))
    run.publish("pattern.mat", mat_bytes(columns))
    run.publish_result(summary)
    publish_report(run)
    measured, predicted = (
        dict(zip(traces, db.T, strict=True)) for db in (measured_db, predicted_dbm)
    )
    return Pattern(run.path, simulated, azimuth_deg, measured, predicted, summary)
