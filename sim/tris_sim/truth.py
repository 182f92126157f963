"""The hidden truth of one bench: all that the toolkit is not told."""

import math
from dataclasses import dataclass

import numpy as np

from tris_hw.model.arrays import Complex, Ints, Real
from tris_hw.model.board import FirmwareMap
from tris_sim.optics import place
from tris_sim.presets import Preset

SCATTERERS = 3
DELAY_STEP_S = 50e-9
"""Edges are late by multiples of this, so that a waveform has few delays to add up."""


@dataclass(frozen=True, eq=False)
class Truth:
    """One bench's hidden errors. Clocks and levels are the true value over the nominal one."""

    unit_errors: Complex
    """(N,) factor on each unit's transmission."""
    stuck_units: Ints
    stuck_states: Ints
    horn_shift_m: Real
    """(3,) how far the horn is from its stated place."""
    scatterers_m: Real
    """(SCATTERERS, 3) positions of the room's reflectors."""
    reflections: Complex
    """(SCATTERERS,) amplitude of each path over that of the direct one."""
    rise_time_s: float
    controller_clock: float
    pluto_clock: float
    generator_clock: float
    analyser_clock: float
    feed_level: float
    receiver_level: float
    turntable_error_rad: float
    turntable_phase_rad: float
    power_offset_db: float
    real_radio: bool
    dc_spur: complex
    iq_image: complex
    lo_leakage: complex
    idle_power_w: float
    amplifier_efficiency: float
    toggle_energy_j: float
    neighbour_coupling: complex
    oblique_errors: Complex
    """(S,) logarithm of the factor on each state at 45 degrees of incidence."""
    late_fall_s: float
    """How much later a falling edge acts than a rising one."""
    lane_delays_s: Real
    """(lanes,) the delay of each lane's edges."""
    spill: complex
    """Amplitude of what passes the surface, over that of a free path from the horn."""
    probe_slip_m: float


def draw(board: FirmwareMap, preset: Preset, seed: int) -> Truth:
    """Draw a bench's errors, which are the same for one board, preset and seed in any process."""
    rng = np.random.default_rng([seed, 0])
    stuck = np.sort(rng.permutation(board.units)[: math.ceil(preset.stuck_share * board.units)])
    working = np.ones(board.units, dtype=bool)
    working[stuck] = False

    def spread(rms: float) -> Real:
        # Scaled after the draw, so that no seed gives an easy bench.
        values = rng.standard_normal(board.units)
        if working.sum() < 2:
            return rms * np.sign(values)
        return np.asarray(rms * (values - values[working].mean()) / values[working].std())

    def clock(ppm: float) -> float:
        return 1 + 1e-6 * ppm * rng.uniform(0.5, 1) * (1 if rng.random() < 0.5 else -1)

    def spur(level_db: float) -> complex:
        size = preset.real_radio * 10 ** ((level_db + rng.uniform(-3, 3)) / 20)
        return complex(size * np.exp(2j * np.pi * rng.random()))

    def phasor(share: float) -> complex:
        return complex(math.sqrt(share) * np.exp(2j * np.pi * rng.random()))

    def apart() -> Real:
        return rng.permutation(np.linspace(0, 1, len(board.states)))

    def skews(rms_s: float) -> Real:
        values = rng.standard_normal(board.lanes)
        values = (values - values.mean()) / (values.std() or 1)
        return np.asarray(DELAY_STEP_S * np.rint(rms_s * values / DELAY_STEP_S))

    gain_db, phase_deg = spread(preset.unit_gain_db), spread(preset.unit_phase_deg)
    direction = rng.standard_normal(3)
    scatterers = rng.uniform((-1.2, -0.6, 2.0), (1.2, 0.6, 8.0), (SCATTERERS, 3))
    path_size = math.sqrt(preset.reflection_share / SCATTERERS)
    return Truth(
        unit_errors=np.asarray(10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg))),
        stuck_units=stuck,
        stuck_states=rng.integers(len(board.states), size=len(stuck)),
        horn_shift_m=preset.horn_shift_m * direction / np.linalg.norm(direction),
        scatterers_m=np.array([place(*scatterer) for scatterer in scatterers]),
        reflections=path_size * np.exp(2j * np.pi * rng.random(SCATTERERS)),
        rise_time_s=preset.rise_time_s * rng.uniform(0.5, 1),
        controller_clock=clock(preset.controller_ppm),
        pluto_clock=clock(preset.pluto_ppm),
        generator_clock=clock(preset.instrument_ppm),
        analyser_clock=clock(preset.instrument_ppm),
        # Never above nominal, so that any power over a limit is the driver's doing.
        feed_level=10 ** (preset.level_db * rng.uniform(-1, 0) / 10),
        receiver_level=10 ** (preset.level_db * rng.uniform(-1, 1) / 10),
        turntable_error_rad=math.radians(preset.turntable_deg),
        turntable_phase_rad=rng.uniform(0, 2 * np.pi),
        power_offset_db=round(rng.uniform(-8, -4), 2),
        real_radio=preset.real_radio,
        dc_spur=spur(-45),
        iq_image=spur(-55),
        lo_leakage=spur(-58),
        idle_power_w=rng.uniform(0.29, 0.31),
        amplifier_efficiency=rng.uniform(0.78, 0.82),
        toggle_energy_j=rng.uniform(0.2e-9, 0.4e-9),
        # A new draw goes last, or every seed would give another bench.
        neighbour_coupling=phasor(preset.neighbour_share),
        oblique_errors=1j * math.radians(preset.oblique_phase_deg) * (apart() - 0.5)
        - math.log(10) / 20 * preset.oblique_loss_db * apart(),
        late_fall_s=DELAY_STEP_S * round(preset.late_fall_s * rng.uniform(0.5, 1) / DELAY_STEP_S),
        lane_delays_s=skews(preset.lane_skew_s),
        spill=phasor(preset.spill_share),
        probe_slip_m=preset.probe_slip_m,
    )
