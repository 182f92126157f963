"""`tris-hw receive` on recordings that are made here, as another program would make them."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest

from tests.air.channel import Channel
from tests.labs import ROOT, tris
from tris_hw.air import packets
from tris_hw.air.carousel import Carousel
from tris_hw.air.packets import Mode
from tris_hw.dsp.qam import QPSK

CONTENT = bytes(range(250)) * 4
CHANNEL = Channel(20, error_hz=-101e3)
TUNING = f"--frequency {2.4e9 + CHANNEL.band.offset_hz} --symbol-rate 62.5kHz"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def record(count=5, name=b"a.bin", **fields):
    carousel = Carousel(name, CONTENT, Mode(QPSK, True), 1)
    iq = CHANNEL.samples(np.concatenate([*itertools.islice(carousel.packets(), count)]), 999.9)
    (iq.view(np.float32) * 1e6).astype("<i2").tofile("r.sigmf-data")
    fields = {"core:datatype": "ci16_le", "core:sample_rate": CHANNEL.band.sample_rate_hz} | fields
    captures = [{"core:sample_start": 0, "core:frequency": 2.4e9}]
    Path("r.sigmf-meta").write_text(json.dumps({"global": fields, "captures": captures}))


def test_another_programs_recording_is_received_and_stays_within_the_folder():
    record(name=b"../a.bin")
    ran = tris(f"receive r.sigmf-meta {TUNING} --out inbox --json")
    assert ran.code == 0 and Path("inbox/a.bin").read_bytes() == CONTENT
    assert ran.json["frequency_error_hz"] == pytest.approx(-101e3, abs=10)
    assert ran.json["evm_db"] == pytest.approx(-20, abs=0.5)
    assert "Received inbox" in tris(f"receive r.sigmf-meta {TUNING} --out inbox").out
    assert sorted(path.name for path in Path("inbox").iterdir()) == ["a-2.bin", "a.bin"]


@pytest.mark.parametrize(
    ("count", "options", "said"),
    [
        (3, "", "its manifest did not arrive"),
        (5, "--max-size 999", "limit of 999 bytes"),
        (1, "", "No packet was heard"),
    ],
)
def test_what_is_not_whole_is_reported_and_not_written(count, options, said):
    record(count)
    ran = tris(f"receive r.sigmf-meta {TUNING} --out inbox {options}")
    assert ran.code == 4 and said in ran.out
    assert not list(Path("inbox").iterdir())


def test_a_newer_air_format_asks_for_an_upgrade(monkeypatch):
    with monkeypatch.context() as newer:
        newer.setattr(packets, "VERSION", 2)
        record()
    ran = tris(f"receive r.sigmf-meta {TUNING} --out inbox")
    assert ran.code == 4 and "version 2 of the air format" in ran.out


@pytest.mark.parametrize(
    ("fields", "options", "reason"),
    [
        ({}, "", "Give --frequency"),
        ({}, "--frequency 2.5GHz --symbol-rate 62.5kHz", "does not hold a signal"),
        ({}, "--frequency 2.4GHz --symbol-rate 1Hz", "Check --symbol-rate"),
        ({}, f"{TUNING} --duration 0s", "--duration"),
        ({"core:sample_rate": "fast"}, TUNING, "core:sample_rate is 'fast'"),
        ({"core:sample_rate": None}, TUNING, "has no core:sample_rate"),
        ({"core:datatype": "rf32_le"}, TUNING, "real samples"),
        ({"core:datatype": "cx9"}, TUNING, "not valid SigMF"),
        ({"core:num_channels": 2}, TUNING, "several channels"),
    ],
)
def test_a_bad_recording_is_refused_with_its_cause(fields, options, reason):
    record(1, **fields)
    ran = tris(f"receive r.sigmf-meta --out inbox {options}")
    assert ran.code == 2 and reason in ran.err


def test_a_recording_without_its_samples_and_a_simulated_bench_are_refused(config):
    record(1)
    Path("r.sigmf-data").unlink()
    assert "r.sigmf-data: cannot be read" in tris("receive r.sigmf-meta --out inbox").err
    config()
    assert "nothing transmits" in tris("receive --out inbox").err


def test_a_recording_of_version_1_of_the_air_format_is_still_received():
    ran = tris(["receive", str(ROOT / "tests/data/0.3/air-format-1.sigmf-meta"), "--out", "in"])
    assert ran.code == 0 and Path("in/hello.txt").read_text() == "Hello, user 1\n"
