"""Set-ups made without a config, with powers in round numbers of watts."""

from dataclasses import replace
from math import radians

from tests.model.boards import CARRIER_HZ, grid
from tris_hw.model import setup
from tris_hw.model.capabilities import Capabilities
from tris_hw.model.scene import Place


def at(azimuth_deg, elevation_deg=0, distance_m=6.0):
    return Place(radians(azimuth_deg), radians(elevation_deg), distance_m)


SCENE = setup.Scene(
    users=(setup.User("user 1", at(-30), 2.0), setup.User("user 2", at(30), 3.0)),
    targets=(
        setup.Target("target 1", setup.Sector(at(0)), 10.0),
        setup.Target("target 2", setup.Sector(at(10)), 1.0),
    ),
    avoided=(setup.Avoided("avoid 1", setup.Sector(at(60)), 0.1),),
    antenna_gain=2.0,
    noise_w=2.0,
)


def setup_with(**changes):
    usual = setup.Setup(
        board=grid(2, 1),
        controller=Capabilities(4096, 1e6),
        carrier_hz=CARRIER_HZ,
        horn=setup.Horn(at(0, 0, 1.0), 10.0, 4.0),
        scene=SCENE,
        requirements=setup.Requirements(csi_error=0.0, tolerance=1.25),
        power=setup.PowerModel(amplifier_efficiency=0.5, circuits_w=3.0, switching_energy_j=1e-6),
        modulation=setup.Modulation(16, 50e3, 4, None, "joint"),
        probe=at(0),
    )
    return replace(usual, **changes)
