"""A plan as plan.npz, which run folders and `Plan.save` share.

Version 1 has the table, the weights and the feed power, and relies on its run's manifest.
Version 2 stands alone: it adds what the plan was made for, its calibration and its refinement.
"""

import json
from collections.abc import Mapping
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from tris_hw.errors import InputError
from tris_hw.model.arrays import Complex
from tris_hw.model.measured_channels import MeasuredChannels
from tris_hw.model.scene import Place
from tris_hw.planning.channels import Corrections
from tris_hw.planning.plan import Origin, Plan
from tris_hw.runs.files import json_text
from tris_hw.runs.manifest import map_record, optics_record, recorded_optics
from tris_hw.tma.frame import Frame

FORMAT_VERSION = 2


@dataclass(frozen=True, eq=False)
class StoredPlan:
    frame: Frame
    weights: Complex
    illumination: Complex
    feed_power_w: float
    streams: list[str]
    origin: Origin
    measured: MeasuredChannels | None
    carrier_hz: float
    map: dict[str, Any]
    optics: dict[str, float]
    places: dict[str, Place]
    corrections: Corrections | None = None


def plan_arrays(plan: Plan) -> dict[str, Any]:
    setup, measured = plan.setup, plan.channels.measured
    made_for = {
        "carrier_hz": setup.carrier_hz,
        "map": map_record(setup),
        "optics": optics_record(setup),
        "places": {name: astuple(place) for name, place in setup.scene.places.items()},
    }
    arrays = {
        "plan_version": FORMAT_VERSION,
        "indices": plan.frame.indices.astype(np.uint8),
        "slot_rate_hz": plan.frame.slot_rate_hz,
        "repeats": plan.frame.repeats,
        "feed_power_w": plan.feed_power_w,
        "streams": plan.streams,
        "weights": plan.weights,
        "illumination": plan.channels.illumination,
        "history": plan.design.history if plan.design else [],
        "origin": plan.origin,
        "made_for": json_text(made_for),
    }
    for kind, known in {"calibration": measured, "refinement": plan.channels.corrections}.items():
        if known:
            fields = vars(known) | {"places": [astuple(place) for place in known.places]}
            arrays |= {f"{kind}_{name}": value for name, value in fields.items()}
    return arrays


def stored_plan(arrays: Mapping[str, Any], manifest: Mapping[str, Any] | None = None) -> StoredPlan:
    """Version 1 needs the `manifest` of its run, and comes without its calibration."""
    version = int(arrays.get("plan_version", 1))
    if version > FORMAT_VERSION:
        raise InputError(
            f"is a plan of version {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade tris-hw."
        )
    if version > 1:
        made_for = json.loads(str(arrays["made_for"]))
    elif manifest:
        made_for = _made_for(manifest)
    else:
        raise InputError("does not say which board it is for. Name the run folder that it is from.")
    return StoredPlan(
        frame=Frame(
            arrays["indices"].astype(int), float(arrays["slot_rate_hz"]), int(arrays["repeats"])
        ),
        weights=arrays["weights"],
        illumination=arrays["illumination"],
        feed_power_w=float(arrays["feed_power_w"]),
        streams=np.asarray(arrays["streams"]).tolist(),
        origin=np.asarray(arrays.get("origin", "optimiser")).item(),
        measured=_measured(arrays) if "calibration_places" in arrays else None,
        carrier_hz=made_for["carrier_hz"],
        map=made_for["map"],
        optics=made_for["optics"],
        places={name: Place(*place) for name, place in made_for["places"].items()},
        corrections=_corrections(arrays) if "refinement_places" in arrays else None,
    )


def _made_for(manifest: Mapping[str, Any]) -> dict[str, Any]:
    settings = manifest["config"]
    places = {f"user {k}": user for k, user in enumerate(settings["scene"]["users"], 1)}
    if target := settings["scene"]["target"]:
        places["target"] = target
    return {
        "carrier_hz": settings["carrier_hz"],
        "map": manifest["map"],
        "optics": recorded_optics(manifest),
        "places": {
            name: (place["azimuth_rad"], place["elevation_rad"], place["distance_m"])
            for name, place in places.items()
        },
    }


def _measured(arrays: Mapping[str, Any]) -> MeasuredChannels:
    return MeasuredChannels(
        places=tuple(Place(*map(float, row)) for row in arrays["calibration_places"]),
        transfers=arrays["calibration_transfers"],
        radii=arrays["calibration_radii"],
        unit_errors=arrays["calibration_unit_errors"],
        error_elsewhere=float(arrays["calibration_error_elsewhere"]),
        simulated=bool(arrays["calibration_simulated"]),
        source=str(arrays["calibration_source"]),
        cautions=tuple(np.asarray(arrays["calibration_cautions"]).tolist()),
    )


def _corrections(arrays: Mapping[str, Any]) -> Corrections:
    return Corrections(
        places=tuple(Place(*map(float, row)) for row in arrays["refinement_places"]),
        transfers=arrays["refinement_transfers"],
        distortion=arrays["refinement_distortion"],
        simulated=bool(arrays["refinement_simulated"]),
    )
