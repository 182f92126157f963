"""Tolerances that come from the noise, and `pytest --noise-seed N`, which draws it afresh."""

import sys

import numpy as np
import pytest

SIGMAS = 4.0
"""Standard deviations in a tolerance. A right result falls outside once in 16,000 draws."""

_REDRAWN = ("tris_sim.", "tests.")
# The hidden hardware stays, and so do the problems that were picked for being hard.
_KEPT = (
    "tris_sim.truth",
    "tris_sim.coupling",
    "tests.optimizer.",
    "tests.controllers.",
    "tests.sim.test_fullwave",
)


def power_tolerance(samples):
    """The relative tolerance of the mean power of so many independent complex noise samples."""
    return SIGMAS / np.sqrt(samples)


def power_tolerance_db(samples):
    """The tolerance in dB of the mean power of so many independent complex noise samples."""
    return 10 / np.log(10) * power_tolerance(samples)


def evm_tolerance_db(link):
    """The tolerance of the EVM that `measure_link` finds from its payload's symbols."""
    return power_tolerance_db(link.bits / {"qpsk": 2, "16qam": 4}[link.modulation])


def rms_tolerance(samples):
    """The relative tolerance of the rms of so many independent real noise samples."""
    return SIGMAS / np.sqrt(2 * samples)


def pytest_addoption(parser):
    parser.addoption("--noise-seed", type=int, default=0, help="draw other noise; 0 is the usual")


def pytest_report_header(config):
    return f"noise seed: {config.getoption('--noise-seed')}"


def pytest_configure(config):
    if noise_seed := config.getoption("--noise-seed"):
        patch = pytest.MonkeyPatch()
        patch.setattr(np.random, "default_rng", redrawing(np.random.default_rng, noise_seed))
        config.add_cleanup(patch.undo)


def redrawing(default_rng, noise_seed):
    """Wraps `default_rng`, so that the simulator and the tests get other streams of numbers."""

    def make(seed=None):
        caller = sys._getframe(1).f_globals["__name__"]
        if (
            caller.startswith(_REDRAWN)
            and not caller.startswith(_KEPT)
            and isinstance(seed, int | list | tuple)
        ):
            seed = np.random.SeedSequence(seed, spawn_key=(noise_seed,))
        return default_rng(seed)

    return make
