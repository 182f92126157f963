"""Writes the methods paragraph of a run, from its own record alone."""

import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from tris_hw.model.decibels import to_db, to_dbm
from tris_hw.results.base import SIMULATED, Result, count_of


def provenance(result: Result) -> str:
    """Say in a word or two where a run's figures come from."""
    notices = [line for line in result.notices() if line not in result.warning_lines()]
    # A comparison has no devices of its own, and says no more than whether it is simulated.
    if notices and SIMULATED not in notices and not result.run.manifest.get("devices"):
        return "Computed, not measured"
    return "Simulated" if result.simulated else "Measured"


def methods_text(result: Result) -> str:
    manifest = result.run.manifest
    version = manifest.get("versions", {}).get("tris-hw", "")
    sentences = [
        f"The results are from the command '{manifest['command']}' of tris-hw {version}".strip()
        + f", run on {manifest['started'][:10]}.",
        # What a reader must know first: whether it is simulated, unfinished, stepped or gated.
        *(line for line in result.notices() if line not in result.warning_lines()),
    ]
    if "config" in manifest:
        sentences[2:2] = [*_bench(manifest), *_setup(manifest, result.run.arrays)]
    return " ".join(text.removesuffix(".") + "." for text in sentences)


def _setup(manifest: Mapping[str, Any], arrays: Collection[str]) -> Iterator[str]:
    settings, board = manifest["config"], manifest["map"]
    feed, scene, modulation = settings["feed"], settings["scene"], settings["modulation"]
    pitch = dict.fromkeys(f"{1e3 * board[key]:.4g} mm" for key in ("pitch_x_m", "pitch_y_m"))
    yield (
        f"The {'reflective' if board['reflective'] else 'transmissive'} surface ({board['name']}) "
        f"has {len(board['cells'])} units on a grid of {board['columns']} × {board['rows']}, with "
        f"a pitch of {' by '.join(pitch)} and {len(board['state_names'])} states each"
    )
    yield (
        f"A horn of {to_db(feed['gain']):.3g} dBi fed it from {feed['distance_m']:g} m, at "
        f"{settings['carrier_hz'] / 1e9:.9g} GHz and with at most "
        f"{to_dbm(feed['max_power_w']):z.4g} dBm"
    )
    if _switches(manifest):
        yield (
            f"The switching period had {modulation['slots']} slots, at a modulation frequency of "
            f"{modulation['frequency_hz'] / 1e3:g} kHz"
        )
    for kind, places in {"user": scene["users"], "target": _targets(scene)}.items():
        if places:
            where = _listed([*map(_place, places[:6])] + ["elsewhere"] * (len(places) > 6))
            yield f"The scene had {count_of(len(places), kind)}, at {where}"
    yield (
        f"The receiving antenna had a gain of {to_db(scene['antenna_gain']):z.3g} dBi, and SINRs "
        f"assume {to_dbm(scene['noise_w']):.4g} dBm of noise at a user"
    )
    if "plan" in arrays or "required" in manifest:
        yield from _requirements(settings)
    if used := manifest.get("calibration"):
        yield f"The channels were from a {'simulated ' * used['simulated']}calibration"


def _requirements(settings: Mapping[str, Any]) -> Iterator[str]:
    asked, scene, power = settings["requirements"], settings["scene"], settings["power_model"]

    def own(places: list[dict[str, Any]], key: str, common: float) -> list[float]:
        return sorted({common if p.get(key) is None else p[key] for p in places} - {0.0})

    rates = own(scene["users"], "min_rate", asked["min_rate"])
    gains_w = own(_targets(scene), "min_gain_w", asked["min_target_gain_w"])
    limits = []
    if rates:
        limits.append(f"at least {' or '.join(f'{r:g}' for r in rates)} bit/s/Hz for each user")
    if gains_w:
        levels = " or ".join(f"{to_dbm(gain_w):z.4g}" for gain_w in gains_w)
        limits.append(f"at least {levels} dBm at each target")
    for area in scene.get("avoid", [])[:6]:
        limits.append(f"at most {to_dbm(area['max_power_w']):z.4g} dBm from {_place(area)}")
    if limits:
        tolerance_db = to_db(asked["tolerance"])
        yield f"The config required {_listed(limits)}, to a tolerance of {tolerance_db:.3g} dB"
    yield (
        f"Predicted efficiencies assume an amplifier efficiency of "
        f"{100 * power['amplifier_efficiency']:.3g} %, "
        f"{1e3 * (power['static_w'] + power['rf_chain_w']):.4g} mW for the circuits and "
        f"{1e12 * power.get('switching_energy_j', 0):.4g} pJ for each change of a unit's state"
    )


def _targets(scene: Mapping[str, Any]) -> list[dict[str, Any]]:
    return [*filter(None, [scene["target"]]), *scene.get("targets", [])]


def _bench(manifest: Mapping[str, Any]) -> Iterator[str]:
    bench, devices = manifest["config"]["bench"], manifest.get("devices")
    if devices and bench["backend"] == "sim":
        yield f"The bench was the simulator's '{bench['impairments']}', with seed {bench['seed']}"
    elif devices:
        named = _listed([f"{identity} ({role})" for role, identity in devices.items()])
        how = "at least one of which is an emulator" if manifest["simulated"] else "all hardware"
        yield f"The devices were {named}, {how}"
    if manifest.get("absolute_power") is False:
        yield "The receiver's power scale was not calibrated, so levels are relative"


def _switches(manifest: Mapping[str, Any]) -> bool:
    """Tell whether the run played, or planned, tables that switch at the config's modulation."""
    modulation, board = manifest["config"]["modulation"], manifest["map"]
    fast_enough = board["max_slot_rate_hz"] >= modulation["slots"] * modulation["frequency_hz"]
    return bool(fast_enough or manifest.get("stepped"))


def _place(place: Mapping[str, float]) -> str:
    azimuth, elevation = (math.degrees(place[key]) for key in ("azimuth_rad", "elevation_rad"))
    angles = f"{azimuth:z.4g}° azimuth" + (f", {elevation:.4g}° elevation" if elevation else "")
    return f"{angles} ({place['distance_m']:g} m away)"


def _listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
