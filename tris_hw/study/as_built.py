"""A surface as it can be built: lit by a horn, switched in slots, and limited in its peaks."""

from dataclasses import replace

import numpy as np

from tris_hw.dsp.qam import CONSTELLATIONS
from tris_hw.errors import InputError
from tris_hw.model.arrays import Complex, Real
from tris_hw.model.board import FirmwareMap
from tris_hw.model.scene import LIGHT_SPEED_M_S, Place, illumination
from tris_hw.optimizer import Design, Problem
from tris_hw.study.draws import Draw
from tris_hw.study.scenario import Scenario
from tris_hw.tma import harmonic, single_pulse, synthesize
from tris_hw.tma.codebook import codebook
from tris_hw.tma.pulse import pulse_codebook

_SYMBOLS = 64
_LEAST_SHARE = 1e-3  # of the best rate; a user below it has been switched off, and has no EVM


def built_problem(scenario: Scenario, ideal: Problem) -> Problem:
    """Pose the peak-limited form. The amplifier may give what the N ideal units may together."""
    feed_w = scenario.units * scenario.unit_power_w
    return replace(
        ideal,
        unit_power_w=feed_w * np.abs(unit_reach(scenario) * horn_illumination(scenario)) ** 2,
        max_feed_power_w=feed_w,
        circuit_power_w=ideal.circuit_power_w + scenario.units * scenario.switching_w,
        crest_factor=max(CONSTELLATIONS[scenario.constellation].crest_factor, 1.0),
    )


def evm(scenario: Scenario, problem: Problem, design: Design, draw: Draw) -> float:
    """Give the users' mean error power over signal power, from the choice of sequences alone."""
    assert design.feed_power_w is not None
    incident = np.sqrt(design.feed_power_w) * horn_illumination(scenario)
    data = draw.symbols(CONSTELLATIONS[scenario.constellation].points, _SYMBOLS, scenario.users)
    tones = np.arange(1, design.w_sense.shape[1] + 1)  # each sensing beam has its own
    probing = np.exp(2j * np.pi * np.outer(np.arange(_SYMBOLS), tones) / _SYMBOLS)
    x = (data @ design.w_comm.T + probing @ design.w_sense.T) / incident

    assert problem.h_target is not None
    channels = np.vstack([problem.h_users, problem.h_target]) * incident.conj()
    error = (rounded(scenario, x, channels) - x) @ channels[: scenario.users].conj().T
    return users_evm(error, np.sum(problem.h_users.conj() * design.w_comm.T, axis=1), design.rates)


def unit_reach(scenario: Scenario) -> float:
    """Give the largest +1 harmonic amplitude that a unit can make at every phase."""
    book = pulse_codebook if scenario.mapping == "single-pulse" else codebook
    return book(_states(scenario), scenario.slots).reach


def rounded(scenario: Scenario, x: Complex, channels: Complex) -> Complex:
    """Give the +1 harmonics of the sequences that are chosen for `x` and those channels."""
    states = _states(scenario)
    if scenario.mapping == "single-pulse":
        indices = single_pulse(x, states, scenario.slots)
    else:
        protect = channels if scenario.mapping == "joint" else None
        indices = synthesize(x, states, scenario.slots, protect)
    return harmonic(states[indices])


def users_evm(error: Complex, signal: Complex, rates: Real) -> float:
    """Average the (symbols, users) errors' power over that of each served user's signal."""
    served = rates > _LEAST_SHARE * rates.max()
    return float(np.mean(np.abs(error[:, served] / signal[served]) ** 2))


def horn_illumination(scenario: Scenario) -> Complex:
    """Give the (N,) illumination g_n. Only ratios matter, so the wavelength is taken as 1 m."""
    columns, rows = scenario.grid
    unwired = np.zeros((scenario.units, 0), dtype=int)
    surface = FirmwareMap(
        name="study",
        description="Geometry alone.",
        controller="",
        reflective=False,
        columns=columns,
        rows=rows,
        pitch_x_m=scenario.pitch,
        pitch_y_m=scenario.pitch,
        cells=np.argwhere(np.ones((columns, rows))),
        states=(),
        safe_state=0,
        lanes=0,
        bits_per_lane=0,
        pin_lane=unwired,
        pin_bit=unwired,
        active_low=np.zeros(0, dtype=bool),
        max_slot_rate_hz=0.0,
        min_dwell_s=0.0,
        memory_slots=0,
    )
    horn = Place(0.0, 0.0, scenario.focal_ratio * max(columns, rows) * scenario.pitch)
    advice = "Raise focal_ratio or lower horn_gain."
    try:
        g = illumination(surface, LIGHT_SPEED_M_S, horn, scenario.horn_gain)
    except InputError:
        raise InputError(f"focal_ratio: the horn is too close for this model. {advice}") from None
    if np.abs(g).min() < 1e-9:
        raise InputError(f"focal_ratio: the horn leaves some units dark. {advice}")
    return g


def _states(scenario: Scenario) -> Complex:
    count = 2**scenario.bits
    states: Complex = np.exp(2j * np.pi * np.arange(count) / count) / np.sqrt(scenario.unit_loss)
    return states
