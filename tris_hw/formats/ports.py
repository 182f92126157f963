"""Which S-parameter of a unit cell is its transmission, or its reflection.

A field solver gives each face of the cell a Floquet port, and each of that port's modes a number
of its own in the file. Modes 1 and 2 are the two polarisations.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from tris_hw.errors import InputError
from tris_hw.model.arrays import Complex

_ALIKE = 0.05  # two polarisations that differ by less, as complex numbers, are as good as one
_WITH_MODE = re.compile(r"(.+?)\s*(?::\s*(\d{1,4})|\((\d{1,4})\))")


@dataclass(frozen=True, order=True)
class Port:
    number: int
    """Its place in a Touchstone file, from 1; 0 in a table, which only names its ports."""
    name: str = field(compare=False)
    face: str
    mode: int
    """0 where the name gives none."""

    @classmethod
    def named(cls, name: str, number: int = 0) -> "Port":
        """From HFSS's `FloquetPort1:2`, CST's `Zmax(2)`, or any other name."""
        if found := _WITH_MODE.fullmatch(name):
            return cls(number, name, _plain(found[1]), int(found[2] or found[3]))
        return cls(number, name or str(number), str(number or _plain(name)), 0)

    @property
    def is_floquet(self) -> bool:
        return bool(re.match(r"floquet|zmin|zmax", _plain(self.name)))

    def __str__(self) -> str:
        has_both = str(self.number) not in ("0", self.name)
        return f"{self.number} ({self.name})" if has_both else self.name


Route = tuple[Port, Port]
"""From, and to."""


def choose_route(
    path: Path,
    parameters: Mapping[Route, Complex],
    reflective: bool,
    wanted: tuple[str, str] | None,
    warnings: list[str],
) -> Route:
    """The route that is `wanted`, by number or name, or else the only one that can be meant."""
    ports = sorted({port for route in parameters for port in route})
    listed = ", ".join(map(str, ports[:12]))
    fitting = sorted(
        route for route in parameters if (route[0].face == route[1].face) == reflective
    )
    if wanted:
        route = _find(path, ports, wanted[0], listed), _find(path, ports, wanted[1], listed)
        if route not in parameters:
            raise InputError(f"{path}: has no data from port {route[0]} to {route[1]}. Export it.")
        # Two ports without modes may still be two polarisations on one side.
        if route not in fitting and not (reflective and not route[0].mode):
            kind = "transmission" if reflective else "reflection"
            raise InputError(
                f"{path}: from port {route[0]} to {route[1]} is a {kind}. Choose other ports, "
                f"or mark the map 'reflective: {str(not reflective).lower()}'."
            )
        return route
    if not fitting and reflective:
        raise InputError(f"{path}: holds no reflection, but the map is reflective. Export S11.")
    if not fitting:
        held = "has one port" if len(ports) == 1 else f"has its ports on one face ({listed})"
        raise InputError(
            f"{path}: {held}, so it holds no transmission. Export a port on each face of the "
            "unit, or mark the map 'reflective: true'."
        )
    if len({port.face for port in ports}) > 2:
        raise InputError(
            f"{path}: has the ports {listed}, whose names do not say which are meant. "
            f"Add {_setting(fitting[0])} to the state, with your own ports."
        )
    routes = [route for route in fitting if route[0].face == fitting[0][0].face]
    chosen = min(routes, key=lambda route: (route[0].mode, route[1].mode))
    if rival := next((route for route in routes if _rivals(parameters, route, chosen)), None):
        doubt = (
            f"{path}: the polarisation matters in this unit. Choose yours by adding "
            f"{_setting(chosen)} or {_setting(rival)} to the state."
        )
        if len(ports) > 2:
            raise InputError(doubt)
        warnings.append(f"{doubt} The first was taken.")
    return chosen


def _rivals(parameters: Mapping[Route, Complex], route: Route, chosen: Route) -> bool:
    """Whether it is the other polarisation and differs, or a change of it that is stronger."""
    other, own = parameters[route], parameters[chosen]
    if route == chosen or max(port.mode for port in route) > 2:
        return False
    if other.shape != own.shape:
        return True
    with np.errstate(all="ignore"):
        if route[0].mode == route[1].mode:
            return bool(np.any(np.abs(other - own) > _ALIKE))
        return bool(np.any(np.abs(other) > np.maximum(np.abs(own), 0.3)))


def _find(path: Path, ports: list[Port], wanted: str, listed: str) -> Port:
    numbered = [port for port in ports if port.number and str(port.number) == wanted]
    found = numbered or [port for port in ports if _plain(port.name) == _plain(wanted)]
    if len(found) != 1:
        raise InputError(f"{path}: has no port {wanted!r}. Use one of: {listed}.")
    return found[0]


def _setting(route: Route) -> str:
    source, sink = (port.number or f'"{port.name}"' for port in route)
    return f"'ports: {{from: {source}, to: {sink}}}'"


def _plain(name: str) -> str:
    return "".join(name.lower().split())
