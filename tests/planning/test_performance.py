"""Figures and verdicts from powers that can be added up by hand."""

from dataclasses import asdict, replace

import numpy as np
import pytest

from tests.planning.setups import SCENE, setup_with
from tris_hw.model.setup import Requirements, Sector
from tris_hw.planning.channels import Channels
from tris_hw.planning.performance import performance, uncertainty
from tris_hw.planning.verdict import (
    Levels,
    SectorScan,
    disagreements,
    judge,
    required,
    ripple_warnings,
)

# Two streams and the distortion, at the users, the targets and the avoided place.
POWERS = np.array([[28, 1.5, 0.5], [-1, 45, 1], [60, 30, 10], [0.5, 0.25, 0.25], [0.02, -0.01, 0]])
SIGMAS = np.array([[0.84, 0.096, 0.128], [0.18, 3.6, 0], [3, 4, 0], [0, 0.1, 0], [0, 0, 0.001]])
DB = 10 / np.log(10)


def with_row(row, values, powers=POWERS):
    changed = powers.copy()
    changed[row] = values
    return changed


def verdict(powers, sigmas=SIGMAS, absolute=True, **setup):
    found = judge(setup_with(**setup), Levels(powers, sigmas, absolute))
    return found.met, found.missed


def test_each_figure():
    found = performance(SCENE, POWERS, drawn_w=2.0, paper_drawn_w=0.5)
    # 28 / (1.5 + 0.5 + 2), and 45 / (1 + 2): a leak that reads below zero counts as none.
    assert found.user_sinr_db == pytest.approx([8.4510, 11.7609], abs=1e-4)
    assert found.user_rate == pytest.approx([3, 4])
    assert (found.energy_efficiency, found.paper_energy_efficiency) == pytest.approx((3.5, 14))
    assert found.target_gain_dbm == pytest.approx(50)
    assert found.power_dbm == pytest.approx({"target 1": 50, "target 2": 30, "avoid 1": 10})


def test_a_total_under_the_noise_reads_as_its_uncertainty():
    sigmas = with_row(4, [0.06, 0.08, 0], SIGMAS)
    assert performance(SCENE, POWERS, None, sigmas_w=sigmas).power_dbm["avoid 1"] == pytest.approx(
        20
    )
    assert uncertainty(SCENE, POWERS, sigmas).power_db["avoid 1"] == pytest.approx(DB)


def test_what_was_not_measured_is_none():
    found = performance(SCENE, with_row([0, 2], np.nan), 2.0)
    assert (found.user_sinr_db[0], found.user_rate[0], found.target_gain_dbm) == (None,) * 3
    assert (found.energy_efficiency, found.paper_energy_efficiency) == (None, None)
    assert performance(replace(SCENE, users=()), POWERS[2:], 2.0).energy_efficiency is None
    no_target = replace(SCENE, targets=(), avoided=())
    assert performance(no_target, POWERS[:2], 2.0).target_gain_dbm is None
    assert uncertainty(no_target, POWERS[:2], SIGMAS[:2]).target_gain_db is None
    assert required(setup_with(scene=no_target)).target_gain_dbm is None


def test_uncertainties_add_as_squares():
    found = uncertainty(SCENE, POWERS, SIGMAS)
    # 3 % of the stream and 4 % of what is under it; then 8 % and 6 %.
    assert found.user_sinr_db == pytest.approx([0.05 * DB, 0.1 * DB])
    assert found.target_gain_db == pytest.approx(0.05 * DB)
    assert found.power_db == pytest.approx(
        {"target 1": 0.05 * DB, "target 2": 0.1 * DB, "avoid 1": 0.1 * DB}
    )


def test_the_requirements_in_decibels():
    found = required(setup_with())
    assert found.user_sinr_db == pytest.approx([4.7712, 8.4510], abs=1e-4)
    assert (found.user_rate, found.tolerance_db) == ([2, 3], pytest.approx(0.9691, abs=1e-4))
    assert found.target_gain_dbm == pytest.approx(40)
    assert found.min_power_dbm == pytest.approx({"target 1": 40, "target 2": 30})
    assert found.max_power_dbm == pytest.approx({"avoid 1": 20})


def test_where_nothing_is_required_nothing_is_missed():
    free = replace(
        SCENE,
        users=tuple(replace(user, min_rate=0.0) for user in SCENE.users),
        targets=tuple(replace(target, min_gain_w=0.0) for target in SCENE.targets),
        avoided=(),
    )
    found = asdict(required(setup_with(scene=free)))
    assert [found[key] for key in ("user_sinr_db", "user_rate")] == [[None, None]] * 2
    assert found["target_gain_dbm"] is None
    exact = replace(setup_with().requirements, tolerance=0.9)
    assert verdict(with_row(0, np.nan, 0 * POWERS[:4]), scene=free, requirements=exact) == (
        True,
        [],
    )
    assert verdict(np.nan * POWERS[:4], scene=free) == (None, [])


@pytest.mark.parametrize(
    ("row", "values", "expected"),
    [
        (0, [9.7, 1.5, 0.5], (True, [])),
        (0, [9.5, 1.5, 0.5], (False, ["user 1 SINR by 1.01 dB"])),
        (1, [0, 7, 0], (False, ["user 2 SINR by 3.01 dB"])),
        (2, [8, 0, 0], (True, [])),
        (3, [0.1, 0, 0], (False, ["target 2 gain by 10.00 dB"])),
        (4, [0.12, 0, 0], (True, [])),
        (4, [0.124, 0, 0], (True, [])),
        (4, [0.1, 0.1, 0], (False, ["avoid 1 power by 3.01 dB"])),
        (3, np.nan, (None, [])),
    ],
)
def test_a_requirement_is_missed_only_beyond_the_tolerance(row, values, expected):
    assert verdict(with_row(row, values)) == expected


@pytest.mark.parametrize(
    ("power_w", "met"), [(0.08, True), (0.09, None), (0.16, None), (0.17, False)]
)
def test_a_ceiling_within_the_noise_is_neither_met_nor_missed(power_w, met):
    # The ceiling with its tolerance is 0.125 W, and two sigmas are 0.04 W.
    assert verdict(with_row(4, [power_w, 0, 0]), with_row(4, [0.02, 0, 0], SIGMAS))[0] is met


def test_relative_levels_can_show_only_interference():
    assert verdict(1e-3 * POWERS, absolute=False) == (None, [])
    assert verdict(with_row(0, [2.4, 1, 0]), absolute=False) == (None, [])
    assert verdict(with_row(0, [3, 2, 0]), absolute=False) == (False, ["user 1 SINR by 3.01 dB"])
    assert np.isnan(Levels(POWERS, SIGMAS, False).absolute_w).all()


def test_levels_scale_with_their_uncertainty():
    scaled = Levels(POWERS, SIGMAS, True).times(3)
    assert (scaled.powers_w[0, 0], scaled.sigmas_w[2, 0]) == (84, 9)


def test_each_figure_far_from_its_prediction_is_named():
    predicted = performance(SCENE, POWERS, None)
    # Up by 0.97 dB, not measured, down by 1.25 dB, up by 3.01 dB, and a null that may be anywhere.
    measured = POWERS * [[1.25, 1, 1], [np.nan] * 3, [0.75] * 3, [2] * 3, [9] * 3]
    (warning,) = disagreements(
        Channels(setup_with()), predicted, performance(SCENE, measured, None)
    )
    assert warning.startswith(
        "Far from the prediction: target 1 gain is 1.2 dB too low, "
        "target 2 gain is 3.0 dB too high. Check"
    )
    assert disagreements(Channels(setup_with()), predicted, predicted) == []


def widened(area):
    return replace(area, sector=Sector(area.sector.centre, half_azimuth_rad=0.1))


SECTORS = setup_with(
    scene=replace(
        SCENE, targets=tuple(map(widened, SCENE.targets)), avoided=(widened(SCENE.avoided[0]),)
    )
)


def scan(*powers_w, sigma_w=0.0, ripple_w=0.0):
    return SectorScan(np.array(powers_w), np.full(len(powers_w), sigma_w), ripple_w)


@pytest.mark.parametrize(
    ("name", "scanned", "met", "told"),
    [
        ("avoid 1", scan(0.01, 0.12), True, []),
        ("avoid 1", scan(0.01, 0.2), False, ["avoid 1 power across its sector by 3.01 dB"]),
        (
            "avoid 1",
            scan(0.2, ripple_w=None),
            False,
            ["avoid 1 power across its sector by 3.01 dB"],
        ),
        ("avoid 1", scan(0.01, ripple_w=None), None, ["avoid 1 power across its sector"]),
        ("avoid 1", scan(0.01, 0.13, sigma_w=0.02), None, ["avoid 1 power across its sector"]),
        (
            "avoid 1",
            scan(0.13, 0.2, sigma_w=0.02),
            False,
            ["avoid 1 power across its sector by 3.01 dB"],
        ),
        ("avoid 1", scan(0.01, 0.09, ripple_w=0.011), True, []),
        ("avoid 1", scan(0.01, 0.09, ripple_w=0.012), None, ["avoid 1 power across its sector"]),
        ("target 1", scan(50, 11, ripple_w=0.9), True, []),
        ("target 1", scan(50, 11, ripple_w=1.1), None, ["target 1 gain across its sector"]),
        ("target 1", scan(50, 8.1), True, []),
        ("target 1", scan(50, 2.5), False, ["target 1 gain across its sector by 6.02 dB"]),
        ("target 1", scan(50, 8.1, sigma_w=1), None, ["target 1 gain across its sector"]),
    ],
)
def test_a_sector_is_confirmed_only_by_a_whole_scan(name, scanned, met, told):
    scans = {"target 1": scan(10), "target 2": scan(1), "avoid 1": scan(0.1), name: scanned}
    found = judge(SECTORS, levels := Levels(POWERS, SIGMAS, True, sectors=scans))
    assert len(ripple_warnings(SECTORS, levels)) == bool(scanned.ripple_w and not met)
    assert (found.met, found.missed or found.unconfirmed) == (met, told)


def test_a_sectors_worst_level_is_never_under_its_noise():
    assert scan(1, 0.1, sigma_w=0.01).worst_dbm(SCENE.targets[0]) == pytest.approx((20, DB / 10))
    assert scan(1, 0.1, sigma_w=0.01).worst_dbm(SCENE.avoided[0]) == pytest.approx((30, DB / 100))
    assert scan(-1e-3, 1e-3, sigma_w=0.01).worst_dbm(SCENE.avoided[0]) == pytest.approx((10, DB))


def test_a_prediction_can_show_a_miss_in_a_sector_but_confirms_nothing():
    def judged(powers, worst_dbm):
        predicted = replace(performance(SCENE, POWERS, 1.0, 1.0), sector_worst_dbm=worst_dbm)
        found = judge(SECTORS, Levels(powers, SIGMAS, True), predicted)
        return found.met, found.missed

    assert judged(POWERS, {"target 1": 41.0, "avoid 1": 20.0}) == (None, [])
    # 50 dBm is predicted at the centre and 47 measured, so the edge's 41 dBm counts as 38.
    halved = with_row(2, [30, 15, 5])
    assert judged(halved, {"target 1": 41.0, "avoid 1": 23.0}) == (
        False,
        [
            "target 1 gain elsewhere in its sector (predicted) by 2.01 dB",
            "avoid 1 power elsewhere in its sector (predicted) by 3.00 dB",
        ],
    )
    assert judged(POWERS, {"target 2": 24.0})[1] == [
        "target 2 gain elsewhere in its sector (predicted) by 6.00 dB"
    ]
    # A miss at the centre is told once.
    assert judged(with_row(2, [3, 1, 1]), {"target 1": 41.0})[1] == ["target 1 gain by 3.01 dB"]


@pytest.mark.parametrize(
    ("last", "met", "missed"),
    [
        ((0.01, 0.0), True, []),
        ((0.02, 0.001), False, ["the limit on other harmonics at target 2 by 3.01 dB"]),
        ((0.012, 0.0003), True, []),  # near the tolerance, but well measured
        ((0.012, 0.002), None, []),  # too noisy to tell
        (None, None, []),
    ],
)
def test_the_limit_on_other_harmonics_holds_at_every_user_and_target(last, met, missed):
    harmonics = dict.fromkeys(["user 1", "user 2", "target 1"], (0.005, 0.0))
    harmonics |= {"target 2": last} if last else {}
    setup = setup_with(requirements=Requirements(0.0, 1.25, max_harmonic=0.01))
    found = judge(setup, Levels(POWERS, SIGMAS, True, harmonics))
    assert (found.met, found.missed) == (met, missed)
    assert required(setup).max_harmonic_db == pytest.approx(-20)
