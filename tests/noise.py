"""`pytest --noise-seed N` draws all noise afresh, to expose a tolerance that fits only one draw."""

import sys

import numpy as np
import pytest

_REDRAWN = ("tris_sim.", "tests.")
# The hidden hardware stays, and so do the problems that were picked for being hard.
_KEPT = ("tris_sim.truth", "tris_sim.coupling", "tests.optimizer.", "tests.controllers.")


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
