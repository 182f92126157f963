import numpy as np
import pytest
from scipy.optimize import linprog

from tests.labs import ROOT
from tris_hw.config.lab import load_config
from tris_hw.measurements.sense import bank_for
from tris_hw.planning.beam_bank import strongest_beams
from tris_hw.planning.channels import Channels
from tris_hw.planning.service import ServiceModel
from tris_hw.tma.harmonics import harmonic


def bank(**overrides):
    setup = load_config(ROOT / "lab.yaml", overrides).setup
    return bank_for(Channels(setup), True, lambda *_: None)


def test_the_strongest_beam_is_that_of_a_linear_programme():
    rng = np.random.default_rng(0)
    start, towards, *held = rng.normal(size=(4, 24, 2)) @ [1, 1j]
    start, held = 0.4 * start / abs(start), np.array(held)
    (x,) = strongest_beams(start[None], held, towards[None], 1.0)
    assert held @ x == pytest.approx(held @ start, abs=0.02) and abs(x).max() <= 1 + 1e-9

    def real(rows):
        return np.hstack([rows.real, -rows.imag])

    sides = np.kron(np.exp(2j * np.pi * np.arange(64) / 64)[:, None], np.eye(24))
    equal, turn = np.vstack([held, 1j * held]), np.exp(-1j * np.angle(towards @ start))
    limits = real(sides), np.ones(len(sides)), real(equal), (equal @ start).real
    best = linprog(-real(turn * towards), *limits, bounds=(None, None))
    assert (turn * towards @ x).real == pytest.approx(-best.fun, rel=0.01)


def test_every_beam_sends_each_user_its_own_symbol_streamed_or_looped():
    made, rng = bank(), np.random.default_rng(1)
    quadrants = rng.integers(4, size=(200, 2))
    indices = made.indices(rng.integers(len(made.aims), size=200), quadrants, rng)
    channels = made.plan.channels
    to_users = channels.transfers_at(made.setup.scene.points_m[:2])
    fields = harmonic(channels.states[made.looped(indices).indices]) @ to_users.T
    wanted = np.exp(0.5j * np.pi * (quadrants + 0.5)) * np.diag(to_users @ made.plan.weights)
    assert fields / wanted == pytest.approx(10 ** (-1 / 20), abs=0.04)


def test_a_bank_holds_the_avoided_places_and_the_other_targets_and_judges_them():
    there = {"azimuth": "58 deg", "distance": "6 m", "max_power": "-70 dBm"}
    other = {"azimuth": "-50 deg", "distance": "6 m", "min_gain": "-52 dBm"}
    made = bank(**{"scene.avoid": [there], "scene.targets": [other]})
    uses, nobody = np.repeat(made.shares([]), made.joints) / made.joints, np.zeros((0, 3))
    assert ServiceModel(made).service(uses, nobody).unmet == []
    made.harmonics[:] = np.roll(made.harmonics, 1, axis=1)
    assert "avoid" in " ".join(ServiceModel(made).service(uses, nobody).unmet)
