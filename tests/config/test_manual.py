"""The pages on configuration and firmware maps say what the code does."""

import re
import shlex
from functools import reduce

import pytest
from click.testing import CliRunner
from pydantic import TypeAdapter

from tests.config.files import LAB, ROOT, drawn, edited, faults, lab_with, schema_keys, written
from tris_hw.cli import main
from tris_hw.config import document, lab_schema, map_schema, units, yaml_tree
from tris_hw.config.explain import section_in
from tris_hw.config.json_schema import json_schema
from tris_hw.config.lab import load_config
from tris_hw.config.maps import built_in_maps, load_map
from tris_hw.formats import far_field, touchstone

CONFIG, MAPS = (
    (ROOT / "docs" / name).read_text(encoding="utf-8")
    for name in ("configuration.md", "firmware-maps.md")
)
PAGES = [(CONFIG, lab_schema.LabFile), (MAPS, map_schema.MapFile)]


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", page, re.DOTALL)


def rows(page, heading):
    tables = re.findall(rf"(?m)^\| {heading} \|.*\n.*\n((?:\|.*\n)+)", page)
    return [line[2:-2].split(" | ") for line in "".join(tables).splitlines()]


def with_section(text, section):
    key = section.partition(":")[0]
    return re.sub(rf"(?m)^{key}:.*\n( .*\n)*", lambda _: section, text)


def field_at(model, key):
    def step(found, name):
        fields = found[1].model_fields.values()
        field = next(field for field in fields if field.alias == name)
        return field, section_in(field.annotation)

    return reduce(step, key.split("."), (None, model))[0]


@pytest.mark.parametrize(("page", "model"), PAGES, ids=["config", "map"])
def test_every_key_is_listed_with_its_range_and_default(page, model):
    listed = {key.strip("`"): rest for key, *rest in rows(page, "Key")}
    keys = schema_keys(json_schema(model))
    assert listed.keys() == keys.keys()
    for key, (span, default, _) in listed.items():
        schema, field = keys[key], field_at(model, key)
        if {"type": "null"} in schema.get("anyOf", []):
            schema = schema["anyOf"][0]
        if "minimum" in schema:
            assert span == "{minimum} to {maximum}".format(**schema), key
        elif "enum" in schema:
            assert span == ", ".join(f"`{word}`" for word in schema["enum"]), key
        elif schema.get("description", "").startswith("From "):
            assert f"From {span}." == schema["description"], key
        assert (default == "required") == field.is_required(), key
        if field.default not in (None, "", [], {}) and not field.is_required():
            value = yaml_tree.parse_yaml(default, 10).data
            assert TypeAdapter(field.rebuild_annotation()).validate_python(value) == field.default


def test_the_config_examples_load():
    smallest, bench = blocks(CONFIG, "yaml")
    assert load_config(written("a", smallest)).settings.model_dump() == lab_with({}).model_dump()
    assert load_config(written("b", with_section(smallest, bench))).on_hardware


def test_the_messages_are_the_real_ones():
    slips = {"3.5 GHz": "3.5", "0 dBm": "1 MW", "azimuth: 35": "azimut: 35"}
    config = written("lab.yaml", edited(blocks(CONFIG, "yaml")[0], slips))
    assert faults(load_config, config) == blocks(CONFIG, "text")[0].splitlines()
    board, *_, table = blocks(MAPS, "yaml")
    board = written("my-board.yaml", with_section(board, edited(table, {"[[1, 2]]": "[[1, 3]]"})))
    assert faults(load_map, board) == blocks(MAPS, "text")[0].splitlines()


def test_the_spellings_are_accepted_or_refused_as_listed():
    for spellings, plain in rows(CONFIG, "Accepted"):
        for spelling in re.findall("`(.*?)`", spellings):
            changes = {f": {plain.strip('`')}": f": {spelling}"}
            assert lab_with(changes).model_dump() == lab_with({}).model_dump()
    for line, _ in rows(CONFIG, "Refused"):
        key = line[1:].partition(":")[0]
        (message,) = faults(lab_with, {re.search(f"{key}: .*", LAB)[0]: line.strip("`")})
        assert f"{key}: " in message
    for name, listed, _ in rows(CONFIG, "Quantity"):
        assert set(re.findall("`(.*?)`", listed)) <= getattr(units, name.upper()).units.keys()


def test_the_limits_are_the_real_ones():
    stated = re.findall(r"\d[\d,]*", " ".join(limit for _, limit in rows(CONFIG, "Of")))
    assert [int(number.replace(",", "")) for number in stated] == [
        *(document.MAX_BYTES / 2**20, touchstone.MAX_BYTES / 2**20, far_field.MAX_BYTES / 2**20),
        *(yaml_tree.MAX_DEPTH, yaml_tree.MAX_ALIASES, document.MAX_VALUES, map_schema.MAX_VALUES),
        *(lab_schema.MAX_USERS, lab_schema.MAX_SLOTS, map_schema.MAX_UNITS),
    ]


def test_the_map_examples_load_and_look_like_their_pictures():
    board, states, *wirings = blocks(MAPS, "yaml")
    written("vna/off.s2p", "# GHz S RI R 50\n3.5 0 0 0.9 0 0 0 0 0\n")
    off, on = load_map(written("a", with_section(board, states))).transmissions(3.5e9)
    assert (off, on) == pytest.approx((0.9, -0.842 + 0.126j), abs=1e-3)
    assert len(wirings) == 4
    for wiring in wirings:
        picture = " / ".join(re.findall("# (.*)", wiring))
        assert drawn(load_map(written("b", with_section(board, wiring)))) == picture


def test_the_built_in_maps_are_as_listed():
    listed = {name.strip("`"): rest for name, *rest in rows(MAPS, "Map")}
    assert listed.keys() == built_in_maps().keys()
    for name, row in listed.items():
        board = load_map(name)
        assert row == [
            *map(str, (board.units, len(board.states))),
            f"{board.lanes} x {board.bits_per_lane}",
            f"{board.max_slot_rate_hz:,.0f}",
            str(board.memory_slots),
        ]


@pytest.mark.parametrize("command", blocks(CONFIG + MAPS, "sh"))
def test_the_commands_run(command):
    assert CliRunner().invoke(main, shlex.split(command.partition(">")[0])[1:]).exit_code == 0
