"""From a lab's requirements to beamformers that its surface can make."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tris_hw.config.lab import Config
from tris_hw.errors import Infeasible
from tris_hw.model.arrays import Complex, Ints
from tris_hw.model.progress import Progress
from tris_hw.model.scene import Place
from tris_hw.optimizer import Design, Problem, angular_radius, optimize
from tris_hw.runs.calibration import Calibration
from tris_hw.tma import single_pulse, synthesize
from tris_hw.tma.codebook import codebook
from tris_hw.tma.frame import Frame
from tris_hw.tma.pulse import pulse_codebook
from tris_hw.workflows.channels import Channels


def problem_for(
    config: Config, calibration: Calibration | None = None, crest_factor: float = 1.0
) -> Problem:
    """The peak-limited problem over the usable units, with each unit's own limit."""
    lab, channels = config.lab, Channels(config, calibration)
    users = [user.place for user in lab.scene.users]
    target, power = lab.scene.target, lab.power_model
    target_radius = 0.0
    if target:
        pointing = _pointing_radius(channels, target.place, target.uncertainty_rad)
        target_radius = channels.radius(target.place) + pointing
    amplitude = np.abs(channels.basis[channels.usable]) * _reach(channels)
    with config.blame("scene"):
        return Problem(
            h_users=np.array([channels.h(place) for place in users]),
            h_target=channels.h(target.place) if target else None,
            noise_w=lab.scene.noise_w,
            unit_power_w=lab.feed.max_power_w * amplitude**2,
            min_rate=lab.min_rates,
            min_target_gain_w=lab.requirements.min_target_gain_w,
            inefficiency=1 / power.amplifier_efficiency,
            circuit_power_w=power.circuits_w,
            user_radius=[channels.radius(place) for place in users],
            target_radius=target_radius,
            max_feed_power_w=lab.feed.max_power_w,
            crest_factor=crest_factor,
        )


def solve(
    problem: Problem,
    origin: Callable[[str], str],
    progress: Progress,
    method: str = "fast",
    warm_start: Design | None = None,
) -> Design:
    """`optimize`, with an impossible requirement named by its `origin`: where the user set it."""
    try:
        return optimize(
            problem,
            method,
            warm_start=warm_start,
            progress=lambda step, _: progress("Optimising", step, None),
        )
    except Infeasible as error:
        told = str(error).removeprefix(f"{error.requirement}: ")
        error.args = (f"{origin(error.requirement)}: {told}", *error.args[1:])
        raise


def with_margins(problem: Problem, sinr_margin: float, gain_margin: float) -> Problem:
    """The requirements raised by these factors."""
    return replace(
        problem,
        min_rate=np.log2(1 + sinr_margin * (2**problem.min_rate - 1)),
        min_target_gain_w=gain_margin * problem.min_target_gain_w,
    )


def least_feed_power_w(channels: Channels, beams: Complex) -> float:
    """That at which every unit can make the peak of its streams, for symbols of size 1."""
    peaks = np.abs(beams).sum(axis=1)
    with np.errstate(divide="ignore"):  # a unit in the dark needs more than any power
        return (
            float(np.max(peaks[peaks > 0] / np.abs(channels.basis[peaks > 0])) / _reach(channels))
            ** 2
        )


def unit_weights(channels: Channels, beams: Complex, feed_power_w: float) -> Complex:
    """(N, streams) the +1 harmonic that each unit gives each stream; `beams` lack idle units."""
    usable = channels.usable
    weights = np.zeros((len(usable), beams.shape[1]), dtype=complex)
    weights[usable] = beams / (np.sqrt(feed_power_w) * channels.basis[usable, None])
    return weights


def modulate(channels: Channels, x: Complex) -> Frame:
    """The frame whose +1 harmonics come nearest to `x` (symbols, N), by the config's mapping."""
    lab = channels.config.lab
    modulation, states = lab.modulation, channels.states
    dwell = modulation.dwell_slots(channels.config.board.min_dwell_s)
    indices: Ints
    if modulation.mapping == "single-pulse":
        indices = single_pulse(x, states, modulation.slots, min_dwell=dwell)
    else:
        joint = modulation.mapping == "joint"
        protect = channels.transfers(lab.places.values()).conj() if joint else None
        indices = synthesize(
            x, states, modulation.slots, protect, max_edges=modulation.max_edges, min_dwell=dwell
        )
    return Frame(indices, modulation.slot_rate_hz, modulation.periods_per_symbol)


def _reach(channels: Channels) -> float:
    modulation = channels.config.lab.modulation
    dwell = modulation.dwell_slots(channels.config.board.min_dwell_s)
    if modulation.mapping == "single-pulse":
        return pulse_codebook(channels.states, modulation.slots, dwell).reach
    return codebook(channels.states, modulation.slots, modulation.max_edges, dwell).reach


def _pointing_radius(channels: Channels, place: Place, uncertainty_rad: float) -> float:
    if not uncertainty_rad:
        return 0.0
    offsets = np.linspace(-uncertainty_rad, uncertainty_rad, 9)
    region = np.array([channels.around(place, az, el) for az in offsets for el in offsets])
    return angular_radius(channels.around(place, 0, 0), region)
