"""Each estimator against a closed form, with no device."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from tests.model.boards import grid
from tris_hw import TrisError
from tris_hw.analysis.calibration import calibration_warnings, error_radii, unit_error_statistics
from tris_hw.analysis.levels import (
    is_undersampled,
    powers_from_data,
    powers_from_pilots,
    strongest_harmonic,
    trace_powers,
)
from tris_hw.analysis.reference import (
    crosstalk_error_db,
    crosstalk_warnings,
    require_clear_of_noise,
)
from tris_hw.analysis.sectors import check_directions, ripple_w, worst_directions
from tris_hw.analysis.sounding import CodeReading, SoundingFit
from tris_hw.analysis.units import unit_health
from tris_hw.dsp.diagnosis import Diagnosis
from tris_hw.dsp.lines import Powers
from tris_hw.tma.codes import Codes
from tris_hw.tma.frame import Frame
from tris_hw.tma.known_data import StreamFit

DB = 10 / np.log(10)


def powers(power_w, sigma_w):
    return Powers(np.atleast_1d(power_w).astype(float), np.atleast_1d(sigma_w).astype(float))


class TestLevels:
    # Five symbols of two periods: the signal's band is lines 8 to 12.
    PLAN = SimpleNamespace(
        frame=Frame(np.zeros((5, 4, 1), int), 1e3, 2),
        lines=np.array([9, 11]),
        droop=np.array([0.5, 0.8]),
    )
    BAND = powers([1, 10, 2, 20, 4], [0.2, 1, 0.3, 4, 0.6])

    @pytest.mark.parametrize(("table_error_w", "distortion_w"), [(0.5, 7.5), (-6.5, 0.5), (-9, 0)])
    def test_pilots_are_streams_and_the_rest_is_distortion(self, table_error_w, distortion_w):
        found = powers_from_pilots(self.PLAN, self.BAND, table_error_w)
        assert found.power_w == pytest.approx([20, 25, distortion_w])
        assert found.sigma_w == pytest.approx([2, 5, 0.7])

    def test_a_fit_of_data_is_unbiased_and_scatters_as_stated(self):
        rng, count, trials, noise_w = np.random.default_rng(1), 8, 4000, 0.5
        symbols = np.exp(2j * np.pi * np.outer(np.arange(count), [1, 2]) / count)
        gains, found = np.array([2, 0.5j]), []
        for noise in np.sqrt(noise_w / 2) * rng.standard_normal((trials, count, 2)) @ [1, 1j]:
            received = symbols @ gains + noise
            fitted = symbols.conj().T @ received / count
            rest_w = np.mean(np.abs(received - symbols @ fitted) ** 2)
            found.append(powers_from_data(StreamFit(fitted, rest_w, noise_w), count))
        read_w = np.array([each.power_w for each in found])
        scatter_w = read_w.std(axis=0)
        assert np.all(np.abs(read_w.mean(axis=0) - [4, 0.25, 0]) < 5 * scatter_w / np.sqrt(trials))
        exact = powers_from_data(StreamFit(np.sqrt(abs(gains) ** 2 + 1 / 16), 0.375, 0.5), count)
        assert exact.sigma_w == pytest.approx(scatter_w, rel=6 / np.sqrt(trials))

    def test_traces_are_each_stream_and_their_total(self):
        traces = trace_powers(powers([1, 8], [1.5, 3.2]), np.array([0.5, 0.8]))
        assert np.array([t.total() for t in traces]) == pytest.approx(
            np.array([(2, 3), (10, 4), (12, 5)])
        )

    def test_the_strongest_other_harmonic_is_taken_over_the_signal(self):
        others = [powers([1, 1], [3, 4]), powers(0.5, 9)]
        assert strongest_harmonic(powers(8, 1), others) == pytest.approx((2 / 8, 5 / 8))
        assert strongest_harmonic(powers(-1, 4), [powers(-2, 1)]) == pytest.approx((0, 0.25))
        assert strongest_harmonic(powers(2, 0), [powers(0.5, 0)]) == (0.25, 0)

    @pytest.mark.parametrize(
        ("lower_db", "wider", "coarse"),
        [(0, 1, False), (0.45, 1, False), (0.55, 1, True), (-0.55, 1, True), (0, 1.09, False),
         (0, 1.11, True), (0, 0.89, True), (0, 100, False)],
    )  # fmt: skip
    def test_points_that_change_the_peak_or_the_width_are_too_few(self, lower_db, wider, coarse):
        angles = np.linspace(-30, 30, 601)
        beam_db = 5 - 12 * (angles / 10) ** 2
        sampled_db = 5 - lower_db - 12 * (angles / 10 / wider) ** 2
        assert is_undersampled(angles, beam_db, angles, sampled_db) == coarse


class TestSectors:
    def test_a_lobe_between_the_points_is_placed(self):
        azimuths = np.linspace(0, 2, 9)  # in beamwidths
        ripple = np.cos(np.pi * (azimuths - 0.6)) ** 2 * np.where(azimuths < 1.1, 1, 0.5)
        found = worst_directions((azimuths, np.array([0.3])), ripple[None], 3)
        assert np.array(found) == pytest.approx(np.array([(0.6, 0.3), (1.6, 0.3)]), abs=1 / 32)
        assert len(worst_directions((azimuths, np.array([0.3])), ripple[None], 1)) == 1

    @pytest.mark.parametrize("peak", [(0.25, 1.5), (1.0, 1.125), (0.375, 2.0)])
    def test_a_paraboloid_is_placed_exactly(self, peak):
        azimuths, elevations = np.arange(-1.0, 3), np.arange(1.0, 4)
        badness = -((azimuths - peak[0]) ** 2) - (elevations[:, None] - peak[1]) ** 2
        assert worst_directions((azimuths, elevations), badness, 3) == [pytest.approx(peak)]

    def test_a_direction_that_was_measured_is_not_given_again(self):
        angles = np.arange(3.0)
        assert worst_directions((angles, angles), angles + angles[:, None], 3) == []

    @pytest.mark.parametrize("shape", [(5, 1), (5, 3), (1, 4)])
    def test_ripple_is_what_no_smooth_pattern_explains(self, shape):
        def smooth_w(azimuth, elevation):
            return 9 + azimuth**2 - azimuth * elevation + elevation**2

        grid = 1 + np.arange(shape[0]) / 2, 2 + np.arange(shape[1]) / 5
        on_grid_w, checks = smooth_w(grid[0], grid[1][:, None]), np.array(check_directions(grid))
        for known, angles in zip(grid, checks.T, strict=True):
            assert known[0] <= angles.min() <= angles.max() <= known[-1]
        along = checks[:, int(shape[0] == 1)]
        assert np.diff(along).min() > 0 and np.ptp(along) > 0.7 * np.ptp(grid[int(shape[0] == 1)])
        read_w = smooth_w(*checks.T) + 0.6 * (-1) ** np.arange(8)
        for sigma_w, expected_w in [(0, 0.6), (0.4, 0.2), (0.5, 0)]:
            found_w = ripple_w(grid, on_grid_w, powers(read_w, [sigma_w] * 8))
            assert found_w == pytest.approx(expected_w)


class TestReference:
    CARRIER = powers(4, 0.04)

    def test_crosstalk_in_antiphase_is_the_worst_case(self):
        # A tenth of the amplitude: 0.03 W, and its uncertainty of 0.01 W.
        found_db = crosstalk_error_db(self.CARRIER, powers(0.03, 0.01), self.CARRIER)
        assert found_db == pytest.approx(-20 * np.log10(0.9))
        assert crosstalk_error_db(self.CARRIER, powers(-0.03, 0.01), self.CARRIER) == 0

    def test_crosstalk_that_is_not_found_may_be_20_db_over_the_noise(self):
        noise_w = 2e-4  # sigma^2 = 2 power noise
        expected_db = -20 * np.log10(1 - np.sqrt(100 * noise_w / 4))
        assert crosstalk_error_db(self.CARRIER, None, self.CARRIER) == pytest.approx(expected_db)

    def test_a_bench_that_changed_or_a_cable_left_on_is_refused(self):
        limit_db = 0.2 + 5 * DB * 0.01
        crosstalk_error_db(self.CARRIER, powers(0.99, 0), powers(4 * 10 ** (0.099 * limit_db), 0))
        with pytest.raises(TrisError, match=r"reads 0\.4 dB differently"):
            crosstalk_error_db(self.CARRIER, None, powers(4 / 10 ** (0.101 * limit_db), 0))
        with pytest.raises(TrisError, match=r"falls by only 6\.0 dB"):
            crosstalk_error_db(self.CARRIER, powers(1.01, 0), self.CARRIER)

    def test_a_noisy_carrier_is_refused(self):
        require_clear_of_noise(powers(1, 0.19 / DB))
        with pytest.raises(TrisError, match="too near the noise"):
            require_clear_of_noise(powers(1, 0.21 / DB))

    def test_the_isolation_that_is_needed_is_stated(self):
        # 0.2 dB is 2.3 % of the amplitude, or -32.9 dB.
        assert "isolated by 73 dB" in crosstalk_warnings(None, 40)[0]
        assert "isolated by 73 dB" in crosstalk_warnings(None, 40.6)[0]
        assert crosstalk_warnings(0.19, 40) == []
        assert "up to 0.21 dB wrong" in crosstalk_warnings(0.21, 40)[0]


def health(predicted_db, true_db, noise_db=0.0, offset_db=-37.0):
    sigma_db = DB * np.sqrt(2 * 10 ** ((noise_db - np.array(true_db, float)) / 10))
    return unit_health(np.array(predicted_db, float), np.add(true_db, offset_db), sigma_db)


@pytest.mark.parametrize(
    ("predicted_db", "true_db", "word"),
    [
        (40, 26.1, "ok"),
        (40, 25.9, "silent"),
        (22.1, 0, "silent"),
        (21.9, 0, "faint"),
        (13, 12.3, "ok"),
        (13, 12.2, "faint"),
    ],
)
def test_a_unit_is_silent_only_if_it_should_have_been_clear(predicted_db, true_db, word):
    assert health([40, 30, 35, predicted_db], [40, 30, 35, true_db]) == ["ok"] * 3 + [word]


def test_no_unit_is_judged_if_none_is_detected():
    assert health([40, 40], [0, 1]) == ["faint"] * 2


CODES = Codes(grid(2, 2), np.array([1, -1]), np.ones(4), 50e3, 4096)
NONE = np.zeros(4, bool)
FOUND = Diagnosis(
    transfers=np.array([[3, 4j, 0, 0], [0, 0, 6, 8]]),
    noise_radii=np.array([0.5, 0.0]),
    unit_errors=np.array([10 * np.exp(0.1j), np.exp(-0.7j), 0, 99]),
    stuck=np.arange(4) == 2,
    faint=np.arange(4) == 3,
    miswired=NONE,
    wiring_checked=True,
    reflections=0.0,
    misfit=0.0,
)


class TestCalibration:
    def test_radii_add_noise_level_and_reflections_in_power(self):
        assert error_radii(FOUND, 1.0) == pytest.approx([0.5, 0])
        assert error_radii(FOUND, 1.21) == pytest.approx([np.hypot(0.5, 0.5), 1])
        turned = error_radii(replace(FOUND, reflections=0.5), 1.21)[1]  # by 4.5 degrees
        assert turned == pytest.approx(10 * np.hypot(0.1, 0.5 * np.radians(4.5)))

    def test_statistics_leave_out_stuck_and_faint_units(self):
        assert unit_error_statistics(FOUND) == pytest.approx(
            {
                "gain_error_mean_db": 10,
                "gain_error_rms_db": 10,
                "phase_error_rms_deg": np.degrees(0.5),
            }
        )

    @pytest.mark.parametrize(
        ("changes", "absolute", "told"),
        [
            ({}, True, None),
            ({}, False, "power is not calibrated"),
            ({"faint": ~NONE}, True, "4 units are lit too weakly"),
            ({"miswired": np.arange(4) == 0}, True, "1 units on lanes 0 answer"),
            ({"wiring_checked": False}, True, "crossed lanes could go unnoticed"),
            ({"transfers": FOUND.transfers[:1]}, True, "From one place alone"),
        ],
    )
    def test_each_doubt_has_its_warning(self, changes, absolute, told):
        found = replace(FOUND, **{"faint": NONE} | changes)
        warnings = calibration_warnings(CODES, found, absolute)
        assert [told in warning for warning in warnings] == [True] * bool(told)

    def test_pins_that_were_not_tried_are_named(self):
        codes = SimpleNamespace(board=SimpleNamespace(pins_per_unit=3), pins=[2])
        assert calibration_warnings(codes, FOUND, True)[0].startswith("Pins 0, 1 of each unit")


class TestSounding:
    TRUE = np.array([1, 1j, -1, -1j])

    def reading(self, code_set, sigma=1e-3, error=0.0, turn=1.0, slope=0.0):
        transfer = turn * self.TRUE * (1 + error * np.array([1, -1, 1, -1]))
        variance = np.full(4, sigma**2)
        return CodeReading(
            transfer, slope * transfer, variance, variance, code_set, 0, np.arange(4)
        )

    def test_captures_of_any_phase_are_averaged_and_replay_alike(self):
        skew = 0.1j * (2 * CODES.board.pin_lane[:, 0] - 1)
        fit = SoundingFit(CODES, [self.reading(0, slope=skew)])
        assert not fit.is_finished  # one set has nothing to be checked against
        fit.add(self.reading(1, turn=np.exp(2j), slope=skew))
        assert fit.is_finished
        transfer, variance = fit.sounding().merged()
        assert transfer == pytest.approx(self.TRUE)
        assert variance == pytest.approx(np.full(4, 1e-6 / 2))
        for each in (fit, SoundingFit(CODES, fit.readings)):
            at_twice_the_codes = each.sounding(100e3).transfers[0]
            assert at_twice_the_codes == pytest.approx(self.TRUE * np.exp(2 * skew), abs=1e-3)

    @pytest.mark.parametrize(
        ("sigma", "error", "finished"),
        [(1e-3, 0.019, True), (1e-3, 0.021, False), (0.1, 0.05, True)],
    )
    def test_sets_are_added_while_they_differ_by_more_than_noise(self, sigma, error, finished):
        readings = [self.reading(0, sigma, error), self.reading(1, sigma, -error)]
        assert SoundingFit(CODES, readings).is_finished == finished

    def test_each_transfer_goes_to_the_unit_that_sent_it(self):
        turned = replace(self.reading(0), units=np.array([3, 2, 1, 0]))
        assert SoundingFit(CODES, [turned]).sounding().transfers[0] == pytest.approx(
            self.TRUE[::-1]
        )

    def test_codes_that_are_lost_give_nothing(self):
        assert SoundingFit(CODES, [self.reading(0, 0.39)]).sounding() is not None
        lost = SoundingFit(CODES, [self.reading(0, 0.41)])
        assert (lost.is_finished, lost.sounding()) == (True, None)
        lost.add(self.reading(1))
        assert lost.sounding() is None
        unlike = SoundingFit(CODES, [self.reading(0, error=0.6), self.reading(1, error=-0.6)])
        assert unlike.sounding() is None
