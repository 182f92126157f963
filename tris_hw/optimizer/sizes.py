"""Refuses a problem on which a method would take hours, or all of the memory."""

from tris_hw.errors import InputError
from tris_hw.optimizer.problem import Problem

MOST_USERS = 64

_PAPER_UNITS_AND_USERS = {False: (64, 16), True: (12, 4)}  # by whether the problem is robust


def check_supported(problem: Problem, method: str) -> None:
    users, units = problem.h_users.shape
    if method == "paper":
        _check_paper(problem)
    elif method != "fast":
        raise InputError(f"method: {method!r} is not known. Use 'fast' or 'paper'.")
    elif users > MOST_USERS:
        hint = " or, if the users are in columns, transpose the matrix" * (users > units)
        raise InputError(
            f"h_users: {users} users (rows) are too many; the solver takes at most {MOST_USERS}. "
            f"Serve them in groups{hint}."
        )


def _check_paper(problem: Problem) -> None:
    if problem.max_feed_power_w is not None:
        raise InputError(
            "method: the paper's algorithms limit each unit's mean power, and this problem limits "
            "its peak (max_feed_power_w is set). Use the fast method."
        )
    users, units = problem.h_users.shape
    if not users or len(problem.targets.h) > 1 or len(problem.avoided.h):
        raise InputError(
            "method: the paper's algorithms serve one or more users and one target, with no "
            f"places to avoid. This problem has {users}, {len(problem.targets.h)} and "
            f"{len(problem.avoided.h)}. Use the fast method."
        )
    most_units, most_users = _PAPER_UNITS_AND_USERS[problem.robust]
    if units > most_units or users > most_users:
        raise InputError(
            f"method: {units} units and {users} users are too many for the paper's Algorithm "
            f"{1 + problem.robust}, which takes at most {most_units} and {most_users}. "
            "Use the fast method."
        )
