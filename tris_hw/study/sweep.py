"""A user's sweep file as a plan, with every point checked before any is solved."""

from collections.abc import Collection
from pathlib import Path

from tris_hw.config.document import Document
from tris_hw.config.yaml_tree import Location
from tris_hw.errors import InputError
from tris_hw.results.sweeps import Value
from tris_hw.study.draws import Draw
from tris_hw.study.plan import Curve, Experiment, Plan
from tris_hw.study.results import METRICS
from tris_hw.study.scenario import AS_BUILT_ONLY, Scenario, key_of, shown, spelt
from tris_hw.study.schema import CurveEntry, SweepFile
from tris_hw.study.trial import pose

_COLOURS = 7
_DIGITS = 12


def load_sweep(path: Path, trials: int | None = None, seed: int | None = None) -> Plan:
    """Read a sweep file as a plan. `trials` and `seed` take the place of the file's own."""
    document = Document(path)
    file = document.read(SweepFile)
    document.finish()
    parameter, values = _swept(document, file)
    curves = [_curve(index, entry) for index, entry in enumerate(file.curves or [CurveEntry()])]
    _check_curves(document, curves, parameter)
    _check_effects(document, file, curves, parameter)
    document.finish()

    experiment = Experiment(
        name="sweep",
        title=file.title or f"{METRICS[file.plot].title} against {key_of(parameter)}",
        trials=trials or file.trials,
        changes={},
        curves=tuple(curves),
        parameter=parameter,
        values=tuple(values),
        metric=file.plot,
        log_x=file.x_scale == "log",
    )
    scenario = dict(file.scenario)
    seed = file.seed if seed is None else seed
    settings = {
        "trials": str(experiment.trials),
        "seed": str(seed),
        "title": experiment.title,
        "sweep": f"{key_of(parameter)} {', '.join(spelt(parameter, v, _DIGITS) for v in values)}",
        "curves": " | ".join(f"{c.label} ({_described(c.changes, _DIGITS)})" for c in curves),
        "plot": file.plot,
        "x_scale": file.x_scale,
        **{key_of(name): spelt(name, value, _DIGITS) for name, value in scenario.items()},
    }
    plan = Plan(
        title="Sweep", seed=seed, settings=settings, scenario=scenario, experiments=(experiment,)
    )
    _check_points(document, plan, parameter)
    document.finish()
    return plan


def _swept(document: Document, file: SweepFile) -> tuple[str, list[float]]:
    lists: dict[str, list[float]] = dict(vars(file.sweep))
    given = {name: values for name, values in lists.items() if values}
    if len(given) != 1:
        raise InputError(
            f"{document.where(('sweep',))}: gives values for {len(given)} parameters. Give a "
            "list for one, as in 'units: [4, 8, 16]', and vary any other under 'curves'."
        )
    ((parameter, values),) = given.items()
    location = ("sweep", key_of(parameter))
    for index, value in enumerate(values):
        if value in values[:index]:
            document.fault(
                (*location, index), f"{spelt(parameter, value)} is given twice. Keep one."
            )
    if parameter in file.scenario.model_fields_set:
        document.fault(("scenario", key_of(parameter)), "is swept as well. Keep one of the two.")
    how = shown(parameter, values)
    if file.x_scale == "log" and (how.unit.startswith("dB") or min(values) <= 0):
        document.fault(("x_scale",), "a log axis takes neither decibels nor 0. Use linear.")
    return parameter, sorted(values)


def _curve(index: int, entry: CurveEntry) -> Curve:
    given = entry.model_fields_set
    changes = {name: getattr(entry, name) for name in Scenario.model_fields if name in given}
    label = entry.label or _described(changes) or "scenario"
    return Curve(label=label, changes=changes, colour=index, dash=index // _COLOURS)


def _described(changes: dict[str, Value], digits: int = 6) -> str:
    return ", ".join(
        value if isinstance(value, str) else f"{key_of(name)} {spelt(name, value, digits)}"
        for name, value in changes.items()
    )


def _check_curves(document: Document, curves: list[Curve], parameter: str) -> None:
    for index, curve in enumerate(curves):
        if parameter in curve.changes:
            document.fault(
                ("curves", index, key_of(parameter)), "is swept as well. Keep one of the two."
            )
        if curve.label in [other.label for other in curves[:index]]:
            document.fault(
                ("curves", index), f"an earlier curve is {curve.label!r} too. Give it a label."
            )


def _check_effects(
    document: Document, file: SweepFile, curves: list[Curve], parameter: str
) -> None:
    """A parameter of the built surface must reach one, or it would be passed over in silence."""
    built = [c.changes.get("transmitter", file.scenario.transmitter) == "as-built" for c in curves]
    idle: list[tuple[Location, Collection[str]]] = [
        (("curves", index), curve.changes) for index, curve in enumerate(curves) if not built[index]
    ]
    if not any(built):
        idle += [(("scenario",), file.scenario.model_fields_set), (("sweep",), [parameter])]
    for location, names in idle:
        for name in sorted(set(names) & set(AS_BUILT_ONLY)):
            document.fault(
                (*location, key_of(name)),
                "matters only for a surface as built. Add 'transmitter: as-built'.",
            )


def _check_points(document: Document, plan: Plan, parameter: str) -> None:
    (experiment,) = plan.experiments
    for index, curve in enumerate(experiment.curves):
        location = ("curves", index) if document.data.get("curves") else ("sweep",)
        scenarios = plan.scenarios(experiment, curve)
        if experiment.metric == "evm" and scenarios[0].transmitter != "as-built":
            document.fault(
                location, "only a surface as built has an EVM. Add 'transmitter: as-built'."
            )
        for value, scenario in zip(experiment.values, scenarios, strict=True):
            try:
                pose(scenario, Draw(plan.seed, 0))
            except InputError as error:
                at = f"{key_of(parameter)} {spelt(parameter, value)}"
                document.fault(location, f"at {at}: {error}")
                break
