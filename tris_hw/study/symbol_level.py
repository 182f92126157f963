"""Symbol-level precoding on a study's surface as built."""

from typing import Any

import numpy as np

from tris_hw.dsp.qam import CONSTELLATIONS
from tris_hw.errors import InputError
from tris_hw.optimizer import Problem, optimize
from tris_hw.planning.symbol_level.precoder import Precoder
from tris_hw.planning.symbol_level.search import Search, require_searchable
from tris_hw.planning.symbol_level.worst_case import worst_case_w
from tris_hw.study.as_built import horn_illumination, rounded, unit_reach, users_evm
from tris_hw.study.draws import Draw
from tris_hw.study.scenario import Scenario


def require_symbol_level(scenario: Scenario) -> None:
    if scenario.transmitter != "as-built" or scenario.targets > 1:
        raise InputError(
            "method: symbol-level designs for the peak limit, and for one target. "
            "Use 'transmitter: as-built' and 'targets: 1'."
        )
    try:
        require_searchable(scenario.users, CONSTELLATIONS[scenario.constellation])
    except InputError as error:
        raise InputError(f"method: {error}") from None


def symbol_level_outcome(scenario: Scenario, problem: Problem, draw: Draw) -> dict[str, Any]:
    """Raise the optimal linear design's gains at its feed power, and give a trial's metrics.

    As for the other methods, rounding shows in the EVM and does not lower the rates.
    """
    linear, users = optimize(problem), scenario.users
    assert linear.feed_power_w is not None
    incident = np.sqrt(linear.feed_power_w) * horn_illumination(scenario)
    transfers = np.vstack([problem.h_users, problem.targets.h]).conj() * incident
    gains = np.sum(problem.h_users.conj() * linear.w_comm.T, axis=1)
    search = Search(
        Precoder(transfers, gains, unit_reach(scenario)), CONSTELLATIONS[scenario.constellation]
    )
    radii = np.append(problem.user_radius, problem.target_radius)

    def powers_w(precoder: Precoder) -> Any:
        x = precoder(search.sample)
        target_w = np.mean(np.abs(x @ transfers[-1]) ** 2)
        nominal_w = np.diag(np.append(np.abs(precoder.gains) ** 2, target_w))
        return worst_case_w(nominal_w, radii, x * incident, users)

    least_w = scenario.min_target_gain_w
    found = search.best(least_w, lambda precoder: float(powers_w(precoder)[-1, -1]))
    worst_w, x = powers_w(found), found(search.sample)
    rates = np.log2(1 + np.diagonal(worst_w)[:users] / (worst_w[:users, -1] + problem.noise_w))
    error = rounded(scenario, x, transfers.conj()) - x
    is_met = np.all(rates >= problem.min_rate) and worst_w[-1, -1] >= least_w
    return {
        "status": "met" if is_met else "missed",
        "energy_efficiency": float(rates.sum() / linear.consumed_power_w),
        "sum_rate": float(rates.sum()),
        "target_gain": float(worst_w[-1, -1]),
        "consumed_power": linear.consumed_power_w,
        "evm": users_evm(error @ transfers[:users].T, found.gains, rates),
    }
