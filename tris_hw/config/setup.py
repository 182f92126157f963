"""The checked keys of lab.yaml as the types that planning takes."""

from tris_hw.config.lab_schema import LabFile
from tris_hw.model import setup
from tris_hw.model.board import FirmwareMap
from tris_hw.model.capabilities import Capabilities
from tris_hw.model.horn_pattern import HornPattern


def setup_of(
    settings: LabFile,
    board: FirmwareMap,
    controller: Capabilities,
    horn_pattern: HornPattern | None,
    warnings: tuple[str, ...],
) -> setup.Setup:
    feed, power, asked = settings.feed, settings.power_model, settings.requirements
    return setup.Setup(
        board=board,
        controller=controller,
        carrier_hz=settings.carrier_hz,
        horn=setup.Horn(feed.place, feed.gain, feed.max_power_w, horn_pattern),
        scene=_scene(settings),
        requirements=setup.Requirements(asked.csi_error, asked.tolerance),
        power=setup.PowerModel(
            power.amplifier_efficiency, power.circuits_w, power.switching_energy_j
        ),
        modulation=setup.Modulation(**dict(settings.modulation)),
        probe=settings.probe_place,
        warnings=warnings,
    )


def _scene(settings: LabFile) -> setup.Scene:
    scene, names = settings.scene, iter(settings.places)
    users = zip(scene.users, settings.min_rates, strict=True)
    return setup.Scene(
        users=tuple(setup.User(next(names), user.place, rate) for user, rate in users),
        targets=tuple(
            setup.Target(
                next(names),
                setup.Sector(target.place, target.uncertainty_rad, target.uncertainty_rad),
                settings.requirements.min_target_gain_w,
            )
            for target in ([scene.target] if scene.target else [])
        ),
        avoided=(),
        antenna_gain=scene.antenna_gain,
        noise_w=scene.noise_w,
    )
