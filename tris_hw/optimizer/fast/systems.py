"""The choice between the two ways to solve the Newton system. Both lead to the same optima."""

from tris_hw.optimizer.fast.by_unit import ModelByUnit
from tris_hw.optimizer.fast.model import Model
from tris_hw.optimizer.scaled import Scaled

_BY_BEAM_OVERHEAD_US = 1500


def cheaper_model(scaled: Scaled, beams: int) -> type[Model]:
    by_unit = _by_unit_us(scaled, beams)
    if by_unit < _BY_BEAM_OVERHEAD_US or scaled.radii.any() or by_unit < _by_beam_us(scaled, beams):
        return ModelByUnit
    from tris_hw.optimizer.fast.by_beam import ModelByBeam  # SciPy is slow to import

    return ModelByBeam


def _by_unit_us(scaled: Scaled, beams: int) -> float:
    """About how long a step takes: counts of operations, fitted to times on one machine."""
    units, rank = scaled.span.shape
    core = 2 * beams * rank
    return float(600 + 7e-4 * core**3 + 2e-3 * units * (beams * rank) ** 2)


def _by_beam_us(scaled: Scaled, beams: int) -> float:
    receivers, units = scaled.channels.shape
    core = receivers + 2 * scaled.users + 2 * beams * min(scaled.targets, max(24 // beams, 1))
    if scaled.peak_limited:
        blocks = beams * (300 + units**2 * (2e-3 + 1e-4 * receivers) + 8e-4 * units * receivers**2)
    else:
        blocks = units**2 * (0.05 + 1e-3 * beams)
    return float(_BY_BEAM_OVERHEAD_US + 7e-4 * core**3 + 1e-5 * units**3 + blocks)
