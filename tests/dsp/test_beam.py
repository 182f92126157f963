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


def test_figures_between_points_are_read_off_a_parabola_and_a_straight_flank():
    azimuth = np.array([-30, -20, -10, 0, 10, 20, 30, 40, 50.0])
    lobe = -40 - 0.02 * (azimuth - 3) ** 2
    level = np.where(azimuth <= 20, lobe, [0, 0, 0, 0, 0, 0, -70, -52, -60])
    figures = beam_figures(azimuth, level, [29.2, 50.9, -13])
    assert (figures.peak_deg, figures.peak_db) == pytest.approx((3, -40))
    # The amplitudes are 0.9795 and 0.6776 on the left, and 0.8933 and 0.5140 on the right.
    assert figures.beamwidth_deg == pytest.approx(9.023 + 14.909, abs=0.002)
    assert figures.sidelobe_db == pytest.approx(-12)
    assert figures.null_depth_db == pytest.approx(-20)


@pytest.mark.parametrize(
    ("levels", "peak"),
    [
        ([-1, 0, -1], (1, 0)),
        ([-3, 0, -1], (1.25, 0.125)),
        ([0, -1, -4], (0, 0)),
        ([-4, -1, 0], (2, 0)),
        ([-60, 0, -1], (1, 0)),  # beside a null, a parabola would rise by 7 dB
    ],
)
def test_a_peak_is_never_flung_far_above_its_points(levels, peak):
    figures = beam_figures(np.arange(3.0), np.array(levels, dtype=float))
    assert (figures.peak_deg, figures.peak_db) == pytest.approx(peak, abs=1e-9)


def test_ripple_above_half_power_is_no_sidelobe_and_one_flank_is_no_width():
    figures = beam_figures(np.arange(7.0), np.array([0, -2.5, -1, -3.5, -3.2, -20, -9]))
    assert figures.sidelobe_db == pytest.approx(-3.2)
    assert figures.beamwidth_deg is None


def test_a_null_is_read_within_a_degree_and_no_further():
    azimuth, level = np.array([0.0, 10, 20, 30]), np.array([-1.0, 0, -1, -30])
    assert beam_figures(azimuth, level).peak_deg == pytest.approx(10)
    assert beam_figures(azimuth, level, [31]).null_depth_db == pytest.approx(-30)
    assert beam_figures(azimuth, level, [31.5]).null_depth_db is None


def test_a_flat_floor_is_not_the_first_null():
    assert beam_figures(np.arange(5.0), np.array([0.0, -9, -9, -30, -20])).sidelobe_db == -20
