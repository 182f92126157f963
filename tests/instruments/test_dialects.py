from pathlib import Path

import pytest

from tests.sim.benches import run_python
from tris_hw.config.lab import load_config
from tris_hw.errors import InputError
from tris_hw.instruments.dialects import DIALECTS, resolve


@pytest.mark.parametrize(("kind", "vendor"), [(k, v) for k in DIALECTS for v in DIALECTS[k]])
def test_each_dialect_is_a_valid_override_of_the_others(kind, vendor):
    for other in DIALECTS[kind]:
        assert resolve(kind, other, DIALECTS[kind][vendor]) == DIALECTS[kind][vendor]


def test_an_override_leaves_the_built_in_dialect_alone():
    assert resolve("generator", "generic", {"on": "RF1"})["on"] == "RF1"
    assert resolve("generator", "generic", None)["on"] == "OUTP ON"


@pytest.mark.parametrize(
    ("vendor", "commands", "message"),
    [
        ("acme", None, "generic, keysight"),
        ("generic", {"power": "POW {dbm}"}, "no command 'power'"),
        ("generic", {"level": "POW {watts}"}, "unknown placeholder {watts}"),
        ("generic", {"level": "POW {dbm.real}"}, "unknown placeholder"),
        ("generic", {"level": "POW {}"}, "unknown placeholder"),
        ("generic", {"level": "POW 10"}, "lacks the placeholder {dbm}"),
        ("generic", {"level": "POW {dbm"}, "not a valid template"),
        ("generic", {"level": "POW {dbm:d}"}, "not a valid template"),
        ("generic", {"level": "POW {dbm:{x}}"}, "not a valid template"),
        ("generic", {"off": "OUTP OFF\nOUTP ON"}, "line break"),
        ("generic", {"off": "OUTP OFF\r"}, "line break"),
        ("generic", {"off": " "}, "empty"),
    ],
)
def test_an_unfit_override_is_refused(vendor, commands, message):
    with pytest.raises(InputError, match=message):
        resolve("generator", vendor, commands)


def test_importing_the_drivers_loads_no_slow_library():
    script = (
        "import sys\n"
        "from tris_hw.instruments import analyser, dialects, generator, pluto, supply, turntable\n"
        "print(sorted({'adi', 'iio', 'pyvisa', 'scipy'} & set(sys.modules)))\n"
        "import tris_sim\n"  # it names SciPy, whose parts load only when they are used
        "slow = {'adi', 'iio', 'pyvisa', 'scipy.linalg', 'scipy.special'}\n"
        "print(sorted(slow & set(sys.modules)))"
    )
    assert run_python(script) == "[]\n[]\n"


def test_a_stored_config_for_a_copper_mountain_opens():
    path = Path(__file__).parents[1] / "data" / "0.3" / "config" / "copper-mountain.yaml"
    vna = load_config(path).vna
    templates = resolve("network analyser", vna.vendor, vna.commands)
    assert templates["trace"].startswith("DISP:SPL 1;")
    assert templates["read_power_calibration"] == templates["read_sweep_time"] == ""
