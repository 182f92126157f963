"""Read a horn's gain pattern from what HFSS, CST, FEKO or an antenna range exported."""

import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from tris_hw.errors import InputError
from tris_hw.formats import far_field
from tris_hw.formats.curves import Curve, frequencies_hz, parse_curves
from tris_hw.formats.response import MAX_BYTES
from tris_hw.formats.text import read_text
from tris_hw.model.arrays import Real
from tris_hw.model.horn_pattern import HornPattern

_EXAMPLE = "Theta [deg], E plane [dBi], H plane [dBi]"
_GAIN = re.compile(r"(?i)gain|\bdir|grlz|(?<![a-z])([eh][ _-]?(plane|cut)|db[id]?(?![a-z]))")
_FIELD = re.compile(r"(?i)v/m|\[[mu]?v\]")
_TOTAL_FIELD = re.compile(r"(?i)abs\(e *\)|retotal")
_CO_POLAR = re.compile(r"(?i)co-?pol")
_COMPONENT = re.compile(
    r"(?i)theta|phi|phase|cross|x-?pol|[lr]hcp|left|right|ratio|l3[xy]"
    r"|(horiz|vert)\(|abs\((horiz|vert|azim|elev|alpha|epsil)"
)
# Ludwig's third definition calls the field along x horizontal, and that along y vertical.
_LINEAR_COMPONENTS = {
    "theta": re.compile(r"(?i)(abs|gain|dir[a-z]*|\bre)[( _]?theta"),
    "phi": re.compile(r"(?i)(abs|gain|dir[a-z]*|\bre)[( _]?phi"),
    "x": re.compile(r"(?i)abs\(horiz|horiz\(abs|(gain|dir|\bre)l3x"),
    "y": re.compile(r"(?i)abs\(vert|vert\(abs|(gain|dir|\bre)l3y"),
}
_LEAST_POLARISATION_DB = 10.0
_PLANE = re.compile(r"(?i)(?<![a-z])([eh])(?:[ _-]?(?:plane|cut)|\s*[\[(]\s*db)")
_ANGLES = ("theta", "angle", "azimuth", "az", "elevation", "el")
_FLOOR_DB = -200.0

_Side = tuple[Real, Real]
"""Angles off the axis in degrees, rising, and the gain at each in dBi."""


def read_horn_pattern(
    path: Path, carrier_hz: float | None = None
) -> tuple[HornPattern, tuple[str, ...]]:
    """Read a horn's pattern, and return it with any warnings for the user.

    A pattern that is normalised to 0 dB stays so: see `HornPattern.with_axial_gain`.

    Args:
        path: a table of gain against the angle off the horn's axis, in one cut or in two, or a
            far-field file of CST (.ffs), HFSS (.ffd) or FEKO (.ffe).
        carrier_hz: picks the nearest of the file's frequencies, if it names any.
    """
    warnings: list[str] = []
    curves = _read_at_carrier(path, carrier_hz, warnings)
    planes = _planes(path, _gains_db(path, curves), _e_plane_deg(path, curves))
    cuts = {name: _folded(path, found, warnings) for name, found in planes.items()}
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
    return bool(_GAIN.search(heading)) and not (
        _COMPONENT.search(heading) or _FIELD.search(heading)
    )


def _is_total_field(heading: str) -> bool:
    return bool(_TOTAL_FIELD.search(heading) and _FIELD.search(heading))


def _is_curve(heading: str) -> bool:
    is_component = any(name.search(heading) for name in _LINEAR_COMPONENTS.values())
    return is_component or _is_gain(heading) or _is_total_field(heading)


def _read_at_carrier(path: Path, carrier_hz: float | None, warnings: list[str]) -> list[Curve]:
    is_far_field = path.suffix.lower() in far_field.SUFFIXES
    text = read_text(path, far_field.MAX_BYTES if is_far_field else MAX_BYTES)
    if blocks := far_field.far_fields(path, text):
        if any(block.frequency_hz is not None for block in blocks):
            held_hz = np.array([block.frequency_hz for block in blocks], dtype=float)
            nearest_hz = _nearest_hz(path, held_hz, carrier_hz, warnings)
            blocks = [block for block in blocks if block.frequency_hz == nearest_hz]
        return [curve for block in blocks for curve in block.curves()]
    curves = parse_curves(path, text, _is_curve, _EXAMPLE)
    if any("frequency" in curve.settings for curve in curves):
        hertz = [frequencies_hz(path, curve) for curve in curves]
        nearest_hz = _nearest_hz(path, np.concatenate(hertz), carrier_hz, warnings)
        kept = (curve.where(at == nearest_hz) for curve, at in zip(curves, hertz, strict=True))
        return [curve for curve in kept if len(curve.values)]
    # CST's text has its frequency only in its name, in the project's unit: "farfield (f=3.5) [1]".
    if carrier_hz and (named := re.search(r"\(f=(\d+(?:\.\d+)?)\)", path.name)):
        held_hz = float(named[1]) * np.array([1, 1e3, 1e6, 1e9, 1e12])
        with np.errstate(divide="ignore"):
            likeliest = np.abs(np.log(held_hz / carrier_hz)).argmin()
        _nearest_hz(path, held_hz[[likeliest]], carrier_hz, warnings)
    return curves


def _nearest_hz(path: Path, held_hz: Real, carrier_hz: float | None, warnings: list[str]) -> float:
    if not np.isfinite(held_hz).all() or (carrier_hz is None and np.ptp(held_hz) > 0):
        raise InputError(f"{path}: is not at one known frequency. Export the carrier's alone.")
    nearest_hz = float(held_hz[np.abs(held_hz - (carrier_hz or 0)).argmin()])
    if carrier_hz and abs(off := nearest_hz / carrier_hz - 1) > 0.02:
        warnings.append(
            f"{path} has no pattern at the carrier, so that at {nearest_hz / 1e9:g} GHz was taken, "
            f"{100 * abs(off):.0f} % {'above' if off > 0 else 'below'} it. A horn's beam narrows "
            f"as the frequency rises: export it at {carrier_hz / 1e9:g} GHz."
        )
    return nearest_hz


def _gains_db(path: Path, curves: list[Curve]) -> list[Curve]:
    """Choose the total gain, or else the co-polar gain, or else the total field, in dB."""
    gains = [curve for curve in curves if _is_gain(curve.heading)]
    gains = [curve for curve in gains if not _CO_POLAR.search(curve.heading)] or gains
    if gains:
        return [replace(curve, values=_in_db(path, curve)) for curve in gains]
    fields = [(curve, _in_db(path, curve)) for curve in curves if _is_total_field(curve.heading)]
    if not fields:
        raise InputError(
            f"{path}: has only components, such as {curves[0].heading!r}. "
            "Export the total gain too."
        )
    # A field's level depends on the power and the distance, so only its shape is kept.
    peak_db = max(np.max(db, where=np.isfinite(db), initial=_FLOOR_DB) for _, db in fields)
    return [replace(curve, values=db - peak_db) for curve, db in fields]


def _e_plane_deg(path: Path, curves: list[Curve]) -> float | None:
    """Find the phi of the cut that holds the field on the axis, if the components show one."""
    on_axis_db: dict[str, dict[float, float]] = defaultdict(dict)
    for curve in curves:
        for component, name in _LINEAR_COMPONENTS.items():
            if name.search(curve.heading) and curve.settings.keys() >= {"theta", "phi"}:
                on_axis = np.abs(curve.settings["theta"].values) < 1e-6
                try:
                    found = _cut_deg(path, curve)[on_axis], _in_db(path, curve)[on_axis]
                except InputError:  # without a unit, it tells nothing
                    continue
                on_axis_db[component].update(zip(*(x.tolist() for x in found), strict=True))
    leads_db = {}
    for along, across in (("theta", "phi"), ("x", "y"), ("y", "x")):
        for cut_deg in on_axis_db[along].keys() & on_axis_db[across].keys():
            plane_deg = {"x": 0.0, "y": 90.0}.get(along, cut_deg)
            leads_db[plane_deg] = on_axis_db[along][cut_deg] - on_axis_db[across][cut_deg]
    clear = [
        plane_deg
        for plane_deg, lead_db in leads_db.items()
        if lead_db > _LEAST_POLARISATION_DB and _across_deg(plane_deg) in leads_db
    ]
    return max(clear, key=leads_db.__getitem__, default=None)


def _across_deg(cut_deg: float) -> float:
    return round((cut_deg + 90) % 180, 1)


def _cut_deg(path: Path, curve: Curve) -> Real:
    """Return each point's phi, folded to below 180 degrees so that a cut's two sides share it."""
    with np.errstate(invalid="ignore"):
        return np.round(np.round(_degrees(path, curve, "phi"), 1) % 180, 1)


def _degrees(path: Path, curve: Curve, name: str) -> Real:
    angle = curve.settings[name]
    in_radians = angle.unit.startswith("rad")
    if not in_radians and not re.match("deg|°", angle.unit) and 0 < np.abs(angle.values).max() < 7:
        raise InputError(
            f"{path}: {name} could be in degrees or radians. Add [deg] or [rad] to it."
        )
    return np.round(np.degrees(angle.values) if in_radians else angle.values, 6)


def _planes(
    path: Path, curves: list[Curve], e_plane_deg: float | None
) -> dict[str, list[tuple[Real, Curve]]]:
    """Sort the curves, with their signed angles, into one cut or into the E and H planes."""
    planes: dict[str, list[tuple[Real, Curve]]] = defaultdict(list)
    by_phi = {90.0: "E from phi", 0.0: "H from phi"}
    if e_plane_deg is not None:
        by_phi = {e_plane_deg: "E", _across_deg(e_plane_deg): "H"}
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
            cut_deg = _cut_deg(path, curve)
            for at in np.flatnonzero(np.isnan(cut_deg)):
                raise InputError(f"{path}:{curve.lines[at]}: phi is missing. Correct the row.")
            far_side = np.round(_degrees(path, curve, "phi"), 1) % 360 >= 180
            signed = np.where(far_side, -theta, theta)
            for plane in np.unique(cut_deg):
                name = by_phi.get(float(plane), f"phi {plane:g}")
                planes[name].append((signed[cut_deg == plane], curve.where(cut_deg == plane)))
    for names in (("E", "H"), ("E from phi", "H from phi")):
        if planes.keys() >= set(names):
            return {name: planes[name] for name in names}
    if len(planes) > 1:
        wanted = " and ".join(f"{phi_deg:g}" for phi_deg in sorted(by_phi))
        raise InputError(f"{path}: lacks one of the E and H planes. Export Phi = {wanted} deg.")
    return planes


def _in_db(path: Path, curve: Curve) -> Real:
    heading, values = curve.heading.lower(), curve.values
    if "db" in heading or np.any(values < 0):
        return np.asarray(np.maximum(values + 2.15 * ("dbd" in heading), _FLOOR_DB))
    if _FIELD.search(heading):
        return np.asarray(20 * np.log10(np.maximum(values, 10 ** (_FLOOR_DB / 20))))
    if not re.search(r"lin|\[\s*\]", heading):  # HFSS and CST give a ratio an empty unit
        raise InputError(
            f"{path}: {curve.heading!r} could be in dB or a ratio of powers. "
            "Add [dBi] or [linear] to it."
        )
    return np.asarray(10 * np.log10(np.maximum(values, 10 ** (_FLOOR_DB / 10))))


def _folded(path: Path, pieces: list[tuple[Real, Curve]], warnings: list[str]) -> _Side:
    """Average a cut's two sides in dB. Beyond the end of one side, take the other alone."""
    theta = np.concatenate([angles for angles, _ in pieces])
    order = np.argsort(theta, kind="stable")
    gain_db = np.concatenate([curve.values for _, curve in pieces])[order]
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
