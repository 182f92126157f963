"""`measure reference` on a radio whose transmitter leaks into its receiver."""

import numpy as np
import pytest

from tests.noise import SIGMAS
from tris_hw import Lab, TrisError
from tris_hw.instruments.pluto import libiio_problem

pytestmark = [
    pytest.mark.usefixtures("no_reports"),
    pytest.mark.skipif(bool(libiio_problem()), reason=str(libiio_problem())),
]


def measure(serve, crosstalk, prompt=True, obeys=True):
    """The path through the surface stands in for the cable; `crosstalk` is a share of it."""
    simulator = serve(afterwards={"bench.probe.prompt": prompt})
    through = simulator.true_field(*simulator.probe).values[0]
    errors = simulator.radio_errors
    errors.crosstalk = crosstalk * through

    def person(request):
        assert simulator.feed_power_w == 0
        if obeys:
            errors.cable_off = "take the cable off" in request

    with Lab.open(ask=person) as lab:
        reference = lab.measure_reference(1e-3 * abs(through) ** 2)
    return reference, reference.power_offset_db - simulator.power_offset_db


@pytest.mark.parametrize("crosstalk", [0.1, pytest.param(-0.25, marks=pytest.mark.slow)])
def test_crosstalk_is_measured_and_its_bound_holds(serve, crosstalk):
    reference, error_db = measure(serve, crosstalk)
    assert error_db == pytest.approx(-20 * np.log10(1 + crosstalk), abs=0.1)
    worst_db = -20 * np.log10(1 - abs(crosstalk) / (1 + crosstalk))
    assert reference.crosstalk_error_db == pytest.approx(worst_db, abs=0.1)
    # This phase is the worst, so the error is the bound, but for the noise of two readings.
    assert abs(error_db) < reference.crosstalk_error_db + SIGMAS * np.sqrt(2) * reference.sigma_db
    assert "Crosstalk may have put the offset" in reference.warnings[0]


def test_without_crosstalk_there_is_no_warning(serve):
    reference, error_db = measure(serve, 0)
    assert reference.warnings == []
    assert abs(error_db) < 0.1


def test_crosstalk_that_nobody_could_measure_is_warned_of(serve):
    reference, _ = measure(serve, 0.1, prompt=False)
    assert reference.crosstalk_error_db is None
    assert "may be wrong" in reference.warnings[0]


def test_a_cable_that_was_left_on_is_noticed(serve):
    with pytest.raises(TrisError, match="left on"):
        measure(serve, 0, obeys=False)
