"""Checked readings from a receiver that gives samples."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, count, repeat

import numpy as np

from tris_hw.bench.clock import Clock
from tris_hw.bench.feed_gaps import UnderSteadyFeed
from tris_hw.bench.line_numbers import near_orders, possible_carriers
from tris_hw.bench.readers import CARRIER_TOLERANCE, Controls, PhaseReader, Reading, SuspectReading
from tris_hw.bench.sample_stream import SampleStream
from tris_hw.bench.sampler import Sampler
from tris_hw.bench.self_check import SelfCheck, Tuning
from tris_hw.dsp.beacon import find_beacon
from tris_hw.dsp.comb import CLEAR, Comb, margin_hz
from tris_hw.dsp.data_frames import DataFrames
from tris_hw.dsp.drift import find_drift, without_drift
from tris_hw.dsp.lines import Powers
from tris_hw.dsp.sounding import Fit, fit_codes
from tris_hw.dsp.spectrum import Capture, Spectrum
from tris_hw.dsp.synchroniser import MOST_CLOCK_ERROR
from tris_hw.instruments.base import IqReceiver
from tris_hw.model.arrays import Complex, Ints
from tris_hw.tma.codes import CodeFrame
from tris_hw.tma.frame import Frame

MAX_HARMONIC = 5
MOST_OFFSET = 0.25
"""The carrier of a capture of data is within so many symbol rates of where that says it is."""

_LEAST_SAMPLES = 2**18
_BEACON_SAMPLES = 2**16
_BEACON_PERIODS = 200
_FRAMES_A_CAPTURE = 32  # keeps neighbouring lines over 70 dB apart
_OWN_CARRIER_HZ = 1e3  # how far one radio's carrier is sought
_NARROW_RATE_HZ = 800e3
_SYNTHESISER_HZ = 10.0
_WANDER_HZ = 100.0  # of a separate feed, beyond the beacons before and after a capture
_DEAD_TIME_S = 3.0  # between those beacons and the capture, with a slow upload
_CLOCK_WANDER = 300e-6  # of the controller, since the last beacon
_MOST_STRAY = 0.02  # of a band's lines: at most 0.17 dB of error
_LEAST_UNSTEADY = 0.0005  # of a link's signal, from one frame to the next
_MOST_SKIRT = 0.002  # of all the lines, whose phase noise reaches into a weak band
_CARRIER = np.zeros(1, dtype=int)

_UNSTEADY = (
    "the lines do not explain the power near them. The feed or the receiver drops out or jumps in "
    "frequency, or something else transmits there. Check the cables and let the radios warm up, "
    "or try another carrier."
)


@dataclass(frozen=True, eq=False)
class _Lines:
    comb: Comb
    capture: Capture
    located: bool
    """False if no line was strong enough to show where a drifting carrier stood."""

    def powers(self, orders: Ints) -> Powers:
        powers = self.comb.powers(orders)
        if self.located:
            return powers
        return replace(
            powers, sigma_w=np.maximum(powers.sigma_w, CLEAR * self.comb.noise_w(orders))
        )


class IqReader(PhaseReader):
    """A software-defined radio (SDR) gives the samples themselves."""

    reads = "IQ samples"

    def __init__(
        self, bench: Controls, receiver: IqReceiver, offset: float, one_radio: bool, clock: Clock
    ) -> None:
        self._bench, self._check = bench, SelfCheck(bench, one_radio)
        settings = bench.config.settings
        search_hz = _OWN_CARRIER_HZ if one_radio else CARRIER_TOLERANCE * settings.carrier_hz
        self._sampler = Sampler(
            UnderSteadyFeed(receiver, bench.feed_had_gap),
            settings.modulation.frequency_hz,
            search_hz,
            offset,
            clock,
        )
        self._receiver, self._offset, self._clock = receiver, offset, clock
        self._search_hz = search_hz

    def forget(self, *, moved: bool) -> None:
        self._check.forget(moved=moved)

    def powers(self, bands: Sequence[Ints]) -> Reading:
        lines = self._checked_lines(bands, _LEAST_SAMPLES)
        return Reading([lines.powers(orders) for orders in bands], lines.capture)

    def amplitudes(self, orders: Ints, *, brief: bool = False) -> tuple[Complex, Capture]:
        """Read the complex amplitudes of those lines, in sqrt(W). A `brief` capture is noisier.

        Line k holds an unknown `exp(j (phase - 2 pi k delay))`, which differs at each call.
        """
        lines = self._checked_lines([orders], 0 if brief else 2 * _LEAST_SAMPLES)
        return lines.comb.amplitudes(orders), lines.capture

    def transfers(self, code: CodeFrame, *, brief: bool = False) -> tuple[Fit, Capture]:
        lines, capture = self.amplitudes(code.orders, brief=brief)
        self._bench.confirm_playing()
        lines = lines / math.sqrt(self._bench.feed_power_w)
        return fit_codes(lines, code.orders, code.pulses, code.amplitudes, code.beams), capture

    def capture(self, duration_s: float) -> Capture:
        """Capture two frames or more to demodulate, and find their carrier, drift and clock."""
        # A small unsteadiness that every try shows belongs to the link, and to its EVM.
        limits = chain([_LEAST_UNSTEADY] * 2, repeat(_MOST_STRAY))
        return self._check.checked(
            self._locate, lambda before: self._samples(before, duration_s, next(limits))
        )

    def listen(self, symbol_rate_hz: float) -> SampleStream:
        """Tune for continuous reception of the +1 harmonic, at the symbol rate that plays."""
        settings = self._bench.config.settings
        modulation_hz = symbol_rate_hz * settings.modulation.periods_per_symbol
        self._sampler.forget_tuning()
        return SampleStream(
            self._receiver,
            settings.carrier_hz + modulation_hz,
            symbol_rate_hz,
            self._search_hz + MOST_CLOCK_ERROR * modulation_hz,
            self._clock,
            modulation_hz=modulation_hz,
            power_offset=self._offset,
        )

    def find_tuning(self) -> Tuning:
        """Measure the carrier and the controller's clock, while a frame that switches plays."""
        return self._check.acquire(self._locate)

    def listen_at(self, tuning: Tuning, symbol_rate_hz: float, *, narrow: bool) -> SampleStream:
        """Tune as `listen` does, to a signal whose carrier and clock have been measured.

        A `narrow` stream has fewer samples to process, but a radio is slow to change its rate.
        """
        symbol_rate_hz *= tuning.clock or 1.0
        modulation_hz = symbol_rate_hz * self._bench.config.settings.modulation.periods_per_symbol
        self._sampler.forget_tuning()
        return SampleStream(
            self._receiver,
            tuning.carrier_hz + modulation_hz,
            symbol_rate_hz,
            _OWN_CARRIER_HZ,
            self._clock,
            modulation_hz=modulation_hz,
            power_offset=self._offset,
            least_rate_hz=_NARROW_RATE_HZ if narrow else self._sampler.rate_hz,
        )

    def _locate(self, last: Tuning, beacon_hz: float) -> Tuning | None:
        duration_s = _BEACON_PERIODS / beacon_hz if beacon_hz else 0.0
        for samples in (_BEACON_SAMPLES, _LEAST_SAMPLES):
            capture = self._sampler.capture(last.carrier_hz, duration_s, samples)
            reach_hz = self._sampler.search_hz + 1.02 * beacon_hz
            spectrum, _ = self._spectrum(capture, reach_hz, reach_hz + 2.3 * beacon_hz, beacon_hz)
            if comb := find_beacon(spectrum, (-reach_hz, reach_hz), beacon_hz):
                clock = comb.spacing_hz / beacon_hz if beacon_hz else None
                return Tuning(last.carrier_hz + comb.carrier_hz, clock)
            if len(capture.iq) >= _LEAST_SAMPLES:
                break
        return None

    def _spectrum(
        self, capture: Capture, strong_hz: float, reach_hz: float, spacing_hz: float
    ) -> tuple[Spectrum, float]:
        """Give the spectrum out to `reach_hz`, less the drift seen within `strong_hz`, and that."""
        reach_hz += margin_hz(reach_hz, spacing_hz, 1 / capture.duration_s)
        spectrum = Spectrum(capture, (-reach_hz, reach_hz))
        if self._check.one_radio:
            return spectrum, 0.0
        drift_hz_s = find_drift(capture, spectrum, (-strong_hz, strong_hz))
        return without_drift(spectrum, drift_hz_s), drift_hz_s

    def _moved_hz(self, before: Tuning) -> float:
        """Measure, with a second beacon, how far the carrier has moved since `before`."""
        if self._check.one_radio:
            return 0.0
        return self._check.acquire(self._locate).carrier_hz - before.carrier_hz

    def _checked_lines(self, bands: Sequence[Ints], samples: int) -> _Lines:
        tries, spacing_hz = count(), self._check.line_spacing_hz

        def read(before: Tuning) -> tuple[_Lines, bool]:
            duration_s = _FRAMES_A_CAPTURE / spacing_hz if spacing_hz else 0.0
            capture = self._sampler.capture(before.carrier_hz, duration_s, samples)
            if frame := self._check.frame:
                return self._frame_lines(capture, before, frame, spacing_hz, bands, not next(tries))
            return self._carrier_line(capture)

        return self._check.checked(self._locate, read)

    def _carrier_line(self, capture: Capture) -> tuple[_Lines, bool]:
        """A lone line cannot be taken for another, so it needs no second beacon."""
        one_radio = self._check.one_radio
        reach_hz = _SYNTHESISER_HZ if one_radio else self._sampler.search_hz
        spectrum, drift_hz_s = self._spectrum(capture, reach_hz, reach_hz, 0.0)
        found = find_beacon(spectrum, (-reach_hz, reach_hz), 0.0)
        comb = found.steadied(_CARRIER) if found else Comb(spectrum, 0.0, 0.0)
        _require_explained(comb, [_CARRIER], _CARRIER)
        if found and comb.carrier_dip() > _MOST_STRAY:
            raise SuspectReading(_UNSTEADY)
        capture = replace(
            capture, carrier_hz=capture.carrier_hz + comb.carrier_hz, drift_hz_s=drift_hz_s
        )
        return _Lines(comb, capture, one_radio or bool(found)), bool(found)

    def _frame_lines(
        self,
        capture: Capture,
        before: Tuning,
        frame: Frame,
        nominal_hz: float,
        bands: Sequence[Ints],
        first_try: bool,
    ) -> tuple[_Lines, bool]:
        assert before.clock is not None
        one_radio, spacing_hz = self._check.one_radio, nominal_hz * before.clock
        harmonic_hz, moved_hz = frame.periods * spacing_hz, self._moved_hz(before)
        near = near_orders(frame)
        every = _orders_to(max(near[-1], *(np.abs(orders).max() for orders in bands)))
        sidebands = near[2 * np.abs(near) >= frame.periods]

        capture = replace(capture, carrier_hz=capture.carrier_hz + moved_hz / 2)
        reach_hz = every[-1] * spacing_hz + (0 if one_radio else 3 * harmonic_hz)
        spectrum, drift_hz_s = self._spectrum(capture, 2 * harmonic_hz, reach_hz, spacing_hz)
        # What the capture's own drift leaves of the move happened before it or after it.
        unseen_hz = abs(moved_hz - drift_hz_s * capture.duration_s)
        # A step in the capture's tapered ends passes the other checks, but costs some level.
        stepped = unseen_hz > _WANDER_HZ + abs(drift_hz_s) * _DEAD_TIME_S
        if unseen_hz > harmonic_hz or (stepped and first_try):
            raise _too_fast(moved_hz)
        leeway_hz = unseen_hz + min(_SYNTHESISER_HZ if one_radio else _WANDER_HZ, 0.4 * spacing_hz)
        shift_hz = min(leeway_hz, spacing_hz / 2)

        expected = Comb(spectrum, 0.0, spacing_hz)
        comb = expected.locked(near, shift_hz, min(_CLOCK_WANDER, 0.2 / frame.periods))
        if not (heard := comb.stands_out(sidebands)):
            comb = expected.locked(near, shift_hz)
        if located := heard or comb.stands_out(near):
            comb = comb.steadied(near)
            if not one_radio:
                comb = _counted_from_carrier(comb, frame, leeway_hz, moved_hz)
            comb = comb.refined(every, stretch=heard)
        else:
            comb = expected
        _require_explained(comb, bands, near)
        capture = replace(
            capture,
            carrier_hz=capture.carrier_hz + comb.carrier_hz,
            drift_hz_s=drift_hz_s,
            controller_clock=comb.spacing_hz / nominal_hz,
        )
        return _Lines(comb, capture, located or one_radio), heard

    def _samples(
        self, before: Tuning, duration_s: float, most_differing: float
    ) -> tuple[Capture, bool]:
        frame = self._check.frame
        assert frame is not None and before.clock is not None
        spacing_hz = self._check.line_spacing_hz * before.clock
        harmonic_hz, symbol_hz = frame.periods * spacing_hz, frame.symbols * spacing_hz
        duration_s = max(duration_s / before.clock, 2 / spacing_hz)
        capture = self._sampler.capture(before.carrier_hz, duration_s, _LEAST_SAMPLES)
        moved_hz = self._moved_hz(before)
        capture = replace(capture, carrier_hz=capture.carrier_hz + moved_hz / 2)
        may_drift = not self._check.one_radio
        data = DataFrames(capture, harmonic_hz, harmonic_hz, 1 / spacing_hz, may_drift)
        unseen_hz = abs(moved_hz - data.drift_hz_s * capture.duration_s)
        if unseen_hz > harmonic_hz / 2:
            raise _too_fast(moved_hz)
        # The demodulator finds the carrier itself, from near enough.
        near = unseen_hz < MOST_OFFSET * symbol_hz
        middle_hz = 0.0 if near else data.middle_hz(symbol_hz, unseen_hz / 2)
        frames = data.repetition(symbol_hz, middle_hz)
        most_noise_w = (1 + 8 * frames.noise_sigma) * frames.noise_w
        if (
            frames.differing_w > most_differing * frames.same_w + most_noise_w
            or frames.most_differing_w > frames.same_w / 4 + CLEAR * most_noise_w
        ):
            raise SuspectReading(_UNSTEADY)
        capture = replace(
            capture,
            carrier_hz=capture.carrier_hz + middle_hz,
            drift_hz_s=data.drift_hz_s,
            controller_clock=before.clock,
        )
        return capture, frames.same_w > frames.noise_w / 2


def _orders_to(highest: int) -> Ints:
    return np.arange(-highest, highest + 1)


def _counted_from_carrier(comb: Comb, frame: Frame, leeway_hz: float, moved_hz: float) -> Comb:
    orders = _orders_to(frame.periods + 1)
    orders = possible_carriers(comb, frame, orders[np.abs(comb.offsets_hz(orders)) <= leeway_hz])
    if len(orders) != 1:
        raise _too_fast(moved_hz)
    return replace(comb, carrier_hz=float(comb.offsets_hz(orders)[0]))


def _require_explained(comb: Comb, bands: Sequence[Ints], strong: Ints) -> None:
    skirt_w = _MOST_SKIRT * np.sum(np.abs(comb.amplitudes(strong)) ** 2)
    for orders in (strong, *bands):
        stray_w, lines_w = comb.stray_w(orders)
        if stray_w > _MOST_STRAY * lines_w + skirt_w:
            raise SuspectReading(_UNSTEADY)


def _too_fast(moved_hz: float) -> SuspectReading:
    return SuspectReading(
        f"the carrier moved by {abs(moved_hz):,.0f} Hz during a reading, and its lines cannot be "
        "told apart. Lock the feed and the receiver to one reference, let them warm up, or raise "
        "modulation.frequency."
    )
