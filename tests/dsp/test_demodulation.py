"""The demodulator, on waveforms that are built from the closed form."""

import itertools

import numpy as np
import pytest
from scipy.special import erfc

from tests.air.channel import Channel, in_blocks
from tris_hw.air.packets import (
    PACKET_SYMBOLS,
    Header,
    Mode,
    header_bytes,
    packet_shape,
    packet_symbols,
    payload_words,
)
from tris_hw.dsp.demodulation import demodulate
from tris_hw.dsp.qam import CONSTELLATIONS

SKIPPED = 1700.3


def headers(name, count):
    mode = Mode(CONSTELLATIONS[name], test_pattern=True)
    return [Header(mode, 1, counter) for counter in range(count)]


def on_air(name, count):
    return np.concatenate([packet_symbols(header) for header in headers(name, count)])


def evms_db(name, iq, channel, block=50_000):
    """By the packet's counter, for those that the demodulator calls in sync."""
    found = {}
    for packet in demodulate(in_blocks(iq, block), channel.band, packet_shape()):
        if packet.in_sync:
            header = headers(name, 256)[header_bytes(packet.header)[3]]
            error = packet.payload - CONSTELLATIONS[name].points[payload_words(header)]
            found[header.counter] = 10 * np.log10(np.mean(np.abs(error) ** 2))
    return found


@pytest.mark.parametrize(("name", "snr_db"), [("qpsk", 7), ("16qam", 14), ("64qam", 23)])
@pytest.mark.parametrize(
    "errors",
    [
        {"clock": 1.009, "error_hz": 190e3, "search_hz": 210e3, "drift_hz_s": 900},
        {"periods": 1, "carrier": 10, "clock": 0.9999},
    ],
)
def test_the_evm_is_the_noise_with_no_shared_clock(name, snr_db, errors):
    channel = Channel(snr_db, seed=snr_db, **errors)
    found = evms_db(name, channel.samples(on_air(name, 5), SKIPPED), channel)
    assert list(found) == [1, 2, 3]
    # Noise leaves 0.06 dB in the mean of three packets, and the receiver loses up to 0.3 dB.
    assert np.mean(list(found.values())) == pytest.approx(-snr_db + 0.15, abs=0.4)


def test_a_slow_link_follows_a_drift_of_a_fifth_of_its_symbol_rate():
    channel = Channel(22, 4e3, error_hz=-9e3, search_hz=1e4, drift_hz_s=300, clock=0.995)
    found = evms_db("16qam", channel.samples(on_air("16qam", 6), SKIPPED), channel)
    assert list(found) == [1, 2, 3, 4]
    assert max(found.values()) < -21


def test_the_size_of_the_blocks_changes_nothing():
    channel = Channel()
    iq = channel.samples(on_air("16qam", 3), SKIPPED)
    assert evms_db("16qam", iq, channel, 777) == evms_db("16qam", iq, channel, len(iq)) != {}


@pytest.mark.parametrize("dropped", [11, 1000, 20_000])
def test_dropped_samples_cost_only_the_packet_that_they_were_in(dropped):
    channel = Channel(25)
    iq = channel.samples(on_air("16qam", 6), SKIPPED)
    at = round((2.2 * PACKET_SYMBOLS - SKIPPED) * channel.samples_a_symbol)
    found = evms_db("16qam", np.delete(iq, slice(at, at + dropped)), channel)
    assert list(found) == [1, 3, 4]
    assert max(found.values()) < -24


@pytest.mark.parametrize("level", [0.0, 0.02, np.nan, np.inf])
def test_it_recovers_after_a_fade(level):
    channel = Channel(25, error_hz=40e3, search_hz=50e3)
    iq = channel.samples(on_air("64qam", 7), SKIPPED)
    first, last = (
        round((n * PACKET_SYMBOLS - SKIPPED) * channel.samples_a_symbol) for n in (2.5, 3.6)
    )
    with np.errstate(invalid="ignore"):
        iq[first:last] *= level
    found = evms_db("64qam", iq, channel)
    assert max(found[counter] for counter in (1, 4, 5)) < -24


@pytest.mark.parametrize("level", [0, 1])
def test_noise_and_other_data_hold_no_packet(level):
    channel = Channel(10, search_hz=200e3)
    data = np.random.default_rng(3).choice(CONSTELLATIONS["qpsk"].points, 3 * PACKET_SYMBOLS)
    assert not list(demodulate([channel.samples(level * data)], channel.band, packet_shape()))


@pytest.mark.parametrize("constellation", CONSTELLATIONS.values())
def test_neighbours_differ_in_one_bit_and_decisions_are_the_nearest_points(constellation):
    points = constellation.points
    pairs = list(itertools.combinations(range(len(points)), 2))
    step = min(abs(points[a] - points[b]) for a, b in pairs)
    neighbours = [(a, b) for a, b in pairs if abs(points[a] - points[b]) < 1.01 * step]
    assert {(a ^ b).bit_count() for a, b in neighbours} == {1}
    assert np.mean(np.abs(points) ** 2) == pytest.approx(1)
    symbols = np.random.default_rng(1).normal(size=(500, 2)) @ [1, 1j]
    assert (constellation.decide(symbols) == np.abs(symbols[:, None] - points).argmin(1)).all()


@pytest.mark.parametrize("snr", [0.5, 5.0, 80.0])
def test_the_bit_error_rates_are_those_of_the_textbooks(snr):
    def q(x):
        return erfc(x / np.sqrt(2)) / 2

    a, b = np.sqrt(snr / 5), np.sqrt(snr / 21)
    expected = {
        "qpsk": q(np.sqrt(snr)),
        "16qam": (3 * q(a) + 2 * q(3 * a) - q(5 * a)) / 4,
        "64qam": (7 * q(b) + 6 * q(3 * b) - q(5 * b) + q(9 * b) - q(13 * b)) / 12,
    }
    found = {name: each.bit_error_rate(snr) for name, each in CONSTELLATIONS.items()}
    assert found == pytest.approx(expected, rel=1e-9)
