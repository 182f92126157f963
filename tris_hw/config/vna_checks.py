"""Checks the keys of a vector network analyser (VNA), and of frequency converters."""

from tris_hw.config.bench_schema import VnaLink
from tris_hw.config.document import Document
from tris_hw.config.lab_schema import LabFile
from tris_hw.dsp.gate import LEAST_CELLS
from tris_hw.errors import InputError
from tris_hw.instruments.vna import BAND_POINTS

# Its cables and converters are still described under `feed` and `receiver`.
_BESIDE_A_VNA = {"path_gain", "power_offset", "power_uncertainty", "converter"}
_GATES_A_SWEEP = 8  # an echo that is late by one over the points' step falls into the gate again


def check_vna(document: Document, settings: LabFile) -> None:
    with document.checking("modulation", "stepped"):
        if (
            settings.modulation.stepped
            and settings.bench.backend == "hardware"
            and not settings.bench.vna
        ):
            raise InputError(
                "needs the phase of each static pattern, which only a network analyser keeps. "
                "Add bench.vna."
            )
    for role in ("feed", "receiver"):
        with document.checking("bench", role):
            link = getattr(settings.bench, role)
            if settings.bench.vna and (own := sorted(link.model_fields_set - _BESIDE_A_VNA)):
                key = type(link).model_fields[own[0]].alias
                raise InputError(f"has {key!r}, but bench.vna is the {role}. Drop one of them.")
    with document.checking("bench", "vna"):
        if settings.bench.vna:
            _check_gate(settings.bench.vna)


def check_converters(document: Document, settings: LabFile) -> None:
    for role in ("feed", "receiver"):
        with document.checking("bench", role, "converter"):
            converter = settings.bench.converters.get(role)
            if converter and converter.if_hz(settings.carrier_hz) <= 0:
                raise InputError(
                    f"the carrier, {settings.carrier_hz / 1e9:g} GHz, is not on the "
                    f"{converter.side} side of an LO at {converter.lo_hz / 1e9:g} GHz. "
                    "Correct 'side', or give the LO as it is at the mixer, after any multiplier."
                )
    with document.checking("bench", "vna"):
        converters = settings.bench.converters
        los_hz = {converters[r].lo_hz if r in converters else 0.0 for r in ("feed", "receiver")}
        if settings.bench.vna and len(los_hz) > 1:
            raise InputError(
                "receives at the frequency that it sends, so it needs a converter on each side, "
                "both on one LO. Give bench.feed.converter and bench.receiver.converter alike."
            )


def _check_gate(vna: VnaLink) -> None:
    if not (vna.span_hz and vna.gate_s):
        if vna.span_hz or vna.gate_s:
            raise InputError("needs 'span' and 'gate' together. Give both, or neither.")
        return
    if vna.span_hz * vna.gate_s < LEAST_CELLS * (1 - 1e-9):
        raise InputError(
            f"a span of {vna.span_hz / 1e6:g} MHz cannot form a gate of {vna.gate_s * 1e9:g} ns. "
            f"Widen the gate to {LEAST_CELLS / vna.span_hz * 1e9:.3g} ns, or the span to "
            f"{LEAST_CELLS / vna.gate_s / 1e6:.4g} MHz."
        )
    least_points = round(_GATES_A_SWEEP * vna.span_hz * vna.gate_s) + 1
    if (vna.points or BAND_POINTS) < least_points:
        raise InputError(
            f"has too few points for this span and gate: late echoes would fold into the gate. "
            f"Set 'points' to {least_points} or more."
        )
