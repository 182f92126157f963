"""Files of version 1 open to the same values in every release."""

from math import radians
from pathlib import Path

import numpy as np
import pytest
from ruamel.yaml import YAML

from tests.config.files import V1, data_keys, schema_keys, wiring, written
from tris_hw.config import plugins
from tris_hw.config.json_schema import json_schema
from tris_hw.config.lab import load_config
from tris_hw.config.lab_schema import LabFile
from tris_hw.config.map_schema import MapFile
from tris_hw.config.maps import load_map


def assert_has(section, **expected):
    for name, value in expected.items():
        if isinstance(value, float | tuple):
            value = pytest.approx(value, rel=1e-7, abs=0)
        assert getattr(section, name) == value, name


def board(name):
    return load_map(str(V1 / "maps" / f"{name}.yaml"))


@pytest.mark.parametrize(("model", "files"), [(LabFile, "*.yaml"), (MapFile, "maps/*.yaml")])
def test_every_key_is_in_a_fixture(model, files):
    # A key is in the folder of its first release.
    homes = ("config", "designs", "campaign")
    paths = [path for home in homes for path in V1.parents[1].glob(f"*/{home}/{files}")]
    used = data_keys([YAML(typ="safe").load(path) for path in paths])
    assert schema_keys(json_schema(model)).keys() - used == set()


def test_a_bench_of_plutos():
    config = load_config(V1 / "pluto.yaml")
    lab, scene, bench = config.settings, config.settings.scene, config.settings.bench
    assert (lab.carrier_hz, config.board.name, lab.min_rates) == (3.45e9, "serpentine", [3, 1.5])
    assert_has(lab.feed, distance_m=0.25, azimuth_rad=radians(10), gain=10.0, max_power_w=1e-4)
    assert_has(scene.users[0], azimuth_rad=radians(-30), elevation_rad=radians(5), distance_m=4)
    assert_has(scene.users[1], azimuth_rad=radians(45), elevation_rad=0, distance_m=5)
    assert_has(scene.target, azimuth_rad=radians(9), elevation_rad=radians(-2), distance_m=3)
    assert_has(scene.target, uncertainty_rad=radians(1))
    assert_has(scene, antenna_gain=1.0, noise_w=1e-11)
    assert_has(lab.requirements, min_target_gain_w=1e-9, csi_error=0.02, tolerance=1.2589254)
    assert_has(lab.power_model, amplifier_efficiency=0.4, static_w=0.05, rf_chain_w=0.3)
    assert_has(lab.power_model, switching_energy_j=2e-11)
    assert_has(config.setup.modulation, slots=12, slot_rate_hz=480e3, symbol_rate_hz=8e3)
    assert_has(lab.modulation, max_edges=6, mapping="nearest")
    assert_has(bench, backend="hardware", seed=7, impairments="ideal", one_radio=False)
    assert_has(bench.controller, port="COM4", baud=115200, watchdog_s=1.5)
    assert_has(bench.receiver, uri="ip:192.0.2.1", power_offset=0.01, power_uncertainty=1.0471285)
    assert_has(bench.feed, uri="ip:192.0.2.2", full_scale_power_w=2e-3, path_gain=0.1)
    table = bench.turntable
    assert_has(table, resource="GPIB0::8::INSTR", vendor="maturo", commands={"select": "LD 2 DV"})
    assert_has(table, limits_rad=(radians(-60), radians(75)), zero_rad=radians(180), reverse=True)
    assert_has(bench.supply, resource="GPIB0::5::INSTR", vendor="rigol", channel=2)
    assert_has(bench.supply, commands={"clear": ""})
    assert_has(lab.probe_place, azimuth_rad=radians(15), elevation_rad=radians(3), distance_m=2)
    assert bench.probe.prompt is False


def test_a_bench_of_visa_instruments():
    bench = load_config(V1 / "visa.yaml").settings.bench
    assert_has(bench.controller, port="/dev/ttyUSB1", baud=None, watchdog_s=None)
    assert_has(bench.receiver, resource="GPIB0::18::INSTR", vendor="siglent")
    assert_has(bench.receiver, commands={"setup": "POW:GAIN ON"})
    assert_has(bench.feed, resource="GPIB0::19::INSTR", vendor="keysight")
    assert_has(bench.feed, commands={"level": "AMPR {dbm:.2f}"})
    assert_has(bench.turntable, vendor="ets", zero_rad=0, reverse=False)
    assert_has(bench.turntable, limits_rad=(radians(-90), radians(90)))
    assert_has(bench.supply, vendor="generic", channel=1)


def test_a_receiver_from_a_plug_in(monkeypatch, request):
    written("my_radio-1.dist-info/METADATA", "Name: my-radio\nVersion: 1\n")
    written("my_radio-1.dist-info/entry_points.txt", "[tris_hw.receivers]\nmy-radio = io:StringIO")
    monkeypatch.syspath_prepend(Path.cwd())
    plugins._installed.cache_clear()
    request.addfinalizer(plugins._installed.cache_clear)
    assert_has(
        load_config(V1 / "plugin.yaml").settings.bench.receiver, driver="my-radio", uri="serial=42"
    )


def test_the_defaults():
    lab = load_config(V1 / "defaults.yaml").settings
    assert (lab.scene.target, lab.feed.azimuth_rad, lab.min_rates) == (None, 0, [0])
    assert lab.probe_place == lab.scene.users[0].place
    assert_has(lab.requirements, min_target_gain_w=0, csi_error=0, tolerance=1.1220185)
    assert_has(lab.power_model, amplifier_efficiency=0.8, static_w=0.1, rf_chain_w=0.2)
    assert_has(lab.power_model, switching_energy_j=0)
    assert_has(lab.modulation, slots=16, frequency_hz=50e3, periods_per_symbol=4)
    assert_has(lab.modulation, max_edges=None, mapping="joint")
    assert_has(lab.bench, seed=1, impairments="typical", one_radio=True)
    assert_has(lab.bench.receiver, power_offset=None, power_uncertainty=1.023293)
    assert_has(lab.bench.feed, full_scale_power_w=5.0118723e-3, path_gain=1)


def test_a_raster_of_fixed_states():
    found = board("raster")
    assert_has(found, columns=3, rows=2, pitch_x_m=0.04, pitch_y_m=0.03, lanes=3, bits_per_lane=2)
    assert_has(found, controller="tris", reflective=False, description="", safe_state=0)
    assert_has(found, max_slot_rate_hz=1e6, min_dwell_s=0, memory_slots=1024)
    assert wiring(found) == {(c, r): [(c, r)] for c in range(3) for r in range(2)}
    assert found.transmissions(1e9) == pytest.approx([1, -0.1])


def test_a_serpentine_of_tabled_states():
    found = board("serpentine")
    bits = {(0, 1): 0, (2, 1): 2, (2, 0): 3, (1, 0): 4, (0, 0): 5}
    assert wiring(found) == {cell: [(0, bit)] for cell, bit in bits.items()}
    assert found.transmissions(3.5e9) == pytest.approx([-0.55, 1])
    assert found.safe_levels().tolist() == [[1, 0, 1, 1, 1, 1, 0, 0]]
    assert_has(found, max_slot_rate_hz=2e6, min_dwell_s=1e-6, memory_slots=2048)


def test_tiles_of_touchstone_states():
    found = board("tiles")
    tile = {(0, 0): 0, (0, 1): 1, (1, 0): 2, (1, 1): 3}
    assert wiring(found) == {(c + 2 * n, r): [(n, b)] for n in (0, 1) for (c, r), b in tile.items()}
    assert found.transmissions(3.5e9) == pytest.approx([0.7, -0.8j])
    assert found.safe_state == 1


def test_an_explicit_table_on_a_reflective_board():
    found = board("explicit")
    assert wiring(found) == {(0, 0): [(1, 3), (0, 1)], (1, 0): [(0, 0), (1, 2)]}
    assert found.transmissions(3.5e9) == pytest.approx([0.2j, 1j])
    assert found.pack(np.array([[0, 1]])).tolist() == [[[0, 1, 0, 0], [0, 0, 0, 1]]]
