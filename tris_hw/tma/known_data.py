"""Estimates each stream's complex gain, and the distortion, from one capture of known QPSK."""

from dataclasses import dataclass

import numpy as np

from tris_hw.model.arrays import Complex, Ints
from tris_hw.tma.frame import Frame
from tris_hw.tma.harmonics import slot_weights

_HARMONICS_ASIDE = 2
_TIMINGS = 8  # tried in a symbol, and then in each finer step
_FINER_STEPS = 6
# Of the largest singular value: what a frame's lines hold well, and what only noise can fill.
_HELD, _EMPTY = 1e-2, 3e-4


@dataclass(frozen=True, eq=False)
class StreamFit:
    """What a receiver that integrates over each symbol finds on the +1 harmonic."""

    gains: Complex
    """(streams,) complex gains in sqrt(W), up to one common phase."""
    unexplained_w: float
    """The mean power of the symbols' error vector, which is distortion and noise."""
    noise_w: float
    """The noise power in one symbol of this reading."""


def known_symbols(count: int, streams: int) -> Complex:
    """Give seeded QPSK symbols (count, streams), for a count that is a power of 2.

    As many streams as the count allows go through all their combinations, in a shuffled order.
    What a surface does to those is then exactly what it does to random data.
    """
    rng = np.random.default_rng(count)
    quarter_turns = rng.integers(4, size=(count, streams))
    listed = min(streams, (count.bit_length() - 1) // 2)
    quarter_turns[:, :listed] = rng.permutation(count)[:, None] // 4 ** np.arange(listed) % 4
    symbols: Complex = np.exp(0.5j * np.pi * (quarter_turns + 0.5))
    return symbols


def data_lines(frame: Frame) -> Ints:
    """Give the orders of the spectral lines that `fit_streams` needs."""
    aside = _HARMONICS_ASIDE * frame.periods
    return frame.periods + np.arange(-aside, aside)


def fit_streams(frame: Frame, lines: Complex, symbols: Complex) -> StreamFit:
    """Fit the streams' gains to the amplitudes of `data_lines(frame)`, at an unknown delay.

    Args:
        symbols: (frame.symbols, streams) what the frame sends.
    """
    # Lines a symbol rate apart belong to the same bin of the symbols' transform.
    orders = data_lines(frame).reshape(-1, frame.symbols).T
    lines = lines.reshape(-1, frame.symbols).T
    to_harmonic, to_noise = _receiver(frame, orders)
    sent = np.fft.fft(symbols, axis=0) / frame.symbols
    unmix = np.linalg.pinv(sent)

    def aligned(delay: float) -> Complex:
        turned: Complex = lines * np.exp(2j * np.pi * orders * delay / frame.symbols)
        return turned

    def explained(delay: float) -> float:
        received = np.sum(to_harmonic * aligned(delay), axis=1)
        return float(np.linalg.norm(sent @ (unmix @ received)) / np.linalg.norm(received))

    delay, step = _rough_delay(to_harmonic * lines, orders, unmix), 1 / _TIMINGS
    for _ in range(_FINER_STEPS):
        delay = max(delay + np.linspace(-step, step, _TIMINGS + 1), key=explained)
        step *= 2 / _TIMINGS

    received = np.sum(to_harmonic * aligned(delay), axis=1)
    gains = unmix @ received
    empty = np.einsum("bki,bk->bi", to_noise.conj(), aligned(delay))
    line_noise_w = np.sum(np.abs(empty) ** 2) / max(np.sum(np.abs(to_noise) ** 2), 1)
    return StreamFit(
        gains,
        unexplained_w=float(np.sum(np.abs(received - sent @ gains) ** 2)),
        noise_w=float(line_noise_w * np.sum(np.abs(to_harmonic) ** 2)),
    )


def _receiver(frame: Frame, orders: Ints) -> tuple[Complex, Complex]:
    """Give (bins, K) weights on each bin's K lines that isolate its +1 harmonic.

    Also give (bins, K, K) orthonormal or zero columns that no frame can reach, only noise.
    """
    harmonics = orders / frame.periods
    repeated = np.exp(-2j * np.pi * harmonics[..., None] * np.arange(frame.repeats)).mean(axis=-1)
    slots_to_lines = repeated[..., None] * slot_weights(frame.slots, harmonics)
    basis, sizes, _ = np.linalg.svd(slots_to_lines)
    sizes = np.pad(sizes / sizes.max(), ((0, 0), (0, orders.shape[1] - sizes.shape[1])))
    to_harmonic = slot_weights(frame.slots, 1) @ np.linalg.pinv(slots_to_lines, rcond=_HELD)
    return to_harmonic, basis * (sizes < _EMPTY)[:, None, :]


def _rough_delay(weighted: Complex, orders: Ints, unmix: Complex) -> float:
    """Find the delay, in symbols, at which the despread streams together are strongest."""
    points = _TIMINGS * len(orders)
    despread = np.zeros((points, len(unmix)), dtype=complex)
    np.add.at(despread, orders % points, weighted[..., None] * unmix.T[:, None, :])
    strength = np.linalg.norm(np.fft.ifft(despread, axis=0), axis=1)
    return float(strength.argmax() / _TIMINGS)
