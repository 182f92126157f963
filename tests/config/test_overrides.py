"""Settings from a mapping, and overrides by dotted key."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.config.files import LAB, edited, faults, lab_with, line_of, written
from tris_hw.config.document import Document, parse_override
from tris_hw.config.lab_schema import LabFile


def checked(document):
    lab = document.read(LabFile)
    document.finish()
    return lab.model_dump()


def load(overrides, text=LAB):
    return checked(Document(Path(written("lab.yaml", text)), overrides))


FIRST_USER = "    - {azimuth: -25 deg, distance: 6 m}\n"
SECOND_USER = "    - {azimuth: 35 deg, distance: 6 m}\n"


@pytest.mark.parametrize(
    ("overrides", "changes"),
    [
        ({"scene.target.azimuth": "-12 deg"}, {"azimuth: 5 deg": "azimuth: -12 deg"}),
        ({"scene.users.1.azimuth": "9 deg"}, {"35 deg": "9 deg"}),
        ({"scene.users[1].azimuth": "9 deg"}, {"35 deg": "9 deg"}),
        ({"scene.users.0": None}, {FIRST_USER: ""}),
        ({"scene.users.0": None, "scene.users.1": None}, {FIRST_USER + SECOND_USER: ""}),
        ({"scene.users.0": None, "scene.users.1.azimuth": "-25 deg"}, {SECOND_USER: ""}),
        (
            {"scene.users.2.azimuth": "-25 deg", "scene.users.2.distance": "6 m"},
            {SECOND_USER: SECOND_USER + FIRST_USER},
        ),
        ({"scene.users": ({"azimuth": "35 deg", "distance": "6 m"},)}, {FIRST_USER: ""}),
        ({"modulation.slots": np.int64(32)}, {"slots: 16": "slots: 32"}),
        ({"requirements.min_rate": np.float32(0.1)}, {"2 bit": "0.1 bit"}),
        ({"requirements.min_rate": None}, {"  min_rate: 2 bit/s/Hz\n": ""}),
        ({"modulation.max_edges": None, "bench.probe.distance": None}, {}),
        ({"bench.probe.distance": "2 m"}, {"  seed: 1": "  seed: 1\n  probe: {distance: 2 m}"}),
    ],
)
def test_an_override_is_the_same_as_editing_the_file(overrides, changes):
    document = Document(Path(written("a.yaml", LAB)), overrides)
    expected = load(None, edited(LAB, changes))
    assert checked(document) == expected
    assert load(None, document.text) == expected


def test_the_text_is_the_files_own_without_overrides():
    assert Document(Path(written("a.yaml", LAB)), {}).text == LAB


def test_an_override_leaves_an_alias_of_its_value_alone():
    text = edited(LAB, {"- {azimuth: -25": "- &a {azimuth: -25", SECOND_USER: "    - *a\n"})
    assert load({"scene.users.1.azimuth": "35 deg"}, text) == load(None)


@pytest.mark.parametrize(
    ("key", "value", "told"),
    [
        ("scene.target.azimuth", -12, "-12 has no unit"),
        ("scene.users.0.azimuth", "5 m", "'5 m' has a unit of length"),
        ("scene.target.azimut", "5 deg", "unknown key. Did you mean 'azimuth'?"),
        ("scene.targt.azimuth", "5 deg", "scene.targt: unknown key. Did you mean 'target'?"),
        ("scene.targt", None, "unknown key. Did you mean 'target'?"),
        ("scene.target", {"azimuth": "5 deg"}, "scene.target.distance: is missing"),
        ("carrier", None, "is missing"),
        ("carrier", 1j, "holds a value of type complex"),
        ("carrier.unit", "GHz", "carrier holds '3.5 GHz', not keys"),
        ("scene.users.3.azimuth", "5 deg", "scene.users is a list of 2 item(s)"),
        ("scene.users.2", None, "scene.users is a list of 2 item(s)"),
        ("scene..noise", "5 dBm", "is not a dotted key"),
    ],
)
def test_a_fault_in_an_override_names_it(key, value, told):
    (message,) = faults(load, {key: value})
    assert message.startswith(f"override {key}: {told}")


def test_a_fault_in_the_file_keeps_its_line_when_an_item_before_it_is_removed():
    (message,) = faults(load, {"scene.users.0": None}, edited(LAB, {"35 deg": "35"}))
    assert message.startswith(f"lab.yaml:{line_of(LAB, '35 deg')}: scene.users[0].azimuth: ")


def test_an_override_can_mend_the_file():
    text = edited(LAB, {"3.5 GHz": "3.5\ncolour: red"})
    assert load({"carrier": "3.5 GHz", "colour": None}, text) == load(None)


def test_a_mapping_is_read_like_a_file_and_left_unchanged():
    mapping = Document(Path(written("a.yaml", LAB))).data
    document = Document.from_mapping(mapping, {"scene.users.0": None})
    assert checked(document) == lab_with({FIRST_USER: ""}).model_dump()
    assert len(mapping["scene"]["users"]) == 2
    assert (document.path, document.beside("my.yaml")) == (None, Path("my.yaml"))
    (message,) = faults(checked, Document.from_mapping(mapping | {"carrier": "3 m"}))
    assert message.startswith("settings: carrier: '3 m' has a unit of length")


@settings(derandomize=True, database=None, deadline=None, max_examples=100)
@given(st.text("01.,xb-:#'\"\\\t\n {[µ%&*") | st.sampled_from(["nUll", "TRUE", "1.10", "0b10"]))
def test_text_stays_text(text):
    assert Document.from_mapping({"a": [text]}).data == {"a": [text]}


def test_the_flag_takes_yaml_values():
    assert parse_override("scene.target.azimuth = -12 deg") == ("scene.target.azimuth", "-12 deg")
    values = ["16", "null", "true", "80 %", "ip:pluto.local", "x=y", "[1, {b: 6,5 m}]"]
    expected = [16, None, True, "80 %", "ip:pluto.local", "x=y", [1, {"b": "6,5 m"}]]
    assert [parse_override(f"a={value}")[1] for value in values] == expected
    for text, told in {"a": "not key=value", "a=": "has no value", "a=[1": "not a YAML"}.items():
        assert told in faults(parse_override, text)[0]
