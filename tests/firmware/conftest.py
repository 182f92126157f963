import shutil
from pathlib import Path

import pytest

from tests.firmware.chip import ARDUINO_AVR, Chip, compile_emulator
from tris_hw.config.maps import load_map
from tris_hw.firmware.build import build
from tris_hw.firmware.targets import Mega

NEEDED = (ARDUINO_AVR, Path("/usr/include/simavr"))


@pytest.fixture(scope="session")
def emulator(tmp_path_factory):
    found = [*map(shutil.which, ("gcc", "avr-gcc")), *map(Path.exists, NEEDED)]
    if not all(found):
        pytest.skip("needs gcc, gcc-avr, avr-libc, arduino-core-avr and libsimavr-dev")
    return compile_emulator(tmp_path_factory.mktemp("emulator"))


@pytest.fixture(scope="session")
def mega_build(emulator, tmp_path_factory):
    spec = Mega(load_map("tris-8x8-1bit-mega"))
    return spec, build(spec, tmp_path_factory.mktemp("mega"))


@pytest.fixture
def power_up(emulator):
    """Starts a chip, which is checked for faults on its pins and its UART at the end."""

    def start(spec, report, **options):
        chips.append(Chip(emulator, spec, report, **options))
        chips[-1].elapse(0.05)
        return chips[-1]

    chips = []
    yield start
    for chip in chips:
        chip.close()


@pytest.fixture
def mega(power_up, mega_build):
    return power_up(*mega_build)
