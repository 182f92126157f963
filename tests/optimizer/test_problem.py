from dataclasses import replace

import numpy as np
import pytest

from tests.optimizer.cases import rician, without_users
from tris_hw.errors import InputError
from tris_hw.optimizer import optimize

GOOD = rician(0, 4, 2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"h_users": [1, 2, 3, 4]}, "h_users: .*one row for each user"),
        ({"h_users": np.ones((2, 0))}, "h_users: the shape"),
        ({"h_users": [[1, 2], [3]]}, "h_users: the rows differ"),
        ({"h_users": [["1+2i"] * 4]}, "h_users: holds str"),
        ({"h_users": GOOD.h_users.T}, "h_target: .*transpose"),
        ({"h_users": GOOD.h_users * [1, 1, np.nan, 1]}, r"h_users\[0, 2\]: is NaN"),
        ({"h_users": GOOD.h_users * [[1], [0]]}, r"h_users\[1\]: the channel is zero"),
        ({"h_users": GOOD.h_users * 1e200}, r"h_users\[0\]: .*which no link has"),
        ({"h_users": GOOD.h_users * 1e-100}, r"h_users\[0\]: .*which no link has"),
        ({"h_target": np.zeros(4)}, "h_target: the channel is zero"),
        ({"h_target": None}, "h_target: there is none"),
        ({"noise_w": -90}, "noise_w: .*not one in dB"),
        ({"noise_w": 0}, "noise_w: 0 is not above 0"),
        ({"noise_w": 1j}, "noise_w: .*real numbers"),
        ({"min_rate": [1, 1, 1]}, "min_rate: .*one for each user"),
        ({"unit_power_w": 0}, "unit_power_w: every limit is 0"),
        ({"min_target_gain_w": [1, 2]}, "min_target_gain_w: .*one number"),
        ({"circuit_power_w": np.inf}, "circuit_power_w: is NaN or infinite"),
        ({"user_radius": 0.05}, r"user_radius\[0\]: .*is absolute"),
        ({"target_radius": np.linalg.norm(GOOD.h_target)}, "target_radius: .*not below the norm"),
        ({"h_target": GOOD.h_users, "min_target_gain_w": [1, 2, 3]}, "one for each target"),
        ({"h_target": GOOD.h_users, "target_radius": [0, 1]}, r"target_radius\[1\]: .*norm"),
        ({"h_target": np.ones((2, 2, 4))}, "h_target: the shape"),
        ({"h_avoid": GOOD.h_users}, "h_avoid and max_avoid_w: only one"),
        ({"h_avoid": GOOD.h_users.T, "max_avoid_w": 1}, "h_avoid: the shape"),
        ({"h_avoid": GOOD.h_users, "max_avoid_w": 0}, "max_avoid_w: 0 is not above 0"),
        ({"h_avoid": np.zeros(4), "max_avoid_w": 1}, r"h_avoid\[0\]: the channel is zero"),
        ({"max_feed_power_w": 0}, "max_feed_power_w"),
        ({"crest_factor": 0.7}, "crest_factor"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(InputError, match=message):
        replace(GOOD, **change)


def test_no_users_and_no_gain_leave_nothing_to_design():
    with pytest.raises(InputError, match="nothing to design"):
        replace(without_users(GOOD), min_target_gain_w=0)


def test_the_problem_keeps_its_own_copy():
    h = GOOD.h_users.copy()
    problem = replace(GOOD, h_users=h)
    h[:] = 0
    assert problem.h_users.all()
    assert not problem.h_users.flags.writeable


def test_bad_arguments_of_optimize():
    with pytest.raises(InputError, match="'best' is not known"):
        optimize(GOOD, "best")
    with pytest.raises(InputError, match="warm_start"):
        optimize(GOOD, warm_start=optimize(rician(0, 8, 2)))
    with pytest.raises(InputError, match=r"70 users .* at most 64.* transpose"):
        optimize(rician(0, 4, 70))
