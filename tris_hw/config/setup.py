"""Converts the checked keys of lab.yaml into the types that planning takes."""

from tris_hw.config.lab_schema import LabFile
from tris_hw.model import setup
from tris_hw.model.board import FirmwareMap
from tris_hw.model.capabilities import Capabilities
from tris_hw.model.horn_pattern import HornPattern
from tris_hw.model.scene import Place


def setup_of(
    settings: LabFile,
    board: FirmwareMap,
    controller: Capabilities,
    horn_pattern: HornPattern | None,
    warnings: tuple[str, ...],
) -> setup.Setup:
    feed, power, asked = settings.feed, settings.power_model, settings.requirements
    design = settings.design
    return setup.Setup(
        board=board,
        controller=controller,
        carrier_hz=settings.carrier_hz,
        horn=setup.Horn(feed.place, feed.gain, feed.max_power_w, horn_pattern),
        scene=_scene(settings),
        requirements=setup.Requirements(asked.csi_error, asked.tolerance, asked.max_harmonic),
        power=setup.PowerModel(
            power.amplifier_efficiency, power.circuits_w, power.switching_energy_j
        ),
        modulation=modulation_of(settings),
        probe=settings.probe_place,
        warnings=warnings,
        design=setup.DesignChoice(design.method, design.active, design.margin, design.seed),
    )


def modulation_of(settings: LabFile) -> setup.Modulation:
    keys = settings.modulation
    return setup.Modulation(**{name: getattr(keys, name) for name in type(keys).model_fields})


def _scene(settings: LabFile) -> setup.Scene:
    scene, names = settings.scene, iter(settings.places)
    users = zip(scene.users, settings.min_rates, strict=True)
    return setup.Scene(
        users=tuple(setup.User(next(names), user.place, rate) for user, rate in users),
        targets=tuple(
            setup.Target(next(names), _sector(target.place, target.uncertainty_rad), gain_w)
            for target, gain_w in zip(scene.all_targets, settings.min_gains_w, strict=True)
        ),
        avoided=tuple(
            setup.Avoided(
                next(names),
                _sector(area.place, area.uncertainty_rad, abs(area.half_span_rad)),
                area.max_power_w,
            )
            for area in scene.avoid
        ),
        antenna_gain=scene.antenna_gain,
        noise_w=scene.noise_w,
    )


def _sector(centre: Place, uncertainty_rad: float, half_span_rad: float = 0.0) -> setup.Sector:
    return setup.Sector(centre, half_span_rad + uncertainty_rad, uncertainty_rad)
