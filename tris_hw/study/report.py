"""Figures, tables and one HTML page, from a study's folder alone."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

from tris_hw.report.page import Block, TextTable, render_page
from tris_hw.report.style import Figure, png_bytes
from tris_hw.runs.files import csv_bytes
from tris_hw.runs.folder import RunFolder
from tris_hw.study import figures, tables
from tris_hw.study.claims import verdicts
from tris_hw.study.paper import CREDIT
from tris_hw.study.plan import Metric, Plan
from tris_hw.study.results import METRICS, STATUSES, Results, results_of
from tris_hw.study.scenario import key_of, shown, spelt
from tris_hw.study.summary import MODEL_NOTICE, claims_table, means_table


def publish_report(run: RunFolder) -> None:
    """Write the figures, the CSV files, result.json and report.html, finished or not."""
    plan = Plan.of(run)
    all_results = results_of(run, plan)
    blocks = []
    if claims := verdicts(all_results):
        _publish_rows(run, "claims", [asdict(verdict) for verdict in claims])
        text = (
            f"The paper is {CREDIT}. Each claim is put to the mean curves below, with no test of "
            "significance; the thresholds are ours. The paper leaves out several parameters, and "
            "those that we assume are at the end."
        )
        blocks.append(Block("The paper's claims", text, claims_table(claims)))
    for results in all_results:
        if results.trials:
            blocks.extend(_publish_experiment(run, plan, results))
    blocks.append(_parameters(plan))
    run.publish("report.html", render_page(plan.title, list(_notices(all_results)), blocks))
    run.publish_result(study_summary(all_results))


def study_summary(all_results: Sequence[Results]) -> dict[str, Any]:
    """The content of result.json."""
    return {
        "simulated": True,
        "complete": all(len(r.trials) == r.experiment.trials for r in all_results),
        "experiments": {
            r.experiment.name: {"trials": len(r.trials), "solves": _counts(r)} for r in all_results
        },
        "claims": [asdict(verdict) for verdict in verdicts(all_results)],
    }


def _publish_experiment(run: RunFolder, plan: Plan, results: Results) -> Iterator[Block]:
    experiment = results.experiment
    _publish_rows(run, experiment.name, tables.mean_rows(plan, results))
    _publish_rows(run, f"{experiment.name}-trials", tables.trial_rows(plan, results))
    changes = [f"{key_of(n)} is {spelt(n, value)}" for n, value in experiment.changes.items()]
    text = experiment.text
    if changes:
        text += f" In this experiment, {' and '.join(changes)}."
    if experiment.parameter is None:
        png = _publish_figure(run, experiment.name, figures.convergence_figure(results))
        yield Block(experiment.title, text, png=png)
    else:
        png = _publish_figure(run, experiment.name, figures.sweep_figure(results))
        yield Block(experiment.title, text, means_table(results), png)
    if timing := experiment.timing:
        _publish_rows(run, timing.name, tables.run_time_rows(results))
        png = _publish_figure(run, timing.name, figures.run_time_figure(results))
        text = (
            "Mean CPU time of one solve on one thread. The paper's times are from its own PC, "
            "with its own starting point and stopping rule, and so do not compare directly."
        )
        yield Block(timing.title, text, _run_time_table(results), png)


def _publish_rows(run: RunFolder, name: str, rows: Sequence[tables.Row]) -> None:
    run.publish(f"{name}.csv", csv_bytes(list(rows[0]), (list(row.values()) for row in rows)))


def _publish_figure(run: RunFolder, name: str, figure: Figure) -> bytes:
    png = png_bytes(figure)
    run.publish(f"{name}.png", png)
    run.publish(f"{name}.pdf", figures.pdf_bytes(figure))
    return png


def _counts(results: Results) -> dict[str, int]:
    total = sum((point.counts for point in results.points), Counter[str]())
    return {status: total[status] for status in STATUSES}


def _notices(all_results: Sequence[Results]) -> Iterator[str]:
    yield MODEL_NOTICE
    unfinished = [
        f"{r.experiment.name} has {len(r.trials)} of {r.experiment.trials}"
        for r in all_results
        if len(r.trials) < r.experiment.trials
    ]
    if unfinished:
        yield (
            "This study is not finished. A figure shows only the draws that are done at all of "
            f"its points: {', '.join(unfinished)}. Go on with --resume."
        )
    for results in all_results:
        outcomes = [outcome for point in results.points for outcome in point.outcomes]
        if failed := [outcome["reason"] for outcome in outcomes if outcome["status"] == "failed"]:
            yield (
                f"{results.experiment.name}: the solver failed {len(failed)} times, which count "
                f"as unmet draws. The first: {failed[0]}"
            )


def _run_time_table(results: Results) -> TextTable:
    algorithm = results.curves[0][0].panel
    times = tables.run_times(results)
    rows = [[f"{algorithm}, as the paper reports it (s)", *(f"{t.reported_s:g}" for t in times)]]
    methods = {algorithm: [t.paper for t in times], "Fast method": [t.fast for t in times]}
    forms: dict[Metric, str] = {"cpu_time": ".3g", "energy_efficiency": ".2f"}
    for metric, form in forms.items():
        unit = METRICS[metric].unit
        for method, points in methods.items():
            means = [point.estimate(metric).mean for point in points]
            rows.append([f"{method}, here ({unit})", *(f"{mean:{form}}" for mean in means)])
    return TextTable(["", *(f"N = {each.units}" for each in times)], rows)


def _parameters(plan: Plan) -> Block:
    rows = [
        [shown(name, []).title, key_of(name), spelt(name, value)]
        for name, value in plan.scenario.items()
    ]
    text = f"Wherever a figure or a curve does not change them. The seed is {plan.seed}."
    return Block("Parameters", text, TextTable(["Parameter", "Key", "Value"], rows))
