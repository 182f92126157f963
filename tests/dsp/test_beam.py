import numpy as np
import pytest

from tris_hw.dsp.beam import beam_figures


def line_array_db(azimuth_deg, units=64):
    """Half a wavelength apart, evenly fed."""
    phases = np.pi * np.outer(np.sin(np.radians(azimuth_deg)), np.arange(units))
    return 20 * np.log10(np.abs(np.exp(1j * phases).mean(axis=1)))


def test_an_even_line_array_has_its_textbook_figures():
    azimuth = np.arange(-10.013, 10, 0.05)
    null_deg = np.degrees(np.arcsin(2 / 64))
    figures = beam_figures(azimuth[::-1], line_array_db(azimuth[::-1]), [null_deg])
    assert figures.peak_deg == pytest.approx(0, abs=1e-3)
    assert figures.beamwidth_deg == pytest.approx(np.degrees(0.886 * 2 / 64), rel=0.005)
    assert figures.sidelobe_db == pytest.approx(-13.26, abs=0.05)
    assert figures.null_depth_db < -35


@pytest.mark.parametrize("azimuth", [[0.0], [0.0, 0.0], [-0.3, 0.0, 0.3], [0.0, 0.5, 1.0]])
def test_what_a_short_sweep_does_not_show_is_none(azimuth):
    figures = beam_figures(np.array(azimuth), line_array_db(azimuth), [30.0])
    assert (figures.beamwidth_deg, figures.sidelobe_db, figures.null_depth_db) == (None,) * 3
