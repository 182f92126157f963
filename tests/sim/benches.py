"""A standard bench, and ways to drive and read it that owe nothing to the toolkit's own DSP."""

import shutil
import subprocess
import sys
from contextlib import closing
from ctypes.util import find_library
from pathlib import Path

import numpy as np
import pytest

from tris_hw.config.maps import load_map
from tris_hw.controllers.tris import TrisController
from tris_hw.instruments.pluto import libiio_problem
from tris_hw.model.table import Table
from tris_sim import SimBench

BOARD = load_map("tris-8x8-1bit")
CARRIER_HZ = 3.5e9
CENTER_HZ = CARRIER_HZ - 300e3
RATE_HZ = 2.5e6
SLOT_RATE_HZ = 800e3
MODULATION_HZ = 50e3
PROBE = (0.2, 0.05, 6.0)

needs_libiio = pytest.mark.skipif(libiio_problem() is not None, reason=str(libiio_problem()))
needs_soapy = pytest.mark.skipif(
    not (sys.platform == "linux" and shutil.which("g++") and find_library("SoapySDR")),
    reason="needs Linux, g++ and libsoapysdr-dev",
)


def make_bench(board=BOARD, **changes):
    settings = {
        "carrier_hz": CARRIER_HZ,
        "horn_distance_m": 0.3,
        "horn_gain": 16.0,
        "antenna_gain": 4.0,
        "noise_density_w_hz": 1e-21,
        "probe": PROBE,
        "impairments": "ideal",
    }
    return SimBench(board, **settings | changes)


def play(bench, indices, board=BOARD, **timing):
    """Upload state indices (slots, N) through the real driver. Returns the slot rate."""
    with closing(TrisController(bench.controller_url, board)) as controller:
        rate_hz = SLOT_RATE_HZ if len(indices) > 1 else 0.0
        return controller.play(Table(board.pack(indices), rate_hz, **timing)).slot_rate_hz


def play_beam(bench):
    """Square waves timed to focus the +1 harmonic on the probe. Returns its watts per feed watt."""
    transfer = bench.true_transfer(*PROBE)
    starts = np.rint(np.angle(transfer) / (2 * np.pi) * 16).astype(int)
    assert play(bench, ((np.arange(16)[:, None] - starts) % 16 < 8).astype(int)) == SLOT_RATE_HZ
    return abs(transfer @ pulse_harmonic(starts / 16, 0.5)) ** 2


def pulse_harmonic(start, width):
    """Harmonic +1 of a unit that is in state 1 from `start` for `width`, in periods."""
    low, high = BOARD.transmissions(CARRIER_HZ)
    return (high - low) / np.pi * np.sin(np.pi * width) * np.exp(-1j * np.pi * (2 * start + width))


def band(iq, frequency_hz, half_width_hz=200.0, rate_hz=RATE_HZ):
    """Power in a band, and its centre of gravity."""
    window = np.blackman(len(iq))
    spectrum = np.abs(np.fft.fft(iq * window)) ** 2 / (len(iq) * np.sum(window**2))
    frequencies = np.fft.fftfreq(len(iq), 1 / rate_hz)
    inside = np.abs(frequencies - frequency_hz) <= half_width_hz
    return spectrum[inside].sum(), np.average(frequencies[inside], weights=spectrum[inside])


def watts(power, gain_db, offset_db):
    return 1e-3 * power * 10 ** ((offset_db - gain_db) / 10)


def db(ratio):
    return 10 * np.log10(ratio)


def run_python(script):
    """The output of a script that must end cleanly in an interpreter of its own."""
    root = Path(__file__).parents[2]
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=root, capture_output=True, text=True, timeout=120
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout
