"""Write a study's tables, figures and report from its manifest and journal alone."""

from tris_hw.report.chart import TextTable
from tris_hw.results import publishing
from tris_hw.results.base import columns_of
from tris_hw.runs.files import columns_csv
from tris_hw.runs.folder import RunFolder
from tris_hw.study import tables
from tris_hw.study.result import Study
from tris_hw.study.scenario import key_of, shown, spelt


def publish_report(run: RunFolder) -> None:
    """Write the figures, the CSV files, result.json and report.html, finished or not."""
    study = Study.of(run)
    plan, files = study.plan, {"claims": study.claims} if study.claims else {}
    for results in study.results:
        files[results.experiment.name] = tables.mean_rows(plan, results)
        files[f"{results.experiment.name}-trials"] = tables.trial_rows(plan, results)
        if timing := results.experiment.timing:
            files[timing.name] = tables.run_time_rows(results, timing)
    for name, rows in files.items():
        run.publish(f"{name}.csv", columns_csv(columns_of(rows)))
    values = [[shown(n, []).title, key_of(n), spelt(n, v)] for n, v in plan.scenario.items()]
    text = f"Wherever a figure or a curve does not change them. The seed is {plan.seed}."
    settings = "Parameters", (text, TextTable(["Parameter", "Key", "Value"], values))
    publishing.publish_report(run, study, plan.title, settings, ["pdf"])
    keys = "simulated", "complete", "experiments", "claims"
    run.publish_result({key: study.summary[key] for key in keys})
