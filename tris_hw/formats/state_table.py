"""A state's transmission from a table that HFSS, CST or a spreadsheet exported."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tris_hw.errors import InputError
from tris_hw.formats.curves import Curve, frequencies_hz, read_curves
from tris_hw.formats.ports import Port, Route, choose_route
from tris_hw.formats.response import Response, passive_response
from tris_hw.model.arrays import Complex, Ints, Real

_EXAMPLE = "Freq [GHz], S21 [dB], S21 phase [deg]"
_PORT = r"\w+(?:\(\d+\))?"
_PARAMETERS = (  # each gives the port that the wave goes to, then the one it comes from
    re.compile(r"(?i)(?<![a-z])st?\(\s*([^(),]+?)\s*,\s*([^(),]+?)\s*\)"),
    re.compile(rf"(?i)(?<![a-z])s(?=\d|zm)({_PORT}),({_PORT})"),
    re.compile(r"(?i)(?<![a-z])s_?(\d)(\d)(?!\d)"),
)
_PARTS = {
    "phase": r"\b(phase|arg|c?ang (deg|rad))\b",
    "real": r"\b(re|real)\b",
    "imaginary": r"\b(im|imag|imaginary)\b",
    "dB": r"\bdb(20)?\b",
    "magnitude": r"\b(mag|magnitude|abs|amplitude|linear)\b",
}


@dataclass(frozen=True, eq=False)
class _Part:
    """Of one S-parameter, in order of frequency."""

    frequencies_hz: Real
    values: Real
    lines: Ints
    heading: str


def read_state_table(
    paths: Sequence[Path],
    reflective: bool,
    ports: tuple[str, str] | None = None,
    where: Mapping[str, str] | None = None,
) -> Response:
    """The transmission from one face of a unit to the other, or else the reflection.

    Args:
        paths: one table, or several that share the size and the phase between them.
        reflective: whether the reflection is wanted.
        ports: from and to, by name. By default the ports' names decide.
        where: for a sweep of variables, the value of each at this state, in the table's own unit.
    """
    path = paths[0]
    curves = [curve for file in paths for curve in read_curves(file, _part, _EXAMPLE)]
    for name, value in (where or {}).items():
        curves = _selected(path, curves, name, value)
    _require_one_state(path, curves)
    named = {route for curve in curves if (route := _route(curve.heading))}
    # A bare "Phase" belongs to the only parameter that the table names, or to the one wanted.
    usual = Port.named("1"), Port.named("1" if reflective else "2")
    unnamed = None if len(named) > 1 else next(iter(named), usual)
    parts: dict[Route, dict[str, list[Curve]]] = defaultdict(lambda: defaultdict(list))
    for curve in curves:
        if route := _route(curve.heading) or unnamed:
            parts[route][_part(curve.heading)].append(curve)
    joined = {
        route: {kind: _joined(path, found) for kind, found in kinds.items()}
        for route, kinds in parts.items()
    }
    complexes = {route: _complex(path, kinds) for route, kinds in joined.items()}
    warnings: list[str] = []
    # A parameter that lacks its phase can still be the one that is meant, or rival it.
    parameters = {route: values for route, (_, values, _) in complexes.items()}
    route = choose_route(path, parameters, reflective, ports, warnings)
    first, values, fault = complexes[route]
    if fault:
        raise InputError(f"{path}: {fault}")
    lines = first.lines.tolist()
    return passive_response(path, first.heading, first.frequencies_hz, values, lines, warnings)


def _route(heading: str) -> Route | None:
    found = next(filter(None, (pattern.search(heading) for pattern in _PARAMETERS)), None)
    if found:
        return Port.named(found[2]), Port.named(found[1])
    if word := re.search("reflect|transmi", heading.lower()):
        return Port.named("1"), Port.named("1" if word[0] == "reflect" else "2")
    return None


def _words(heading: str) -> str:
    """Without the ports' names, which could hold any word."""
    for pattern in _PARAMETERS:
        heading = pattern.sub(" ", heading)
    return heading.lower().replace("_", " ").replace("°", " deg ")


def _part(heading: str) -> str:
    """Which part of a complex number the column holds; empty if none."""
    words, is_parameter = _words(heading), _route(heading) is not None
    if re.search(r"\b(imp|impedance|ohm|vswr|loss|attenuation)\b|\b[zy]t?[\d(]", words):
        return ""
    if is_parameter and re.search(r"\b(ang|angle|deg|degrees|rad)\b", words):
        return "phase"
    return next((part for part, pattern in _PARTS.items() if re.search(pattern, words)), "")


def _selected(path: Path, curves: list[Curve], name: str, value: str) -> list[Curve]:
    key = name.lower().lstrip("$")
    having = [curve for curve in curves if key in curve.settings]
    if not having:
        known = ", ".join(sorted({other for curve in curves for other in curve.settings}))
        raise InputError(f"{path}: has no variable {name!r}. Use one of: {known}.")
    unit = having[0].settings[key].unit
    try:
        number = float(value.lower().removesuffix(unit).replace(",", "."))
    except ValueError:
        raise InputError(
            f"{path}: gives {name} {f'in {unit}' if unit else 'without a unit'}, "
            f"so {value!r} cannot be found. Write the number as the table does."
        ) from None
    kept = [at.where(np.isclose(at.settings[key].values, number, 1e-6, 0)) for at in having]
    if not any(len(curve.values) for curve in kept):
        raise InputError(f"{path}: has no {name} of {value}. Use one of: {_values(curves, key)}.")
    return [curve for curve in kept if len(curve.values)]


def _values(curves: list[Curve], name: str) -> str:
    held = [curve.settings[name].values for curve in curves if name in curve.settings]
    values = np.unique(np.concatenate(held))
    return ", ".join(f"{value:.7g}" for value in values[:12]) + ", ..." * (len(values) > 12)


def _require_one_state(path: Path, curves: list[Curve]) -> None:
    for name in dict.fromkeys(name for curve in curves for name in curve.settings):
        having = [curve for curve in curves if name in curve.settings]
        # A column that only follows the frequency, such as a wavelength, is no sweep.
        follows = all(
            len(np.unique(frequencies_hz(path, curve))) == len(curve.values) for curve in having
        ) and not any(_differ(curve, having[0], name) for curve in having)
        if name != "frequency" and not follows and "," in (values := _values(curves, name)):
            raise InputError(
                f"{path}: sweeps {name} ({values}). Say which is this state's, as in "
                f"'where: {{{name}: {values.partition(',')[0]}}}'."
            )


def _differ(one: Curve, other: Curve, name: str) -> bool:
    first, second = (np.unique(curve.settings[name].values) for curve in (one, other))
    return not np.array_equal(first, second, equal_nan=True)


def _joined(path: Path, curves: list[Curve]) -> _Part:
    hertz = np.concatenate([frequencies_hz(path, curve) for curve in curves])
    order = np.argsort(hertz, kind="stable")
    values = np.concatenate([curve.values for curve in curves])[order]
    lines = np.concatenate([curve.lines for curve in curves])[order]
    hertz = hertz[order]
    step_hz = np.diff(hertz, prepend=-1e-9)
    shared_end = (step_hz == 0) & (np.diff(lines, prepend=0) == 1)  # of two segments of a sweep
    for at in np.flatnonzero(~(np.isfinite(hertz) & ((step_hz > 0) | shared_end))):
        raise InputError(
            f"{path}:{lines[at]}: the frequency of {curves[0].heading!r} is missing, or comes "
            "twice. Keep one value at each frequency."
        )
    return _Part(hertz, values, lines, curves[0].heading)


def _complex(path: Path, parts: dict[str, _Part]) -> tuple[_Part, Complex, str | None]:
    """The part that gives the size, the values, and what keeps them from being used."""
    pairs = (("real", "imaginary"), ("dB", "phase"), ("magnitude", "phase"))
    kinds = next((pair for pair in pairs if parts.keys() >= set(pair)), None)
    if kinds is None:
        first = next(iter(parts.values()))
        fault = (
            f"holds {first.heading!r}, but a state needs a size and a phase, or a real and an "
            "imaginary part. Export both; 'table' may be a list of two files."
        )
        return first, np.empty(0, dtype=complex), fault
    first, second = parts[kinds[0]], parts[kinds[1]]
    if len(first.values) != len(second.values) or not np.allclose(
        first.frequencies_hz, second.frequencies_hz, rtol=1e-7, atol=0
    ):
        raise InputError(
            f"{path}: {first.heading!r} and {second.heading!r} have different frequencies. "
            "Export both from one sweep."
        )
    with np.errstate(all="ignore"):  # what overflows is set aside later
        if kinds[0] == "real":
            return first, first.values + 1j * second.values, None
        # CST calls a curve in dB "[Magnitude]" too.
        in_db = kinds[0] == "dB" or np.mean(first.values < 0) > 0.5
        size = (
            10 ** (first.values / 20) if in_db else np.where(first.values < 0, np.nan, first.values)
        )
        units = re.findall(r"\b(deg|rad)", _words(second.heading))
        phase = second.values if units[-1:] == ["rad"] else np.radians(second.values)
        unclear = not units and not np.any(np.abs(second.values) > 4 * np.pi)
        fault = f"{second.heading!r} could be in degrees or radians. Add [deg] or [rad] to it."
        return (
            first,
            np.asarray(size * np.exp(1j * phase), dtype=complex),
            fault if unclear else None,
        )
