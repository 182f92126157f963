"""The symbol-level precoder and its bound, against a conic solver and against every table."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from tris_hw.dsp.qam import CONSTELLATIONS, QPSK
from tris_hw.planning.symbol_level.bound import bound_for_users, bound_with_target, largest_scales
from tris_hw.planning.symbol_level.precoder import Precoder
from tris_hw.planning.symbol_level.search import Search, joint_symbols
from tris_hw.planning.symbol_level.worst_case import worst_case_w
from tris_hw.tma import harmonic

ONE_BIT = np.array([1, -1], dtype=complex)


def drawn(shape, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def target_power(precoder, symbols):
    return np.mean(np.abs(precoder(symbols) @ precoder.transfers[-1]) ** 2)


@pytest.mark.parametrize(
    ("users", "modulation"), [(1, "qpsk"), (3, "qpsk"), (2, "16qam"), (6, "qpsk")]
)
@pytest.mark.parametrize("least", [0, 60])
def test_every_joint_symbol_arrives_exactly_and_within_the_reach(users, modulation, least):
    constellation, transfers = CONSTELLATIONS[modulation], drawn((users + 1, 32), users)
    search = Search(Precoder(transfers, 1 + np.arange(users) / 4 + 0j, 0.6), constellation)
    found = search.best(least, lambda precoder: target_power(precoder, search.sample))
    symbols = joint_symbols(constellation, users)
    x = found(symbols)
    assert np.abs(x).max() <= 0.6
    assert x @ transfers[:users].T == pytest.approx(symbols * found.gains, rel=5e-3)
    assert target_power(found, search.sample) >= least
    assert found(1j * symbols[:8]) == pytest.approx(1j * x[:8], abs=1e-3)


def test_one_user_gets_the_sum_of_all_units():
    transfers = drawn((1, 16))
    found = Search(Precoder(transfers, np.ones(1, complex), 0.5), QPSK).best(0, None)
    assert abs(found.gains[0]) == pytest.approx(0.5 * np.abs(transfers).sum(), rel=0.01)


def test_the_largest_scale_and_the_targets_power_are_those_of_a_conic_solver():
    import cvxpy as cp

    transfers, symbol = drawn((4, 24)), joint_symbols(QPSK, 3)[5:6]
    precoder, x, scale = (
        Precoder(transfers, np.ones(3, complex), 1.0),
        cp.Variable(24, complex=True),
        cp.Variable(),
    )
    limits = [cp.abs(x) <= 1, transfers[:3] @ x == scale * symbol[0]]
    most = cp.Problem(cp.Maximize(scale), limits).solve()
    assert largest_scales(precoder, symbol, 30)[0] == pytest.approx([most], rel=1e-3)

    turn = cp.Parameter(complex=True)
    aimed = cp.Problem(
        cp.Maximize(cp.real(turn * (transfers[3] @ x))), [*limits, scale == 0.8 * most]
    )
    best = 0
    for turn.value in np.exp(2j * np.pi * np.arange(12) / 12):
        aimed.solve()
        best = max(best, abs(transfers[3] @ x.value))
    leaning = replace(precoder, gains=0.8 * most * precoder.gains, target_weight=15.0)
    assert target_power(leaning, symbol) ** 0.5 == pytest.approx(best, rel=0.01)


def test_the_bounds_are_those_of_a_linear_programme_over_the_slots():
    """Each slot of a 1-bit table is +1 or -1, so no table does better than values between them."""
    from scipy.optimize import linprog

    transfers, symbols, slots = drawn((3, 12), 3), joint_symbols(QPSK, 2), 8
    to_field = np.einsum("m,pn->pmn", harmonic(np.eye(slots)), transfers).reshape(3, -1)
    precoder = Precoder(transfers, np.full(2, 3 + 0j), 0.58, target_weight=15.0)

    def optimum(symbol, objective, scales):
        equal = np.column_stack([to_field[:2], -precoder.gains * symbol])
        limits = [(-1, 1)] * to_field.shape[1] + [scales]
        parts = np.vstack([equal.real, equal.imag])
        return linprog(-objective, A_eq=parts, b_eq=np.zeros(4), bounds=limits).x

    only_scale = np.eye(to_field.shape[1] + 1)[-1]
    most = min(optimum(symbol, only_scale, (0, None))[-1] for symbol in symbols)
    above = bound_for_users(precoder, symbols, ONE_BIT, slots)
    assert most <= above < 1.02 * most

    precoder, most = replace(precoder, gains=0.8 * most * precoder.gains), 1.25
    scale, turns = 1.05, np.exp(2j * np.pi * np.arange(12) / 12)
    reached = np.zeros(len(symbols))
    for (s, symbol), turn in itertools.product(enumerate(symbols), turns):
        table = optimum(symbol, np.append((turn * to_field[2]).real, 0), (scale, scale))[:-1]
        reached[s] = max(reached[s], abs(to_field[2] @ table) ** 2)
    bound = bound_with_target(precoder, symbols, ONE_BIT, slots, reached.mean(), most)
    # Twelve phases leave the best tables a little short, and 8 slots are far from a disc.
    assert scale <= bound < 1.1 * scale < most


def test_no_channel_within_the_radius_is_worse_than_the_worst_case():
    transfers, symbols = drawn((3, 16)), np.array(list(itertools.product(QPSK.points, repeat=2)))
    x = Precoder(transfers, np.full(2, 4 + 0j), 1.0, target_weight=4.0)(symbols)
    nominal_w = np.diag(np.mean(np.abs(x @ transfers.T) ** 2, axis=0))
    worst_w = worst_case_w(nominal_w, np.full(3, 0.3), x, users=2)
    # Errors along what is sent do the most harm.
    for error in drawn((200, len(x)), 1) @ x.conj():
        heard = x @ (transfers + 0.3 * error / np.linalg.norm(error)).T
        gain = np.mean(heard[:, 0] * symbols[:, 0].conj())
        assert abs(gain) ** 2 >= worst_w[0, 0] > 0.5 * nominal_w[0, 0]
        assert np.mean(np.abs(heard[:, 0] - gain * symbols[:, 0]) ** 2) <= worst_w[0, -1] * 1.001
        assert np.mean(np.abs(heard[:, 2]) ** 2) >= worst_w[2, 2]
