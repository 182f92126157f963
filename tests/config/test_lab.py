"""lab.yaml as people save it, and as they get it wrong."""

import codecs
import math
import os
import random
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.config.files import LAB, MAP, ROOT, edited, faults, lab_with, line_of, written
from tris_hw.config.lab import load_config
from tris_hw.errors import InputError

DEGREES = LAB.replace(" deg", "°")
USER = "    - {azimuth: 35 deg, distance: 6 m}\n"


def test_the_example_loads_without_the_heavy_libraries():
    code = (
        "import sys; from tris_hw.config.lab import load_config; "
        "print(load_config(sys.argv[1]).board.units, "
        "{'scipy', 'skrf', 'cvxpy', 'matplotlib', 'pyvisa', 'adi'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", code, ROOT / "lab.yaml"]
    assert subprocess.check_output(command, text=True, timeout=60) == "64 set()\n"


SAVED = {
    **{
        encoding: DEGREES.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "two marks": codecs.BOM_UTF8 + DEGREES.encode("utf-8-sig"),
    "two encodings": DEGREES.encode() + "# 23 °C\n".encode("cp1252"),
    "a comment in another code page": "# 实验室配置\n".encode("gbk") + LAB.encode(),
    "crlf": LAB.replace("\n", "\r\n"),
    "cr": LAB.replace("\n", "\r"),
    "no last line end": LAB.rstrip(),
    "markers": f"%YAML 1.1\n---\n{LAB}...\n",
    "unicode minus": re.sub(r" -(\d)", r" −\1", LAB),
    "no-break spaces": LAB.replace(" ", "\u00a0"),
    "zero-width space": LAB.replace("carrier:", "carrier\u200b:"),
    "harmless tabs": LAB.replace("\n", "\t\n").replace("  #", "\t#\t"),
    "indented by four": re.sub(r"(?m)^ +", lambda match: match[0] * 2, LAB),
}


@pytest.mark.parametrize("how", SAVED)
def test_a_file_as_people_save_it_is_the_clean_one(how):
    assert load_config(written("saved.yaml", SAVED[how])).settings == lab_with({})


@pytest.mark.parametrize(
    "changes",
    [
        *({"3.5 GHz": text} for text in ("3.5e9", "3500 MHz", "3.5GHz", "3.5 ghz", "3,5 GHz")),
        {"max_power: 0 dBm": "max_power: 1 mW"},
        {"slots: 16": "slots: '16'", "seed: 1": "seed: 1.0", "version: 1": "version: '1'"},
        {"slots: 16": "slots: 0x10"},
        {"{azimuth: -25 deg, distance: 6 m}": "{azimuth: -25,0 deg, distance: 6,0 m}"},
        {"{azimuth: -25": "&first {azimuth: -25", USER: "    - {<<: *first, azimuth: 35 deg}\n"},
        {"{azimuth: -25": "&first {azimuth: -25", USER: "    - {<<: [*first], azimuth: 35°}\n"},
        {"  slots:": "  # slots:", "  frequency:": "  # frequency:"},
    ],
    ids=str,
)
def test_other_spellings_give_the_same_values(changes):
    assert lab_with(changes).model_dump() == lab_with({}).model_dump()


def test_a_decimal_comma_in_braces_keeps_its_decimals():
    user = lab_with({"-25 deg, distance: 6 m": "-0,5 deg,distance: 6,25 m"}).scene.users[0]
    assert (user.azimuth_rad, user.distance_m) == (math.radians(-0.5), 6.25)


def bench(text):
    return {"seed: 1": text}


@pytest.mark.parametrize(
    ("changes", "told"),
    [
        ({"3.5 GHz": "3.5"}, "carrier: 3.5 is outside .* Did you mean '3.5 GHz'"),
        ({"3.5 GHz": "'3500'"}, "carrier: .* Did you mean '3500 MHz'"),
        ({"3.5 GHz": "3,500 MHz"}, "carrier: the comma .* Write 3.500 or 3500"),
        ({"3.5 GHz": "3.5 cm"}, "carrier: .* unit of length, not of frequency"),
        ({"3.5 GHz": ".nan"}, "carrier: '.nan' is not a number"),
        ({"3.5 GHz": "1e999"}, "carrier: 1e999 is too large"),
        ({"3.5 GHz": ""}, "carrier: is empty"),
        ({"0 dBm": "1 MW"}, "feed.max_power: .* Did you mean '1 mW'"),
        ({"0 dBm": "0"}, "feed.max_power: 0 has no unit"),
        ({"-70 dBm": "70 dBm"}, "scene.noise: .* Did you mean '-70 dBm'"),
        ({"80 %": "80"}, "amplifier_efficiency: .* Did you mean '80 %'"),
        ({"80 %": "true"}, "amplifier_efficiency: .* not a number"),
        ({"35 deg": "335 deg"}, r"users\[1\].azimuth: .* -89 deg to 89 deg"),
        ({"35 deg, distance: 6 m": "35 deg, distance: 6,000 m"}, "distance: the comma"),
        ({"slots: 16": "slots: 257"}, "slots: 257 is over the limit of 256"),
        ({"slots: 16": "slots: 2"}, "slots: 2 is under the least value, 4"),
        ({"slots: 16": "slots: 16.5"}, "slots: holds 16.5. Write a whole number"),
        ({"slots: 16": "slots: 020"}, "slots: 020 begins with a zero"),
        ({"slots: 16": "mapping: jiont"}, "mapping: .* Did you mean 'joint'"),
        (bench("seed: true"), "seed: holds true"),
        (bench("seed: 1:30"), "seed: holds '1:30'"),
        (bench("seed: .inf"), "seed: holds '.inf'"),
        (bench("controller: {port: COM4, baud: 921.000}"), "baud: .* Did you mean 921000"),
        (bench("controller: {port: “COM4”}"), "port: stands in typographic quotes"),
        (bench("controller: COM4"), "controller: holds 'COM4', where keys belong.*port"),
        (bench("probe: {prompt: maybe}"), "prompt: .* Write true or false"),
        (bench("turntable: {resource: a, limits: [9 deg, 0]}"), "limits: are not in rising"),
        (bench("turntable: {resource: a, vendor: x}"), "turntable.vendor: .* ets, maturo"),
        (bench("feed: {resource: a, commands: {level: POW}}"), "level: .* lacks the placeholder"),
        (bench("feed: {resource: a, uri: b}"), "bench.feed: .* Keep one"),
        (bench("feed: {resource: a, full_scale_power: 1 W}"), "full_scale_power: is for an SDR"),
        (bench("receiver: {uri: a, vendor: siglent}"), "receiver: .* need a VISA 'resource'"),
        (bench("receiver: {driver: nobody}"), "driver: no receiver named 'nobody'"),
        ({"backend: sim": "backend: hardwear"}, "backend: .* Did you mean 'hardware'"),
        ({"carrier:": "carier:"}, "carier: unknown key. Did you mean 'carrier'"),
        ({"carrier:": "Carrier:"}, "Did you mean 'carrier'"),
        ({"  target:": "  targt:"}, "scene.targt: unknown key. Did you mean 'target'"),
        (
            {"  noise:": "  elevation: 0\n  noise:"},
            "belongs under scene.users or under scene.target",
        ),
        ({"  noise:": "noise:"}, "noise: unknown key here; it belongs under scene"),
        (bench("port: COM4"), "bench.port: .* belongs under bench.controller"),
        ({"  gain:": "\tgain:"}, "there is a tab in this line. Use spaces"),
        ({"carrier: ": "carrier:\t"}, "there is a tab"),
        ({"carrier: ": "carrier:"}, "a colon needs a space"),
        ({"azimuth: 35": "azimuth:35"}, "a colon needs a space"),
        ({"carrier: ": "carrier = "}, "YAML has no '='"),
        ({"version": "My lab\nversion"}, "not 'key: value'"),
        ({"version": "```yaml\nversion"}, "Markdown"),
        ({"35 deg, distance: 6 m}": "35 deg, distance: 6 m"}, "a bracket or quote opens here"),
        ({"3.5 GHz": "3.5\x07GHz"}, "control character"),
        ({"3.5 GHz": "!include other.yaml"}, "the tag !include is not supported"),
        ({"3.5 GHz": "*nothing"}, "names no earlier"),
        ({"version: 1": "%YAML 1.3\n---\nversion: 1"}, "not valid YAML 1.2"),
        ({"version: 1": "version: 2\nnovelty: 1"}, "reads version 1, not 2.*upgrade"),
        ({"version: 1": "version: true"}, "reads version 1, not true"),
        ({"tris-8x8-1bit": "tris-8x8"}, "surface.map: .* Did you mean 'tris-8x8-1bit'"),
        ({"tris-8x8-1bit": "."}, "is a folder"),
        ({"tris-8x8-1bit": "~nobody-at-all/a.yaml"}, "there is no file"),
        ({"tris-8x8-1bit": "x" * 300}, "there is no file"),
        ({"tris-8x8-1bit": r'"maps\my.yaml"'}, "a backslash is an escape"),
        ({"tris-8x8-1bit": r'"maps\board.yaml"'}, "write each backslash twice"),
        ({"30 cm": "1 cm", "12 dBi": "30 dBi", "tris-8x8-1bit": "odd.yaml"}, "horn is too close"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_one_slip_gives_one_message_with_file_and_line(changes, told):
    written("odd.yaml", edited(MAP, {"rows: 2": "rows: 1"}))
    first = edited(LAB, dict(list(changes.items())[:1]))
    same = [a == b for a, b in zip(LAB.split("\n"), first.split("\n"), strict=False)]
    line = same.index(False) + 1
    (message,) = faults(lab_with, changes)
    assert message.startswith(f"lab.yaml:{line}: ")
    assert re.search(told, message)


def test_a_repeated_key_names_both_lines():
    line = line_of(LAB, "  gain:")
    assert faults(lab_with, {"  gain:": "  gain: 9 dBi\n  gain:"}) == [
        f"lab.yaml:{line + 1}: feed.gain: is given twice, first on line {line}. Keep one."
    ]


def test_faults_of_every_kind_are_told_at_once_in_the_order_of_their_lines():
    written("map.yaml", edited(MAP, {"lanes: 3": "lanes: 2", "1 MHz": "1 m"}))
    changes = {
        "3.5 GHz": "3.5",
        "tris-8x8-1bit": "map.yaml",
        "  gain:": "\tgain:",
        "35 deg, distance": "35 deg, distanse",
        "  target:": "  # target:",
        "  static:": "  static: 1 W\n  static:",
        "backend: sim": "backend: hardware",
        "seed: 1": "seed: -1",
    }
    expected = [
        "carrier: 3.5 is outside",
        "surface.map: map.yaml:8: wiring: no bit drives units [2, 0], [2, 1].",
        "surface.map: map.yaml:9: limits.max_slot_rate: '1 m' has a unit of length",
        "there is a tab",
        "scene.users[1].distanse: unknown key",
        "requirements.min_target_gain: needs a target",
        "power_model.static: is given twice",
        "bench.controller: is missing",
        "bench.receiver: has no address",
        "bench.seed: -1 is under",
    ]
    for message, part in zip(faults(lab_with, changes), expected, strict=True):
        assert part in message


def test_the_fit_to_the_board_is_checked_beside_other_faults():
    power, modulation = faults(lab_with, {"0 dBm": "1 MW", "slots: 16": "slots: 64"})
    assert "feed.max_power" in power
    assert "needs 3,200,000 slots a second, but the controller's limit is 2,000,000" in modulation


def test_a_users_keys_outside_any_list():
    messages = faults(lab_with, {"users:": "azimuth: 0", "    - {": "#", USER: ""})
    assert [message.split(": ")[1] for message in messages] == ["scene.azimuth"]


def test_a_faulty_key_is_not_judged_by_its_default():
    # With the default of 50 kHz, 64 slots would be too fast.
    (message,) = faults(lab_with, {"slots: 16": "slots: 64", "frequency:": "frequncy:"})
    assert "Did you mean 'frequency'" in message


def test_a_static_board_refuses_what_needs_modulation():
    carrier, scene, modulation = faults(lab_with, {"tris-8x8-1bit": "opensourceris"})
    assert "3.5 GHz is outside the data of the map's state 'off' (5.15 to 5.8 GHz)" in carrier
    assert "has 3 places to serve" in scene
    assert "holds one static pattern" in modulation


@pytest.mark.parametrize(
    ("changes", "map_changes", "told"),
    [
        ({"    - {": "#", USER: "", "-45 dBm": "0 W"}, {}, "scene.users: is empty"),
        ({"  slots: 16": "  max_edges: 4\n  mapping: single-pulse"}, {}, "max_edges: does nothing"),
        ({}, {"1 MHz": "1 MHz, min_dwell: 6 us"}, "modulation: a unit must dwell 6 us"),
        ({}, {"-20 dB, phase: 180": "0 dB, phase: 360"}, "carrier: the map's states are all alike"),
        ({}, {"grid": "controller: trys\ngrid"}, "surface.map: .* Did you mean 'tris'"),
        ({}, {"grid": "controller: opensourceris\ngrid"}, "surface.map: .* has 1 of 256"),
        (
            {"sim  ": "hardware\n  controller: {port: a}\n  receiver: {resource: b}"},
            {},
            "bench.feed: has no address",
        ),
    ],
)
def test_keys_that_do_not_fit_together(changes, map_changes, told):
    written("map.yaml", edited(MAP, map_changes))
    (message,) = faults(lab_with, {"tris-8x8-1bit": "map.yaml", **changes})
    assert re.match(rf"lab.yaml:\d+: .*{told}", message)


@pytest.mark.parametrize(
    ("content", "told"),
    [
        ("", "is empty"),
        ("# nothing yet\n", "holds no 'key: value' lines"),
        ("- a\n- b\n", "holds no 'key: value' lines"),
        (b"PK\x03\x04\x14\x00\x00\x00\x00\x00\x81", "not a text file"),
        (f"{LAB}---\n{LAB}", "a second document"),
        (LAB.replace("seed: 1", "controller: {port: Порт}").encode("cp1251"), "Save the file as"),
        (LAB.replace("seed: 1", "controller: {port: ゴグ}").encode("cp932"), "Save the file as"),
        (LAB + "#" * 2**20, "larger than the limit of 1 MiB"),
        ("a: " + "[" * 100, "deeper than the limit of 20"),
        ("a: &a 1\nb: [" + "*a, " * 1001 + "]", "more aliases than the limit of 1000"),
        ("a: [" + "1, " * 10_000 + "]", "limit of 10,000 values"),
        (
            "a0: &a0 1\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60)),
            "lab.yaml:13: the file passes the limit of 10,000 values",
        ),
        ("a: &a [*a]", "names no earlier, finished anchor"),
        (LAB.replace(USER, USER * 64), "scene.users: has 65 items, over the limit of 64"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_wrong_or_oversized_file_is_refused(content, told):
    (message,) = faults(load_config, written("lab.yaml", content))
    assert message.startswith("lab.yaml:")
    assert told in message


def test_the_most_users_load():
    assert len(lab_with({USER: USER * 63}).scene.users) == 64


@pytest.mark.parametrize("count", [40, 1500])
def test_a_flood_of_faults_is_cut_short_and_counted(count):
    messages = faults(load_config, written("a", LAB + "".join(f"k{n}: 1\n" for n in range(count))))
    assert messages[30:] == [f"and {count - 30:,} more faults."]


def test_a_path_that_is_no_file():
    assert "tris-hw init" in faults(load_config, "lab.yaml")[0]
    assert "is a folder" in faults(load_config, ".")[0]
    if os.name == "posix":
        os.mkfifo("pipe")
        assert "device or a pipe" in faults(load_config, "pipe")[0]
        assert "a Windows path" in faults(lab_with, {"tris-8x8-1bit": r"C:\lab\map.yaml"})[0]


@pytest.mark.parametrize(
    "name",
    ["maps/my map.yaml", r"maps\my map.yaml", "../lab/maps/my map.yaml", "~/maps/my map.yaml"],
)
def test_paths_are_relative_to_the_file_that_names_them(name, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(Path("lab").resolve()))
    state = {"transmission: {gain: -20 dB, phase: 180 deg}": r"touchstone: vna\on.s2p"}
    written("lab/maps/vna/on.s2p", "# GHz S RI R 50\n3.5 0 0 -0.5 0 0 0 0 0\n")
    written("lab/maps/my map.yaml", edited(MAP, state))
    written("maps/my map.yaml", "a decoy in the working folder")
    config = load_config(written("lab/lab.yaml", edited(LAB, {"tris-8x8-1bit": name})))
    assert config.board.transmissions(3.5e9) == pytest.approx([1, -0.5])


def test_a_damaged_file_loads_or_gives_located_messages():
    rng, refused = random.Random(1), 0
    for _ in range(200):
        at = rng.randrange(len(LAB))
        typed = rng.choice([*"\t\n:,-#{}[]'\"&*!|>%0 ", "\n  ", "<<: ", ""])
        try:
            load_config(written("lab.yaml", LAB[:at] + typed + LAB[at + rng.choice([0, 1, 9]) :]))
        except InputError as error:
            refused += 1
            assert all(re.match(r"lab.yaml:\d+: ", line) for line in str(error).split("\n"))
    assert refused > 80


def test_an_antenna_that_would_receive_more_than_is_sent_is_refused():
    text = LAB.replace(USER, USER.replace("6 m", "5 cm"))
    with pytest.raises(InputError, match=r"scene: an antenna at 0\.05 m is too close"):
        load_config(written("lab.yaml", text))


def test_more_power_than_the_pluto_has_is_refused():
    text = LAB.replace("backend: sim", "backend: hardware").replace(
        "  # controller", "  controller"
    )
    text = text.replace("  # receiver", "  receiver").replace(
        "max_power: 0 dBm", "max_power: 8 dBm"
    )
    with pytest.raises(InputError, match=r"max_power: is more than the 7\.00 dBm"):
        load_config(written("lab.yaml", text))


@pytest.mark.parametrize("recase", [str.upper, str.lower, str.title])
def test_choices_may_be_in_any_letter_case(recase):
    choices = {
        "bench.backend": "sim",
        "bench.impairments": "indoor",
        "bench.supply.vendor": "keysight",
        "bench.supply.read_termination": "CRLF",
        "modulation.mapping": "single-pulse",
    }
    supply = {"bench.supply.resource": "ASRL1::INSTR"}
    recased = {key: recase(word) for key, word in choices.items()}
    given, plain = (load_config(ROOT / "lab.yaml", each | supply) for each in (recased, choices))
    assert given.settings == plain.settings
    assert given.settings.modulation.mapping == "single-pulse"
