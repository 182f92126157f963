"""A horn's gain pattern from a table that HFSS, CST or an antenna range exported."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from tris_hw.errors import InputError
from tris_hw.formats.curves import Curve, frequencies_hz, read_curves
from tris_hw.model.arrays import Real
from tris_hw.model.horn_pattern import HornPattern

_EXAMPLE = "Theta [deg], E plane [dBi], H plane [dBi]"
_GAIN = re.compile(r"(?i)gain|\bdir|grlz|(?<![a-z])([eh][ _-]?(plane|cut)|db[id]?(?![a-z]))")
_COMPONENT = re.compile(
    r"(?i)theta|phi|phase|cross|x-?pol|[lr]hcp|left|right|horiz\(|vert\(|ratio|l3[xy]|v/m"
)
_PLANE = re.compile(r"(?i)(?<![a-z])([eh])(?:[ _-]?(?:plane|cut)|\s*[\[(]\s*db)")
_ANGLES = ("theta", "angle", "azimuth", "az", "elevation", "el")
_FLOOR_DB = -200.0

_Side = tuple[Real, Real]
"""Angles off the axis in degrees, rising, and the gain at each in dBi."""


def read_horn_pattern(
    path: Path, carrier_hz: float | None = None
) -> tuple[HornPattern, tuple[str, ...]]:
    """The pattern, and warnings for the user.

    A pattern that is normalised to 0 dB stays so: see `HornPattern.with_axial_gain`.

    Args:
        path: a table of gain against the angle off the horn's axis, in one cut or in two.
        carrier_hz: picks the nearest of the table's frequencies, if it names any.
    """
    warnings: list[str] = []
    curves = _at_carrier(path, read_curves(path, _is_gain, _EXAMPLE), carrier_hz, warnings)
    cuts = {name: _folded(path, found, warnings) for name, found in _planes(path, curves).items()}
    reach_deg = min(angles[-1] for angles, _ in cuts.values())
    angles_deg = np.unique(np.concatenate([angles for angles, _ in cuts.values()]))
    angles_deg = angles_deg[angles_deg <= reach_deg]
    gains_db = [np.interp(angles_deg, *cuts[name]) for name in sorted(cuts)]
    e_db, h_db = gains_db[0], gains_db[-1]
    if abs(e_db[0] - h_db[0]) > 1:
        raise InputError(
            f"{path}: the two cuts meet on the axis, but give {e_db[0]:.1f} and {h_db[0]:.1f} dB "
            "there. Export the total gain in both, on one scale."
        )
    if "E from phi" in cuts and len(cuts) > 1 and _differ_in_beam(e_db, h_db):
        warnings.append(
            f"{path} does not say which cut is the E plane. Phi = 90 deg was taken for it, and "
            "Phi = 0 for the H plane."
        )
    pattern = HornPattern(np.radians(angles_deg), 10 ** (e_db / 10), 10 ** (h_db / 10))
    return pattern, tuple(dict.fromkeys(warnings))


def _is_gain(heading: str) -> bool:
    return bool(_GAIN.search(heading)) and not _COMPONENT.search(heading)


def _at_carrier(
    path: Path, curves: list[Curve], carrier_hz: float | None, warnings: list[str]
) -> list[Curve]:
    if not any("frequency" in curve.settings for curve in curves):
        return curves
    hertz = [frequencies_hz(path, curve) for curve in curves]
    held_hz = np.unique(np.concatenate(hertz))
    if not np.isfinite(held_hz).all() or (carrier_hz is None and len(held_hz) > 1):
        raise InputError(f"{path}: is not at one known frequency. Export the carrier's alone.")
    nearest_hz = held_hz[np.abs(held_hz - (carrier_hz or 0)).argmin()]
    if carrier_hz and abs(nearest_hz / carrier_hz - 1) > 0.02:
        warnings.append(
            f"{path} has no pattern at the carrier, so that at {nearest_hz / 1e9:g} GHz was taken."
        )
    kept = (curve.where(at == nearest_hz) for curve, at in zip(curves, hertz, strict=True))
    return [curve for curve in kept if len(curve.values)]


def _degrees(path: Path, curve: Curve, name: str) -> Real:
    angle = curve.settings[name]
    in_radians = angle.unit.startswith("rad")
    if not in_radians and not re.match("deg|°", angle.unit) and 0 < np.abs(angle.values).max() < 7:
        raise InputError(
            f"{path}: {name} could be in degrees or radians. Add [deg] or [rad] to it."
        )
    return np.round(np.degrees(angle.values) if in_radians else angle.values, 6)


def _planes(path: Path, curves: list[Curve]) -> dict[str, list[tuple[Real, Curve]]]:
    """One cut, or the E plane and then the H plane, as curves with their signed angles."""
    planes: dict[str, list[tuple[Real, Curve]]] = defaultdict(list)
    for curve in curves:
        axes = [name for name in _ANGLES if name in curve.settings]
        if not axes:
            raise InputError(f"{path}: has no column of angles. Use headings like: {_EXAMPLE}")
        axis = max(axes, key=lambda name: len(np.unique(curve.settings[name].values)))
        theta = _degrees(path, curve, axis)
        for at in np.flatnonzero(~np.isfinite(theta) | ~(curve.values < 100)):
            raise InputError(
                f"{path}:{curve.lines[at]}: an angle or a gain is missing, or cannot be. "
                "Correct the row, or remove it."
            )
        theta = np.where(np.abs(theta) > 180, (theta + 180) % 360 - 180, theta)
        if named := _PLANE.search(curve.heading):
            planes[named[1].upper()].append((theta, curve))
        elif "phi" not in curve.settings:
            planes["only"].append((theta, curve))
        else:
            phi = np.round(_degrees(path, curve, "phi"), 1) % 360
            signed = np.where(phi >= 180, -theta, theta)
            for plane in np.unique(phi % 180):
                name = {90.0: "E from phi", 0.0: "H from phi"}.get(float(plane), f"phi {plane:g}")
                planes[name].append((signed[phi % 180 == plane], curve.where(phi % 180 == plane)))
    for names in (("E", "H"), ("E from phi", "H from phi")):
        if planes.keys() >= set(names):
            return {name: planes[name] for name in names}
    if len(planes) > 1:
        raise InputError(f"{path}: lacks one of the E and H planes. Export Phi = 0 and 90 deg.")
    return planes


def _in_dbi(path: Path, curve: Curve) -> Real:
    heading, values = curve.heading.lower(), curve.values
    if "db" in heading or np.any(values < 0):
        return np.asarray(np.maximum(values + 2.15 * ("dbd" in heading), _FLOOR_DB))
    if not re.search(r"lin|\[\s*\]", heading):  # HFSS and CST give a ratio an empty unit
        raise InputError(
            f"{path}: {curve.heading!r} could be in dB or a ratio of powers. "
            "Add [dBi] or [linear] to it."
        )
    return np.asarray(10 * np.log10(np.maximum(values, 10 ** (_FLOOR_DB / 10))))


def _folded(path: Path, pieces: list[tuple[Real, Curve]], warnings: list[str]) -> _Side:
    """The mean, in dB, of the cut's two sides; beyond the end of one, the other."""
    theta = np.concatenate([angles for angles, _ in pieces])
    order = np.argsort(theta, kind="stable")
    gain_db = np.concatenate([_in_dbi(path, curve) for _, curve in pieces])[order]
    lines, theta = np.concatenate([curve.lines for _, curve in pieces])[order], theta[order]
    strong = gain_db[1:] > gain_db.max() - 20
    for at in np.flatnonzero((np.diff(theta) == 0) & (np.abs(np.diff(gain_db)) > 0.2) & strong):
        raise InputError(
            f"{path}:{lines[at + 1]}: gives a second gain at {theta[at]:g} deg. Keep one curve for "
            f"each plane, at one frequency, with headings like: {_EXAMPLE}"
        )
    if not theta[0] <= 0 <= theta[-1] or len(np.unique(theta)) < 3:
        raise InputError(
            f"{path}: needs at least three angles, from the horn's axis at 0 outwards."
        )
    if np.interp(0, theta, gain_db) < gain_db.max() - 3:
        raise InputError(
            f"{path}: the beam points at {theta[gain_db.argmax()]:g} deg, not at 0. "
            "Give angles from the horn's axis."
        )
    angles = np.unique(np.append(np.abs(theta), 0))
    right, left = np.interp(angles, theta, gain_db), np.interp(-angles, theta, gain_db)
    right, left = (
        np.where(angles > theta[-1], left, right),
        np.where(-angles < theta[0], right, left),
    )
    if _differ_in_beam(left, right):
        warnings.append(
            f"The two sides of the beam in {path} differ by over 1 dB, and were averaged."
        )
    return angles, (left + right) / 2


def _differ_in_beam(one_db: Real, other_db: Real) -> bool:
    in_beam = np.maximum(one_db, other_db) > one_db.max() - 10
    return bool(np.any(np.abs(one_db - other_db)[in_beam] > 1))
