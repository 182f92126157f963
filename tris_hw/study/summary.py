"""Tables for people, on the page and in the terminal."""

import math
from collections.abc import Sequence

from tris_hw.report.page import TextTable
from tris_hw.runs.folder import RunFolder
from tris_hw.study.claims import Verdict, verdicts
from tris_hw.study.plan import Metric, Plan
from tris_hw.study.results import METRICS, Point, Results, results_of
from tris_hw.study.scenario import shown

MODEL_NOTICE = "Computed from a channel model. Nothing here was measured on hardware."


def terminal_summary(run: RunFolder) -> list[str | TextTable]:
    """The paper's claims if the study tests any, or else its means."""
    all_results = results_of(run, Plan.of(run))
    if claims := verdicts(all_results):
        return [claims_table(claims), MODEL_NOTICE]
    parts: list[str | TextTable] = []
    for results in all_results:
        metric, draws = METRICS[results.experiment.metric], len(results.trials)
        parts += [results.experiment.title, f"{metric}: mean of {draws}, with 95 % confidence"]
        parts.append(_narrow(means_table(results)))
    return [*parts, MODEL_NOTICE]


def claims_table(claims: Sequence[Verdict]) -> TextTable:
    rows = [[v.experiment, v.claim, v.reproduced, f"{v.held} of {v.comparisons}"] for v in claims]
    return TextTable(["Experiment", "The paper's claim", "Reproduced", "Comparisons"], rows)


def means_table(results: Results) -> TextTable:
    """A row for each value of the swept parameter, in each panel, and a column for each curve."""
    experiment = results.experiment
    assert experiment.parameter is not None
    how = shown(experiment.parameter, experiment.values)
    rows = [
        [
            f"{panel}: {how(value):g}" if panel else f"{how(value):g}",
            *(_cell(p[index], experiment.metric) for c, p in results.curves if c.panel == panel),
        ]
        for panel in dict.fromkeys(curve.panel for curve in experiment.curves)
        for index, value in enumerate(experiment.values)
    ]
    return TextTable([str(how), *dict.fromkeys(curve.label for curve in experiment.curves)], rows)


def _narrow(table: TextTable) -> TextTable:
    """One mean a row, since a terminal would break the numbers of many curves across lines."""
    x_title, *labels = table.header
    rows = [[label, row[0], row[i]] for i, label in enumerate(labels, 1) for row in table.rows]
    return TextTable(["Curve", x_title, "Mean"], rows)


def _cell(point: Point, metric: Metric) -> str:
    estimate = point.estimate(metric)
    digits = 1 if abs(estimate.mean) >= 1 or not estimate.mean else 4
    text = "none" if math.isnan(estimate.mean) else f"{estimate.mean:.{digits}f}"
    if not math.isnan(estimate.high):
        text += f"±{estimate.high - estimate.mean:.{digits}f}"
    return f"{text} ({point.unmet} unmet)" if point.unmet else text
