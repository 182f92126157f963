"""What each stored file must hold, as docs/run-folders.md describes it. Other keys are ignored."""

from dataclasses import replace

from tris_hw.runs.folder import RunFolder, RunRecord
from tris_hw.runs.validation import (
    COMPLEX,
    COUNT,
    FLAG,
    INDEX,
    NOT_NEGATIVE,
    PLACE,
    POSITIVE,
    REAL,
    TEXT,
    Field,
    Layout,
    damaged,
    require_finite,
    validate,
    within,
)

_MAP = {
    "name": TEXT,
    "reflective": FLAG,
    **dict.fromkeys(["columns", "rows"], COUNT),
    **dict.fromkeys(["pitch_x_m", "pitch_y_m"], POSITIVE),
    "cells": replace(INDEX, axes="units 2", below="columns rows"),
    **dict.fromkeys(["pin_lane", "pin_bit"], INDEX.along("units pins")),
    "active_low": FLAG.along("pins"),
    "state_names": TEXT.along("states"),
    "state_codes": INDEX.along("states"),
    "transmissions": REAL.along("states 2"),
}
_OPTICS = {
    **dict.fromkeys(["feed.distance", "feed.gain", "scene.antenna_gain"], POSITIVE),
    **dict.fromkeys(["feed.pattern", "feed.azimuth", "feed.elevation"], REAL),
}
_MANIFEST = {
    **dict.fromkeys(["command", "status", "started", "error?", "versions?/*", "devices?/*"], TEXT),
    **dict.fromkeys(["simulated", "absolute_power?", "stepped?", "calibration?/simulated"], FLAG),
    **dict.fromkeys(["calibration?/run_dir", "resumed?/#/at", "channel_files?/*"], TEXT),
    **dict.fromkeys(["request?/directory", "request?/words/#", "inputs?/*/copy"], TEXT),
    "sweep?/azimuth_deg": REAL.along("points"),
    "sweep?/traces": TEXT.along("traces"),
    "sweep?/harmonics/#": Field("whole numbers"),
    **dict.fromkeys(["sweep?/traces/#", "sweep?/warnings?/#", "track?/users/#/name"], TEXT),
    "track?/required_gain_dbm": REAL,
    "track?/cut_azimuth_deg": REAL.along("*"),
    **dict.fromkeys(["track?/users/#/azimuth_deg", "track?/users/#/min_rate"], REAL),
}
_CAMPAIGN = {
    **dict.fromkeys(["campaign/repeats", "flags/repeats"], COUNT),
    **dict.fromkeys(["campaign/varied/#/key", "campaign/varied/#/unit"], TEXT),
    "dry_run": FLAG,
    "power_uncertainty_db?": NOT_NEGATIVE,
}
_SETUP = {
    "config/carrier_hz": POSITIVE,
    **within("config/feed/", dict.fromkeys(["distance_m", "gain", "max_power_w"], POSITIVE)),
    **within("config/feed/", dict.fromkeys(["azimuth_rad", "elevation_rad?"], REAL)),
    **within("config/scene/", dict.fromkeys(["antenna_gain", "noise_w"], POSITIVE)),
    **within("map/", _MAP),
    **within("optics?/", _OPTICS),
}
BACKGROUND_CONDITIONS = {
    "recorded_with/bench.probe": REAL.along("3"),
    "recorded_with/feed.max_power": POSITIVE,
    "recorded_with/modulation.frequency": POSITIVE,
}
MADE_FOR = {
    "carrier_hz": POSITIVE,
    **within("map/", _MAP),
    **within("optics/", _OPTICS),
    "places/*": PLACE,
}
_CALIBRATION = {
    "places": PLACE.along("places 3"),
    "transfers": COMPLEX.along("places units"),
    "radii": NOT_NEGATIVE.along("places"),
    "unit_errors": COMPLEX.along("units"),
}
PLAN_CALIBRATION = _CALIBRATION | {
    "error_elsewhere": NOT_NEGATIVE,
    "simulated": FLAG,
    "source": TEXT,
    "measured_at?": TEXT,
    "cautions": TEXT.along("*"),
}
PLAN_REFINEMENT = {
    "places": PLACE.along("refined_places 3"),
    "transfers": COMPLEX.along("refined_places units"),
    "distortion": NOT_NEGATIVE.along("refined_places"),
    "simulated": FLAG,
}
PLAN_SYMBOL_LEVEL = {
    "transfers": COMPLEX.along("served units"),
    "gains": COMPLEX.along("streams"),
    "reach": POSITIVE,
    "target_weight": NOT_NEGATIVE,
    "modulation": TEXT,
    **dict.fromkeys(["gain_db", "bound_db"], replace(REAL, allows_nan=True)),
}
_UNIT_LIST = replace(INDEX, axes="*", below="units")
_STATE_TABLE = replace(INDEX, axes="symbols slots units", below="states")
ARRAYS: dict[str, Layout] = {
    "plan": {
        "indices": _STATE_TABLE,
        "slot_rate_hz": NOT_NEGATIVE,
        "repeats": COUNT,
        "feed_power_w": POSITIVE,
        "streams": TEXT.along("streams"),
        "weights": COMPLEX.along("units streams"),
        "illumination": COMPLEX.along("units"),
        "history": REAL.along("*"),
        "predicted_dbm?": REAL.along("points traces"),
    },
    "calibration": {
        **_CALIBRATION,
        **dict.fromkeys(["stuck_units", "miswired_units", "faint_units"], _UNIT_LIST),
    },
    "background": {
        "format_version": COUNT,
        "transfer": COMPLEX.along("units"),
        **dict.fromkeys(["variance", "noise_s"], POSITIVE.along("units")),
        "code_states": _STATE_TABLE,
        "code_slot_rate_hz": POSITIVE,
    },
    "codebook": {
        "indices": replace(INDEX, axes="entries slots units", below="states"),
        "symbols": COMPLEX.along("entries streams"),
        "quarter_turns": FLAG,
    },
    "link": {
        "points": COMPLEX.along("words"),
        "words": replace(INDEX, axes="payload users", below="words"),
        "received": replace(COMPLEX, axes="payload users", allows_nan=True),
    },
    "predicted_pattern": {
        "azimuth_deg": REAL.along("azimuths"),
        "stream_powers_w": NOT_NEGATIVE.along("azimuths first_streams"),  # before any refining
    },
    "predicted_cut": {"angles_deg": REAL.along("cut"), "levels_dbm": REAL.along("cut traces")},
    "predicted_map": {"angles_deg": REAL.along("grid"), "total_w": NOT_NEGATIVE.along("grid grid")},
    "angle_map": {
        **dict.fromkeys(["azimuth_deg", "elevation_deg"], REAL.along("grid")),
        "snr_db": REAL.along("grid grid"),
    },
    "speed_map": {
        "azimuth_deg": REAL.along("directions"),
        "speed_m_s": REAL.along("speeds"),
        "snr_db": REAL.along("speeds directions"),
    },
    "problem": {
        "noise_w": POSITIVE.along("*"),
        **dict.fromkeys(["inefficiency", "circuit_power_w"], POSITIVE),
    },
}
_RESULT = {
    "error_elsewhere?": NOT_NEGATIVE,
    "streams?": TEXT.along("streams"),
    "places?/#/predicted_streams_dbm?": Field("numbers or nulls", "predicted_streams"),
    "places?/#/measured_streams_db?": Field("numbers or nulls", "measured_streams"),
}
_FILES_OF_A_RESULT = {
    "calibrate": ["calibration"],
    "compile": ["plan"],
    "deploy": ["plan", "predicted_pattern"],
    "locate": ["angle_map"],
    "measure link": ["plan", "link"],
    "measure pattern": ["plan"],
    "optimize": ["problem"],
    "send": ["plan", "codebook"],
    "sense": ["angle_map"],
}


def validate_manifest(run: RunFolder | RunRecord) -> dict[str, int]:
    """Raise `InputError` if the manifest is damaged, or give the named lengths that it sets."""
    file, manifest, lengths = run.path / "manifest.json", run.manifest, dict[str, int]()
    require_finite(file, manifest)
    validate(file, manifest, _MANIFEST, lengths)
    from_config = manifest["command"] in _FILES_OF_A_RESULT.keys() - {"optimize"}
    if from_config or {"config", "config_text", "map"} & manifest.keys():
        validate(file, manifest, _SETUP, lengths)
    if manifest["command"] == "measure pattern" and not manifest.get("refused"):
        validate(file, manifest, {"sweep/save_iq": FLAG}, lengths)
    if manifest["command"] == "campaign":
        validate(file, manifest, _CAMPAIGN, lengths)
    return lengths


def validate_run(run: RunRecord, result: dict[str, object] | None) -> None:
    """Raise `InputError` if a file of the run is damaged or missing, or disagrees with another."""
    lengths, needed = validate_manifest(run), _FILES_OF_A_RESULT.get(run.manifest["command"], [])
    if result and result.get("fastest_m_s"):  # `sense` with no background
        needed = ["speed_map"]
    for name, layout in ARRAYS.items():
        if name in run.arrays:
            validate(run.path / f"{name}.npz", run.arrays[name], layout, lengths)
        elif result and name in needed:
            raise damaged(run.path, f"it lacks {name}.npz")
    if result is not None:
        require_finite(run.path / "result.json", result)
        validate(run.path / "result.json", result, _RESULT, lengths)
    elif run.manifest["status"] == "done":
        raise damaged(run.path, "it lacks result.json")
