"""What a report tells a reader who has nothing else: what was run, when, on what, and how."""

import math
from collections.abc import Mapping

from tris_hw.model.decibels import to_db, to_dbm
from tris_hw.report.chart import TextTable
from tris_hw.results.base import Result, local_time
from tris_hw.runs.folder import RunRecord
from tris_hw.runs.request import command_line

INTRODUCTION = (
    "tris-hw designs and measures the beams of a transmissive reconfigurable intelligent surface "
    "(RIS), which a horn feeds from behind. Predicted figures come from a model, and measured ones "
    "from the bench's receiver."
)
_VERDICTS = {
    "met": "measurements confirm every requirement",
    "missed": "a measurement falls short of a requirement",
    "not confirmed": "no requirement was missed, but not all could be measured",
    "done": "it ran to its end, and confirms no requirement",
    "infeasible": "no design was found that meets the requirements",
}


def run_table(result: Result, note: str) -> TextTable | None:
    manifest, meaning = result.run.manifest, _VERDICTS.get(result.verdict)
    flags = manifest.get("flags", {})
    given = [f"{flag} {value!s:.80}" for flag, value in flags.items() if value and flag != "design"]
    return _table(
        {
            "command": command_line(manifest) or ", ".join([manifest["command"], *given]),
            "its purpose": manifest.get("request", {}).get("purpose"),
            "note": note,
            "outcome": f"{result.verdict}: {meaning}" if meaning else result.verdict,
            "in brief": result.headline(),
            "started": local_time(manifest["started"]),
            "computer": manifest.get("computer"),
            **manifest.get("devices", {}),
            "repeats": manifest.get("rerun_of"),
            "tris-hw": manifest.get("versions", {}).get("tris-hw"),
        }
    )


def setup_table(run: RunRecord) -> TextTable | None:
    manifest = run.manifest
    return _table(
        {
            "config": manifest.get("config_path"),
            "map": manifest.get("map", {}).get("name"),
            **(_radio_facts(run) if "config" in manifest else {}),
            "calibration": manifest.get("calibration", {}).get("run_dir"),
            "background": manifest.get("background", {}).get("run_dir"),
        }
    )


def _table(facts: Mapping[str, object]) -> TextTable | None:
    rows = [[name, str(value)] for name, value in facts.items() if value]
    return TextTable([], rows) if rows else None


def _radio_facts(run: RunRecord) -> dict[str, str]:
    settings, plan = run.manifest["config"], run.arrays.get("plan")
    feed, scene = settings["feed"], settings["scene"]
    used = f"{to_dbm(float(plan['feed_power_w'])):z.2f} dBm, of " if plan else ""
    return {
        "carrier": f"{settings['carrier_hz'] / 1e9:.9g} GHz",
        "feed power": f"{used}at most {to_dbm(feed['max_power_w']):z.2f} dBm",
        "horn": f"{to_db(feed['gain']):.3g} dBi, {feed['distance_m']:g} m from the surface, at "
        f"azimuth {math.degrees(feed['azimuth_rad']):g} deg and "
        f"elevation {math.degrees(feed.get('elevation_rad', 0)):g} deg",
        "antenna at each place": f"{to_db(scene['antenna_gain']):z.3g} dBi",
        "noise at a user": f"{to_dbm(scene['noise_w']):.4g} dBm",
    }
