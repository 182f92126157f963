"""The impairments of each kind of simulated bench."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Preset:
    """Sizes of the impairments. `truth.draw` turns them into one particular bench."""

    unit_phase_deg: float = 0.0
    unit_gain_db: float = 0.0
    stuck_share: float = 0.0
    horn_shift_m: float = 0.0
    reflection_share: float = 0.0
    """Power of all the reflected paths over that of the direct one."""
    level_db: float = 0.0
    turntable_deg: float = 0.0
    rise_time_s: float = 0.0
    controller_ppm: float = 0.0
    pluto_ppm: float = 0.0
    instrument_ppm: float = 0.0
    real_radio: bool = False
    """Whether it has a DC spur, IQ image, LO leakage, tracking loops, noise and 12-bit steps."""
    neighbour_share: float = 0.0
    """Power that a unit couples into its nearest neighbour, on each face."""
    full_wave: bool = False
    """Coupling and the units' patterns come from the solved dipoles of `fullwave`."""
    oblique_phase_deg: float = 0.0
    oblique_loss_db: float = 0.0
    """How far the states move apart at 45 degrees of incidence."""
    late_fall_s: float = 0.0
    lane_skew_s: float = 0.0
    spill_share: float = 0.0
    """Power that passes the surface, over what the horn would send the probe in free space."""
    probe_slip_m: float = 0.0
    """Rms distance of the probe from where it was put."""


_TYPICAL = Preset(
    unit_phase_deg=1.2,
    unit_gain_db=0.1,
    horn_shift_m=0.4e-3,
    reflection_share=10 ** (-45 / 10),
    level_db=0.02,
    turntable_deg=0.02,
    rise_time_s=60e-9,
    controller_ppm=50.0,
    pluto_ppm=24.0,
    instrument_ppm=1.0,
    real_radio=True,
)

PRESETS = {
    "ideal": Preset(),
    "typical": _TYPICAL,
    "uncalibrated": replace(
        _TYPICAL,
        unit_phase_deg=45.0,
        unit_gain_db=1.7,
        stuck_share=0.03,
        horn_shift_m=12e-3,
        reflection_share=10 ** (-25 / 10),
    ),
    "indoor": replace(
        _TYPICAL,
        horn_shift_m=30e-3,
        reflection_share=10 ** (-15 / 10),
        neighbour_share=10 ** (-17 / 10),
        oblique_phase_deg=30.0,
        oblique_loss_db=1.0,
        late_fall_s=400e-9,
        lane_skew_s=100e-9,
        spill_share=10 ** (-15 / 10),
        probe_slip_m=1e-3,
    ),
    "fullwave": replace(_TYPICAL, full_wave=True),
}
