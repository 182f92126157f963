"""What users write, and what the manual says of it."""

import re
from pathlib import Path

import jsonschema
import pytest
from ruamel.yaml import YAML

from tests.study.studies import SMALL, invoke, rows, scenario, swept, written
from tris_hw.errors import InputError
from tris_hw.study.paper import paper_plan
from tris_hw.study.scenario import Scenario, key_of, spelt
from tris_hw.study.schema import Sweep, SweepFile
from tris_hw.study.sweep import load_sweep

MANUAL = (Path(__file__).parents[2] / "docs" / "studies.md").read_text(encoding="utf-8")
EXAMPLE = re.search("```yaml\n(.*?)```", MANUAL, re.DOTALL)[1]
UNITS = "sweep: {units: [4, 8]}\n"


def test_values_are_read_in_si_units_and_sorted(tmp_path):
    plan = load_sweep(written(tmp_path, SMALL.replace("-30 dBm", "0.1 W")), trials=7, seed=0)
    (experiment,) = plan.experiments
    assert (experiment.trials, plan.seed) == (7, 0)
    points = plan.scenarios(experiment, experiment.curves[1])
    assert [point.unit_power_w for point in points] == pytest.approx([0.01, 0.1])
    assert {(point.units, point.transmitter) for point in points} == {(4, "conventional")}


@pytest.mark.parametrize("name", Sweep.model_fields)
def test_every_numeric_parameter_can_be_swept(name, tmp_path):
    default = Scenario.model_fields[name].default
    value = 0.5 if name == "target_csi_error" else 2 if default is None else default
    text = "version: 1\nscenario: {transmitter: as-built}\n"
    text += f"sweep:\n  {key_of(name)}: [{spelt(name, value, 12)}]\n"
    (experiment,) = load_sweep(written(tmp_path, text)).experiments
    assert (experiment.parameter, experiment.values) == (name, pytest.approx((value,)))


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("sweep: {unit_powr: [0 dBm]}", r":2: sweep.unit_powr: .*'unit_power'"),
        (
            "sweep:\n  unit_power:\n    - 0 dBm\n    - 10",
            r":5: sweep.unit_power\[1\]: 10 has no unit",
        ),
        ("sweep: {units: 4}", "where a list belongs"),
        ("sweep: {units: []}", "values for 0 parameters"),
        ("sweep: {units: [4], users: [2]}", "values for 2 parameters"),
        ("sweep: {units: [0]}", r":2: sweep.units\[0\]"),
        ("sweep: {units: [true]}", r":2: sweep.units\[0\]"),
        ("sweep: {rows: [null]}", r"sweep.rows\[0\]"),
        ("sweep: {csi_error: [5]}", "Did you mean '5 %'"),
        ("sweep: {path_loss_exponent: [2, 8, 3, 2]}", "2 is given twice"),
        ("sweep: {path_loss_exponent: [.nan]}", "not a number"),
        ("sweep: {max_distance: [10 m]}", "at max_distance 10 m: .* below min_distance"),
        ("sweep: {noise: [-90 dBm]}\nx_scale: log", ":3: x_scale"),
        (UNITS + "scenario: {units: 4}", ":3: scenario.units: is swept"),
        (UNITS + "curves: [{units: 4}]", r"curves\[0\].units: is swept"),
        (UNITS + "curves: [{users: 3}, {users: 3}]", r"curves\[1\]: an earlier curve"),
        (UNITS + "curves: [{method: quick}]", "'quick' is not known"),
        (UNITS + "curves: [{method: scaled-to-fit}]", "Add 'transmitter: as-built'"),
        (UNITS + "curves: [{method: paper, transmitter: as-built}]", "no peak limit"),
        (UNITS + "scenario: {rows: 3}", "do not fill 3 rows"),
        (UNITS + "scenario: {static: 0 W, rf_chain: 0 W}", "both 0 W"),
        (UNITS + "plot: evm", "only a surface as built"),
        ("sweep: {bits: [1, 2]}", ":2: sweep.bits: matters only"),
        (UNITS + "scenario: {switching: 1 mW}", ":3: scenario.switching: matters only"),
        (UNITS + "curves: [{transmitter: as-built}, {slots: 8}]", r"\[1\].slots: matters only"),
        ("sweep: {units: [1]}\nscenario: {transmitter: as-built}", "focal_ratio: .* too close"),
        (UNITS + "scenario: {transmitter: as-built, horn_gain: 40 dBi}", "units dark"),
        (UNITS + "trials: 0", ":3: trials"),
        ("sweep: {units: [4, 256]}\nscenario: {method: paper}", "at units 256: .*too many"),
    ],
)
def test_a_fault_is_named_with_its_line(text, told, tmp_path):
    with pytest.raises(InputError, match=told):
        load_sweep(written(tmp_path, f"version: 1\n{text}\n"))


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        (["sweep"], "FILE: is missing"),
        (["sweep", "absent.yaml"], "absent.yaml"),
        (["paper", "--only", "evn"], "Did you mean 'evm'"),
        (["paper", "--resume"], "names no folder"),
        (["paper", "--resume", "absent"], "no manifest.json"),
        (["paper", "--resume", "one", "--out", "other"], "differs from --out"),
        (["paper", "--workers", 2, "--scheduler", "tcp://127.0.0.1:1"], "has its own"),
        (["paper", "--scheduler", ""], "not an address"),
    ],
)
def test_bad_arguments_leave_no_folder(arguments, told, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = invoke(*arguments)
    assert result.exit_code == 2
    assert told in result.stderr
    assert not list(tmp_path.iterdir())


def test_the_manuals_example_runs_and_fits_the_json_schema(tmp_path):
    assert len(rows(swept(tmp_path, EXAMPLE, "--trials", 1) / "sweep.csv")) == 4 * 4
    schema, example = SweepFile.model_json_schema(), YAML(typ="safe").load(EXAMPLE)
    jsonschema.validate(example, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(example | {"sweep": {"colour": [1]}}, schema)


def test_the_manual_gives_every_parameter_with_its_default():
    listed = dict(re.findall(r"^\| `(\w+)` \| `([^`]+)`", MANUAL, re.MULTILINE))
    for name, field in Scenario.model_fields.items():
        assert f"| `{key_of(name)}` |" in MANUAL
        if field.default is not None:
            given = getattr(scenario(**{key_of(name): listed[key_of(name)]}), name)
            assert given == pytest.approx(field.default)


def test_the_manual_lists_every_experiment():
    assert all(f"`{each.name}`" in MANUAL for each in paper_plan().experiments)


def test_choices_may_be_in_any_letter_case():
    file = {"version": 1, "sweep": {}, "scenario": {"method": "Zero-Forcing"}, "x_scale": "LOG"}
    read = SweepFile.model_validate(file | {"plot": "Energy_Efficiency"})
    assert read.scenario.method == "zero-forcing"
    assert (read.x_scale, read.plot) == ("log", "energy_efficiency")
