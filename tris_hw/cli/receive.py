"""`tris-hw receive`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from tris_hw.cli.common import (
    EXIT_MISSED,
    PATH,
    ConfigChoice,
    Output,
    config_option,
    progress_bar,
    quantity_option,
    reporting,
)
from tris_hw.errors import InputError

if TYPE_CHECKING:
    from tris_hw.workflows.receive import Reception


@click.command()
@click.argument("recording", type=PATH, required=False, metavar="[FILE.sigmf-meta]")
@click.option("--out", type=PATH, metavar="DIR", required=True, help="Where the files go.")
@config_option
@click.option("--uri", help="Listen with the Pluto at this address, in place of the config's.")
@click.option("--frequency", help="Of the signal: the carrier plus modulation.frequency.")
@click.option("--symbol-rate", help="Like '62.5 kHz'. With --uri and --frequency, needs no config.")
@click.option("--duration", default="60 s", show_default=True, help="Listen live at most so long.")
@click.option(
    "--max-size",
    type=click.IntRange(min=1),
    default=100_000_000,
    show_default=True,
    metavar="BYTES",
    help="Write at most so much, in all.",
)
@reporting
def receive(
    recording: Path | None,
    out: Path,
    config: ConfigChoice,
    uri: str | None,
    frequency: str | None,
    symbol_rate: str | None,
    duration: str,
    max_size: int,
) -> Output:
    """Receive files that 'send' transmits.

    From a recording, which needs no config, or else live from an SDR until one file is whole.
    """
    from tris_hw.config.units import FREQUENCY, TIME
    from tris_hw.runs.files import plain
    from tris_hw.workflows.receive import Listener

    signal_hz = quantity_option("--frequency", frequency, FREQUENCY) if frequency else None
    rate_hz = quantity_option("--symbol-rate", symbol_rate, FREQUENCY) if symbol_rate else None
    duration_s = quantity_option("--duration", duration, TIME)
    if recording and uri:
        raise InputError("--uri: listens live, but a recording is named too. Give one of them.")
    with progress_bar() as progress:
        listener = Listener(out, max_size, signal_hz, rate_hz, progress)
        if recording:
            reception = listener.from_recording(recording)
        elif uri and signal_hz and rate_hz:
            reception = listener.from_radio(uri, signal_hz, rate_hz, duration_s)
        else:
            reception = listener.from_lab(config.load(), uri, duration_s)
    return Output(plain(reception), [*_lines(reception)], 0 if reception.complete else EXIT_MISSED)


def _lines(reception: "Reception") -> list[str]:
    from tris_hw.dsp.qam import CONSTELLATIONS
    from tris_hw.results.base import SIMULATED

    lines = [SIMULATED] if reception.simulated else []
    lines += [file.describe() for file in reception.files]
    if reception.modulation is None:
        lines.append(
            "No packet was heard. Check that 'tris-hw send' is running, that the antenna is at a "
            "user's place, and the frequency and the symbol rate."
        )
    else:
        lines += [] if reception.files else ["No file was heard."]
        lines.append(
            f"{CONSTELLATIONS[reception.modulation].label}, EVM {reception.evm_db:.1f} dB, "
            f"{reception.frequency_error_hz:+z,.0f} Hz from the nominal frequency. "
            f"Packet errors: {reception.packet_errors} of {reception.packets}."
        )
    return lines + [f"Warning: {warning}" for warning in reception.warnings]
