"""Makes the multiport data of the `fullwave` bench with NEC-2: `python tools/make_fullwave.py`.

One face of the surface is a grid of centre-fed dipoles over an infinite ground plane. Each port is
driven in turn, which gives the face's scattering matrix and the current on every wire. Lengths are
in wavelengths. pynec is under the GPL, so only this script and its test import it.
"""

from typing import Any

import numpy as np
import PyNEC

from tris_hw.model.arrays import Complex, Real
from tris_sim.fullwave import DATA, Face

SIDE = 8
PITCH = 0.5
LENGTH = 0.4
HEIGHT = 0.2
WIRE_RADIUS = 0.005
SEGMENTS = 7
FREQUENCY_MHZ = 299.8  # NEC's speed of light makes this a wavelength of one metre


def centres(side: int) -> Real:
    """(side^2, 3) of the dipoles, numbered up each column in turn."""
    column, row = np.divmod(np.arange(side**2), side) - np.array((side - 1) / 2)
    return np.column_stack([PITCH * column, PITCH * row, np.full(side**2, HEIGHT)])


def dipoles(centres: Real, axis: tuple[float, float, float] = (0, 1, 0)) -> Any:
    """A NEC model of dipoles over a perfect ground. The tags count from 1."""
    model = PyNEC.nec_context()
    arm = LENGTH / 2 * np.array(axis)
    for tag, centre in enumerate(centres, 1):
        ends = *(centre - arm), *(centre + arm)
        model.get_geometry().wire(tag, SEGMENTS, *ends, WIRE_RADIUS, 1.0, 1.0)
    model.geometry_complete(1)
    model.gn_card(1, 0, 0, 0, 0, 0, 0, 0)
    model.fr_card(0, 1, FREQUENCY_MHZ, 0)
    return model


def currents_per_volt(side: int) -> Complex:
    """(ports, wires, SEGMENTS) with one port driven and the others shorted."""
    model, currents = dipoles(centres(side)), []
    for port in range(side**2):
        model.ex_card(0, port + 1, SEGMENTS // 2 + 1, 0, 1.0, 0, 0, 0, 0, 0)
        model.xq_card(0)
        currents.append(np.array(model.get_structure_currents(port).get_current()))
    return np.reshape(currents, (side**2, side**2, SEGMENTS))


def solve_face(side: int) -> tuple[Face, complex]:
    """The face in power waves, and the impedance in ohms that every port is matched with."""
    per_volt = currents_per_volt(side)
    admittance = per_volt[:, :, SEGMENTS // 2]
    impedance = np.linalg.inv((admittance + admittance.T) / 2)
    match = complex(impedance.sum(axis=1).mean().conjugate())  # of the broadside beam
    root_ohms, identity = np.sqrt(match.real), np.eye(side**2)
    port_currents = 2 * root_ohms * np.linalg.inv(impedance + match * identity)
    currents = np.einsum("vp,vws->pws", impedance @ port_currents, per_volt)
    along = LENGTH * ((np.arange(SEGMENTS) + 0.5) / SEGMENTS - 0.5)
    face = Face(
        pitch=PITCH,
        scattering=(identity - root_ohms * port_currents).astype(np.complex64),
        segments=(centres(side)[:, None] + np.outer(along, (0, 1, 0))).reshape(-1, 3),
        moments=(currents.reshape(side**2, -1) * LENGTH / SEGMENTS).astype(np.complex64),
    )
    return face, match


def main() -> None:
    face, match = solve_face(SIDE)
    face.save(DATA)
    middle = SIDE * SIDE // 2 + SIDE // 2
    along, across = 20 * np.log10(np.abs(face.scattering[middle, [middle - 1, middle - SIDE]]))
    print(f"Wrote {DATA.name}, {DATA.stat().st_size // 1000} kB. Ports are matched to {match:.1f}.")
    print(f"Neighbours couple at {across:.1f} dB side by side, and {along:.1f} dB end to end.")


if __name__ == "__main__":
    main()
