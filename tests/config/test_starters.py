"""`tris-hw init` and `tris-hw schema`."""

import json
import re
from pathlib import Path

import pytest
from click.testing import CliRunner
from jsonschema import Draft7Validator, validators
from ruamel.yaml import YAML

from tests.config.files import LAB, ROOT, V1, data_keys, edited, schema_keys, wiring, written
from tris_hw.cli import main
from tris_hw.config.lab import load_config
from tris_hw.config.maps import built_in_maps, load_map


def run(*args):
    return CliRunner().invoke(main, args)


def published(kind):
    return json.loads((ROOT / f"docs/schemas/{kind}.schema.json").read_text(encoding="utf-8"))


def objections(kind, source):
    schema = published(kind)
    validator = validators.validator_for(schema)(schema)
    return [error.message for error in validator.iter_errors(YAML(typ="safe").load(source))]


def test_init_writes_the_example_and_the_next_step():
    result = run("init")
    assert (result.exit_code, result.stdout.split(": ")[-1]) == (
        0,
        "tris-hw deploy --config lab.yaml\n",
    )
    assert load_config("lab.yaml").settings == load_config(ROOT / "lab.yaml").settings


def test_the_optional_keys_work_once_uncommented():
    run("init")
    text = re.sub(r"(?m)^( +)# ", r"\1", Path("lab.yaml").read_text())
    text = edited(text, {"backend: sim": "backend: hardware"})
    assert load_config(written("all.yaml", text)).settings.bench.supply.channel == 1
    left_out = schema_keys(published("lab")).keys() - data_keys(YAML(typ="safe").load(text))
    only_mentioned = {"commands", "driver", "options", "pattern", "resource", "uri", "vendor"}
    only_mentioned |= {"timeout", "read_termination", "write_termination", "baud", "delay"}
    only_mentioned |= {"grid", "pitch", "bits", "loss"}
    left_out = {key for key in left_out if not re.search(r"\b(vna|converter)\b", key)}
    assert {key.split(".")[-1] for key in left_out} == only_mentioned


def test_the_network_analysers_example_works_once_uncommented():
    run("init", "--vna")
    text = re.sub(r"(?m)^( +)# ", r"\1", Path("lab.yaml").read_text())
    config = load_config(written("all.yaml", edited(text, {"backend: sim": "backend: hardware"})))
    assert (config.board.name, config.vna.gate_s) == ("opensourceris", pytest.approx(10e-9))
    assert objections("lab", text) == []


def test_the_stored_keys_of_a_network_analyser_and_its_converters_load():
    config = load_config(ROOT / "tests/data/0.2/config/vna.yaml")
    assert config.settings.bench.converters["feed"].if_hz(config.settings.carrier_hz) == 2.5e9
    assert (config.settings.modulation.stepped, config.vna.averages, config.vna.points) == (
        True,
        4,
        101,
    )


def test_init_makes_folders_and_answers_in_json():
    result = json.loads(run("init", "--config", "my lab/a.yaml", "--json").stdout)
    assert Path(result["path"]) == Path("my lab/a.yaml")
    assert result["next"].endswith(f'--config "{result["path"]}"')
    assert load_config(result["path"]).board.units == 64


@pytest.mark.parametrize(
    ("args", "name"), [((), "lab.yaml"), (("--map", "tris-4x4-1bit"), "my-tris-4x4-1bit.yaml")]
)
def test_init_never_overwrites(args, name):
    written(name, "mine")
    result = run("init", *args)
    assert (result.exit_code, Path(name).read_text()) == (2, "mine")
    assert f"{name}: exists already" in result.stderr


def test_init_tells_what_it_cannot_do():
    result = run("init", "--config", written("file", "") + "/lab.yaml")
    assert result.exit_code == 1
    assert "cannot be written" in result.stderr
    result = run("init", "--map", "tris-4x4")
    assert result.exit_code == 2
    assert "Did you mean 'tris-4x4-1bit'" in result.stderr


@pytest.mark.parametrize("name", built_in_maps())
def test_a_copied_map_is_the_same_board_under_its_own_name(name):
    assert f"map: my-{name}.yaml" in run("init", "--map", name, "--config", "lab/a.yaml").stdout
    copy = load_map(f"lab/my-{name}.yaml")
    assert (copy.name, wiring(copy)) == (f"my-{name}", wiring(load_map(name)))


@pytest.mark.parametrize("kind", ["lab", "map", "sweep"])
def test_the_published_schema_is_current(kind):
    advice = f"tris-hw schema {kind} > docs/schemas/{kind}.schema.json"
    assert json.loads(run("schema", kind).stdout) == published(kind), advice
    Draft7Validator.check_schema(published(kind))


def test_the_schemas_accept_the_examples():
    run("init")
    for path in [ROOT / "lab.yaml", Path("lab.yaml"), *V1.glob("*.yaml")]:
        assert objections("lab", path) == []
    for path in [*built_in_maps().values(), *V1.glob("maps/*.yaml")]:
        assert objections("map", path) == []
    assert objections("sweep", "{version: 1, sweep: {unit_power: [0 dBm, 10 dBm]}}") == []


@pytest.mark.parametrize(
    ("kind", "text", "told"),
    [
        ("lab", edited(LAB, {"csi_error": "csi_eror"}), "'csi_eror' was unexpected"),
        ("lab", edited(LAB, {"slots: 16": "slots: 999"}), "maximum of 256"),
        ("lab", edited(LAB, {"0 dBm": "0"}), "0 is not of type 'string'"),
        ("lab", edited(LAB, {"version: 1": "version: 2"}), "1 was expected"),
        ("map", "{grid: {colums: 3}}", "'colums' was unexpected"),
        ("map", "{grid: {absent: [[0, x]]}}", "'x' is not of type 'integer'"),
        ("sweep", "{version: 1, sweep: {unit: [4]}}", "'unit' was unexpected"),
    ],
    ids=lambda value: value[:20],
)
def test_the_schemas_reject_slips(kind, text, told):
    assert any(told in message for message in objections(kind, text))


def test_no_default_in_si_is_offered_to_an_editor():
    static = published("lab")["definitions"]["PowerModel"]["properties"]["static"]
    assert static == {"type": "string", "description": "From 0 W to 10000 W."}
