"""The power of each stream, and of the distortion, from the spectral lines that were read."""

import numpy as np

from tris_hw.dsp.beam import beam_figures
from tris_hw.dsp.lines import Powers
from tris_hw.model.arrays import Ints, Real
from tris_hw.planning.plan import Plan
from tris_hw.tma.known_data import StreamFit
from tris_hw.tma.pilots import harmonic_lines

_COARSE_PEAK_DB, _COARSE_WIDTH = 0.5, 0.1


def signal_band(plan: Plan) -> Ints:
    """Give the lines round the harmonic that carries the signal."""
    return harmonic_lines(plan.frame, plan.frame.signal_harmonic)


def powers_from_pilots(plan: Plan, band: Powers, table_error_w: float) -> Powers:
    """Estimate each stream, and then the distortion, from the lines of `signal_band`.

    Args:
        table_error_w: by how much more the table's own quantisation distorts data than it fills
            the lines between the pilots. All else in those lines is the bench's doing.
    """
    orders = signal_band(plan)
    pilots, between = plan.lines - orders[0], ~np.isin(orders, plan.lines)
    distortion_w = max(band.power_w[between].sum() + table_error_w, 0)
    return Powers(
        np.append(band.power_w[pilots] / plan.droop, distortion_w),
        np.append(band.sigma_w[pilots] / plan.droop, np.linalg.norm(band.sigma_w[between])),
    )


def powers_from_data(fit: StreamFit, symbols: int) -> Powers:
    """Estimate each stream, and then the distortion, from a fit of so many known symbols."""
    streams = Powers.less_noise(np.abs(fit.gains) ** 2, fit.noise_w / symbols)
    spare = symbols - len(fit.gains)
    rest = Powers.less_noise(np.array([fit.unexplained_w]), fit.noise_w * spare / symbols, spare)
    return Powers(
        np.append(streams.power_w, rest.power_w), np.append(streams.sigma_w, rest.sigma_w)
    )


def trace_powers(pilots: Powers, droop: Real) -> list[Powers]:
    """Give each stream and then their total, from pilots that hold the share `droop` of them."""
    total = Powers(pilots.power_w / droop, pilots.sigma_w / droop)
    return [*(total.part(slice(j, j + 1)) for j in range(len(droop))), total]


def strongest_harmonic(signal: Powers, others: list[Powers]) -> tuple[float, float]:
    """Give the power of the strongest other harmonic over the signal's, and its uncertainty."""
    signal_w = max(signal.total())
    power_w, sigma_w = max(band.total() for band in others)
    return max(power_w, 0) / signal_w, sigma_w / signal_w


def is_undersampled(fine_deg: Real, fine_db: Real, points_deg: Real, points_db: Real) -> bool:
    """Whether a predicted cut has another peak or width when it is taken at the points alone."""
    fine, sampled = beam_figures(fine_deg, fine_db), beam_figures(points_deg, points_db)
    if abs(sampled.peak_db - fine.peak_db) > _COARSE_PEAK_DB:
        return True
    if not (fine.beamwidth_deg and sampled.beamwidth_deg):
        return False
    return abs(sampled.beamwidth_deg / fine.beamwidth_deg - 1) > _COARSE_WIDTH
