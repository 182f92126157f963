"""The experiments of the paper's numerical section, and three questions that it leaves open."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from tris_hw.config.explain import suggest
from tris_hw.errors import InputError
from tris_hw.model.decibels import from_dbm
from tris_hw.results.sweeps import Value
from tris_hw.study.plan import Curve, Experiment, Plan, Timing
from tris_hw.study.scenario import Scenario

CREDIT = (
    'Guo, Chen, Liu, Wang, Li and Wu, "Transmissive RIS Transceiver-Empowered ISAC Systems: '
    'Energy Efficiency Optimization for Perfect and Imperfect CSI"'
)

_IMPERFECT: dict[str, Value] = {
    "noise_w": from_dbm(-70),
    "path_loss_exponent": 2.2,
    "csi_error": 0.01,
}
_CONVERGENCE_TEXT = (
    "The best iterate so far; a marker shows where the slowest draw stops. The paper gives no "
    "starting point. Both methods start from regularised zero-forcing, which leaves little to gain."
)
_POWER = {"parameter": "unit_power_w", "values": [from_dbm(dbm) for dbm in range(-10, 21, 5)]}
_DISTANCE = {
    "parameter": "max_distance_m",
    "values": [50.0, 75.0, 100.0, 125.0, 150.0, 175.0, 200.0],
}


def paper_plan(
    trials: int = 20,
    seed: int = 0,
    method: str = "fast",
    slow_trials: int | None = None,
    only: Sequence[str] = (),
) -> Plan:
    """Plan the paper's study. `method` solves its sweeps; `slow_trials` is for Algorithm 2."""
    slow_trials = slow_trials or math.ceil(trials / 4)
    described = _perfect(method) | _imperfect(method, slow_trials) | _beyond()
    for name in only:
        if name not in described:
            raise InputError(f"--only: {name!r} is not an experiment. {suggest(name, described)}")
    experiments = tuple(
        Experiment.model_validate({"name": name, "trials": trials, "changes": {}, **fields})
        for name, fields in described.items()
        if name in only or not only
    )
    chosen = {"trials": trials, "seed": seed, "method": method, "slow_trials": slow_trials}
    return Plan(
        title="Energy efficiency of a TRIS transceiver: the paper's experiments",
        seed=seed,
        settings=as_settings(chosen | {"only": only or "all"}),
        scenario=dict(Scenario.model_construct()),
        experiments=experiments,
    )


def as_settings(options: Mapping[str, Any]) -> dict[str, str]:
    """A command's options as a plan records them."""
    return {
        name.replace("_", "-"): ", ".join(sorted(set(value)))
        if isinstance(value, list | tuple)
        else str(value)
        for name, value in options.items()
    }


def _perfect(method: str) -> dict[str, dict[str, Any]]:
    sizes, changes = (4, 8, 12, 16), {"method": method}
    by_users = [curve for k in (2, 4) for curve in _by_size(sizes, panel=f"K = {k} users", users=k)]
    return {
        "perfect-convergence": {
            "title": "Perfect CSI: convergence",
            "text": _CONVERGENCE_TEXT,
            "curves": _by_method(sizes, "Algorithm 1"),
            "timing": Timing(
                name="perfect-run-time",
                title="Perfect CSI: run time",
                reported_s=(8.9525, 13.2071, 18.2107, 31.3024),
            ),
        },
        "perfect-power": {
            "title": "Perfect CSI: efficiency against unit power",
            "changes": changes,
            "curves": _with_base_station((4, 8, 16)),
            **_POWER,
        },
        "perfect-distance": {
            "title": "Perfect CSI: efficiency against distance",
            "changes": changes,
            "curves": by_users,
            **_DISTANCE,
        },
        "perfect-path-loss": {
            "title": "Perfect CSI: efficiency against path-loss exponent",
            "changes": changes,
            "curves": by_users,
            "parameter": "path_loss_exponent",
            "values": [2.8, 3.0, 3.2, 3.4, 3.6, 3.8],
        },
    }


def _imperfect(method: str, slow_trials: int) -> dict[str, dict[str, Any]]:
    changes = _IMPERFECT | {"method": method}
    return {
        "imperfect-convergence": {
            "title": "Imperfect CSI: convergence",
            "text": f"{_CONVERGENCE_TEXT} Both panels show the exact worst case. "
            "Algorithm 2 is slow, so --slow-trials sets the number of draws here.",
            "trials": slow_trials,
            "changes": _IMPERFECT,
            "curves": _by_method((4, 6, 8, 10), "Algorithm 2"),
            "timing": Timing(
                name="imperfect-run-time",
                title="Imperfect CSI: run time",
                reported_s=(206.0, 339.4, 633.9, 1050.1),
            ),
        },
        "imperfect-power": {
            "title": "Imperfect CSI: efficiency against unit power",
            "changes": changes,
            "curves": _with_base_station((4, 8)),
            **_POWER,
        },
        "imperfect-distance": {
            "title": "Imperfect CSI: efficiency against distance",
            "changes": changes,
            "curves": [
                *_by_size((4, 8), ", no error", csi_error=0.0),
                *_by_size((4, 8), ", 1 % error", dash=1, csi_error=0.01),
            ],
            **_DISTANCE,
        },
        "imperfect-uncertainty": {
            "title": "Imperfect CSI: efficiency against uncertainty",
            "changes": changes,
            "curves": _by_size((4, 6, 8, 10)),
            "parameter": "csi_error",
            "values": [0.0, 0.01, 0.02, 0.04, 0.06, 0.08, 0.1],
        },
    }


def _beyond() -> dict[str, dict[str, Any]]:
    transmitters: dict[str, dict[str, Value]] = {
        "TRIS, paper's model": {},
        "As built, 2 bits": {"transmitter": "as-built", "bits": 2},
        "As built, 1 bit": {"transmitter": "as-built"},
        "Scaled to fit, 1 bit": {"transmitter": "as-built", "method": "scaled-to-fit"},
        "Base station": {"transmitter": "conventional"},
    }
    compared = [
        Curve(label=label, panel=f"N = {n}", changes={"units": n, **changes}, colour=colour)
        for n in (4, 16)
        for colour, (label, changes) in enumerate(transmitters.items())
    ]
    return {
        "as-built-power": {
            "title": "As built: efficiency against unit power",
            "text": "Not in the paper. As built, the amplifier pays for all the feed power, which "
            "may be N times the unit limit; the horn spills some, a unit loses some, other "
            "harmonics take some, and each unit is limited in its peak. 'Scaled to fit' plays the "
            "paper's design on such a surface. The base station is ideal but for its N RF chains.",
            "curves": compared,
            **_POWER,
        },
        "as-built-rf-chain": {
            "title": "As built: efficiency against the power of an RF chain",
            "text": "Not in the paper, which does not state this power. It decides who wins.",
            "curves": [curve for curve in compared if "method" not in curve.changes],
            "parameter": "rf_chain_w",
            "values": [0.001, 0.003, 0.01, 0.03, 0.1, 0.3],
            "log_x": True,
        },
        "evm": {
            "title": "As built: EVM against slots and bits",
            "text": "Not in the paper. The error at the users from the finite choice of switching "
            "sequences alone, for QPSK on 16 units: no noise, interference or hardware fault. "
            "Where the sequences are too many to list, a sample stands in, and the curves flatten.",
            "changes": {"transmitter": "as-built"},
            "curves": [
                Curve(
                    label=f"{bits} bit{'s' * (bits > 1)}, {mapping}",
                    changes={"bits": bits, "mapping": mapping},
                    colour=bits - 1,
                    dash=dash,
                )
                for bits in (1, 2, 3)
                for dash, mapping in enumerate(("joint", "nearest", "single-pulse"))
                if bits == 1 or mapping != "single-pulse"
            ],
            "parameter": "slots",
            "values": [8, 16, 32, 64],
            "metric": "evm",
            "log_x": True,
        },
        "trade-off": {
            "title": "Efficiency against target gain",
            "text": "Not in the paper: what sensing costs.",
            "curves": [
                *_by_size((4, 16), ", paper's model"),
                *_by_size((4, 16), ", as built", dash=1, transmitter="as-built"),
            ],
            "parameter": "min_target_gain_w",
            "values": [from_dbm(dbm) for dbm in range(-70, -29, 5)],
        },
    }


def _by_size(
    sizes: Sequence[int], suffix: str = "", panel: str = "", dash: int = 0, **changes: Value
) -> list[Curve]:
    return [
        Curve(
            label=f"N = {n}{suffix}",
            panel=panel,
            changes={"units": n, **changes},
            colour=i,
            dash=dash,
        )
        for i, n in enumerate(sizes)
    ]


def _by_method(sizes: Sequence[int], algorithm: str) -> list[Curve]:
    return [
        *_by_size(sizes, panel=algorithm, method="paper"),
        *_by_size(sizes, panel="Fast method", method="fast"),
    ]


def _with_base_station(sizes: Sequence[int]) -> list[Curve]:
    return [
        *_by_size(sizes, ", TRIS"),
        *_by_size(sizes, ", base station", dash=1, transmitter="conventional"),
    ]
