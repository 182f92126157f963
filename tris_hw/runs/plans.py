"""Writes and reads plan.npz, the format that run folders and `Plan.save` share.

Version 1 has the table, the weights and the feed power, and relies on its run's manifest.
Version 2 stands alone: it adds what the plan was made for, its calibration and its refinement.
Version 3 adds a symbol-level precoder. A plan with none is still written as version 2.
"""

import json
from collections.abc import Mapping
from dataclasses import asdict, astuple, dataclass, replace
from pathlib import Path
from typing import Any, cast, get_args

import numpy as np
from numpy.typing import NDArray

from tris_hw.dsp.qam import CONSTELLATIONS
from tris_hw.errors import InputError
from tris_hw.model.arrays import Complex
from tris_hw.model.measured_channels import MeasuredChannels
from tris_hw.model.scene import Place
from tris_hw.model.setup import DesignChoice, Margin, Method
from tris_hw.planning.channels import Corrections
from tris_hw.planning.performance import none_if_nan
from tris_hw.planning.plan import Origin, Plan, SymbolLevel
from tris_hw.planning.symbol_level.precoder import Precoder
from tris_hw.runs.files import json_text
from tris_hw.runs.layouts import (
    ARRAYS,
    MADE_FOR,
    PLAN_CALIBRATION,
    PLAN_REFINEMENT,
    PLAN_SYMBOL_LEVEL,
)
from tris_hw.runs.manifest import made_for, map_record, optics_record
from tris_hw.runs.validation import COUNT, Layout, damaged, validate, within
from tris_hw.tma.frame import Frame

FORMAT_VERSION = 3


@dataclass(frozen=True, eq=False)
class StoredPlan:
    frame: Frame
    weights: Complex
    feed_power_w: float
    streams: list[str]
    origin: Origin
    made_for: dict[str, Any]
    measured: MeasuredChannels | None
    corrections: Corrections | None
    design: DesignChoice
    symbol_level: SymbolLevel | None


def plan_arrays(plan: Plan) -> dict[str, Any]:
    setup, measured = plan.setup, plan.channels.measured
    recorded = {
        "carrier_hz": setup.carrier_hz,
        "map": map_record(setup),
        "optics": optics_record(setup),
        "places": {name: astuple(place) for name, place in setup.scene.places.items()},
        "design": asdict(setup.design),
    }
    arrays = {
        "plan_version": FORMAT_VERSION if plan.symbol_level else 2,
        "indices": plan.frame.indices.astype(np.uint8),
        "slot_rate_hz": plan.frame.slot_rate_hz,
        "repeats": plan.frame.repeats,
        "feed_power_w": plan.feed_power_w,
        "streams": plan.streams,
        "weights": plan.weights,
        "illumination": plan.channels.illumination * setup.active_units,
        "history": plan.design.history if plan.design else [],
        "origin": plan.origin,
        "made_for": json_text(recorded),
    }
    for kind, known in {"calibration": measured, "refinement": plan.channels.corrections}.items():
        if known:
            fields = vars(known) | {"places": [astuple(place) for place in known.places]}
            arrays |= {f"{kind}_{name}": value for name, value in fields.items()}
    if level := plan.symbol_level:
        stored = asdict(level.precoder) | {
            "modulation": level.constellation.name,
            "gain_db": np.nan if level.gain_db is None else level.gain_db,
            "bound_db": np.nan if level.bound_db is None else level.bound_db,
        }
        arrays |= {f"symbol_level_{name}": value for name, value in stored.items()}
    return arrays


def stored_plan(
    file: Path | str, arrays: Mapping[str, Any], manifest: Mapping[str, Any] | None = None
) -> StoredPlan:
    """Validate and read a plan's arrays. Version 1 needs its run's `manifest`."""
    lengths: dict[str, int] = {}
    validate(file, arrays, {"plan_version?": COUNT}, lengths)
    version = int(arrays.get("plan_version", 1))
    if version > FORMAT_VERSION:
        raise InputError(
            f"{file}: is a plan of version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade tris-hw."
        )
    if version == 1 and not manifest:
        raise InputError(
            f"{file}: does not say which board it is for. Name the run folder that it is from."
        )
    try:
        recorded = (
            _made_for_version_1(manifest or {})
            if version == 1
            else json.loads(str(arrays["made_for"]))
        )
    except (KeyError, TypeError, ValueError) as error:
        raise damaged(file, f"its record of the set-up cannot be read: {error}") from None
    validate(file, {"made_for": recorded}, within("made_for/", MADE_FOR), lengths)
    validate(file, arrays, ARRAYS["plan"], lengths)
    if (origin := str(arrays.get("origin", "optimiser"))) not in get_args(Origin):
        raise damaged(file, f"origin is {origin!r:.40}")

    def section(prefix: str, layout: Layout) -> dict[str, Any]:
        if not any(key.startswith(prefix) for key in arrays):
            return {}
        validate(file, arrays, within(prefix, layout), lengths)
        names = (name.removesuffix("?") for name in layout)
        return {
            n: _as_field(n, np.asarray(arrays[prefix + n])) for n in names if prefix + n in arrays
        }

    measured = section("calibration_", PLAN_CALIBRATION)
    refined = section("refinement_", PLAN_REFINEMENT)
    precoding = section("symbol_level_", PLAN_SYMBOL_LEVEL)
    if version == 3 and not precoding:
        raise damaged(file, "it lacks its symbol-level precoder")
    return StoredPlan(
        frame=Frame(
            arrays["indices"].astype(int), float(arrays["slot_rate_hz"]), int(arrays["repeats"])
        ),
        weights=arrays["weights"].astype(complex),
        feed_power_w=float(arrays["feed_power_w"]),
        streams=np.asarray(arrays["streams"]).tolist(),
        origin=cast(Origin, origin),
        made_for=recorded,
        measured=MeasuredChannels(**measured) if measured else None,
        corrections=Corrections(**refined) if refined else None,
        design=_design_choice(file, recorded),
        symbol_level=_symbol_level(file, **precoding) if precoding else None,
    )


def _symbol_level(
    file: Path | str, modulation: str, gain_db: float, bound_db: float, **fields: Any
) -> SymbolLevel:
    transfers, gains = (fields.pop(name).astype(complex) for name in ("transfers", "gains"))
    rows_valid = len(transfers) - len(gains) in (0, 1) and transfers.any(axis=1).all()
    if modulation not in CONSTELLATIONS or not rows_valid:
        raise damaged(file, "its symbol-level precoder does not fit its streams")
    precoder = Precoder(transfers, gains, **fields)
    return SymbolLevel(
        precoder, CONSTELLATIONS[modulation], none_if_nan(gain_db), none_if_nan(bound_db)
    )


def _design_choice(file: Path | str, recorded: Mapping[str, Any]) -> DesignChoice:
    """Read the `design` settings. A plan from before there were any has the defaults."""
    try:
        design = DesignChoice(**recorded.get("design", {}))
        columns, rows = design.active or (1, 1)
        numbers_valid = all(isinstance(n, int) and n > 0 for n in (columns, rows, design.seed + 1))
    except (TypeError, ValueError):
        numbers_valid = False
    if not (
        numbers_valid and design.method in get_args(Method) and design.margin in get_args(Margin)
    ):
        raise damaged(file, f"its design is {recorded['design']!r:.100}")
    return replace(design, active=(columns, rows) if design.active else None)


def _as_field(name: str, array: NDArray[Any]) -> Any:
    if name == "places":
        return tuple(Place(*map(float, row)) for row in array)
    if name == "cautions":
        return tuple(array.tolist())
    return array if array.ndim else array.item()


def _made_for_version_1(manifest: Mapping[str, Any]) -> dict[str, Any]:
    scene = manifest["config"]["scene"]
    places = {f"user {k}": user for k, user in enumerate(scene["users"], 1)}
    places |= {"target": scene["target"]} if scene["target"] else {}
    keys = "azimuth_rad", "elevation_rad", "distance_m"
    return made_for(manifest) | {
        "places": {name: [place[key] for key in keys] for name, place in places.items()}
    }
