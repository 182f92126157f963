import numpy as np
import pytest

from tests.noise import power_tolerance
from tris_hw.dsp.gate import Gate, strongest_delay_s

OFFSETS_HZ = np.linspace(-250e6, 250e6, 201)


def path(size, delay_s):
    return size * np.exp(-2j * np.pi * OFFSETS_HZ * delay_s)


@pytest.mark.parametrize("late_ns", [-20, 8, 12, 40, 200])
def test_a_gate_keeps_its_path_and_shuts_out_an_echo(late_ns):
    wanted = 0.6 - 0.3j
    trace = path(wanted, 61e-9) + path(0.5, (61 + late_ns) * 1e-9)
    delay_s = strongest_delay_s(trace[None], OFFSETS_HZ)
    assert delay_s == pytest.approx(61e-9, abs=0.2e-9)
    assert Gate.around(OFFSETS_HZ, delay_s, 10e-9).read(trace)[0] == pytest.approx(wanted, abs=5e-3)


def test_a_path_beyond_the_unambiguous_range_is_still_gated():
    trace = path(1j, 730e-9)
    gate = Gate.around(OFFSETS_HZ, strongest_delay_s(trace[None], OFFSETS_HZ), 10e-9)
    assert gate.read(trace)[0] == pytest.approx(1j, abs=1e-3)


@pytest.mark.parametrize("banded", [False, True])
def test_the_variance_is_the_scatter_of_repeated_readings(banded):
    gate = Gate.around(OFFSETS_HZ, 50e-9, 10e-9) if banded else Gate.open(201)
    clean = path(1, 50e-9) + path(0.3, 80e-9) if banded else 1
    noise = 0.01 * np.random.default_rng(1).standard_normal((1000, 402)).view(complex)
    waves, variances = zip(*map(gate.read, clean + noise), strict=True)
    scatter = np.var(waves) / np.mean(variances)
    least = 0.85 if banded else 1  # strong paths raise a median a little
    assert least - power_tolerance(1000) < scatter < 1 + power_tolerance(1000)
