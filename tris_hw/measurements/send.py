"""`send` carries one file to each user, all at the same time, while the targets stay lit."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tris_hw.air.assembler import MOST_BYTES, Assembler, ReceivedFile, safe_name
from tris_hw.air.carousel import MOST_NAME_BYTES, Carousel, chunk_bytes
from tris_hw.air.packets import PACKET_SYMBOLS, Mode
from tris_hw.air.receiver import FileReceiver
from tris_hw.bench.bench import Bench
from tris_hw.bench.iq_reader import IqReader
from tris_hw.bench.reader_choice import reader_type, require_reader
from tris_hw.bench.readers import PowerReader
from tris_hw.config.lab import Config
from tris_hw.controllers.base import Stream
from tris_hw.dsp.qam import constellation_named
from tris_hw.errors import InputError
from tris_hw.measurements.base import Measurement, require_reachable, visit
from tris_hw.measurements.streaming import (
    NOISE_ADVICE,
    NOT_HEARD,
    Listening,
    codebook_arrays,
    plan_for_data,
    require_users,
    streaming_packets,
)
from tris_hw.model.decibels import from_db, to_dbm
from tris_hw.model.progress import Progress
from tris_hw.planning.channels import Channels
from tris_hw.planning.data_codebook import (
    make_codebook,
    predicted_evm_db,
    predicted_fields,
    require_codebook,
)
from tris_hw.planning.plan import Plan
from tris_hw.planning.verdict import disagreement_warning
from tris_hw.results.delivery import Delivery, ReceptionEntry, TransmissionEntry, UserDelivery
from tris_hw.runs.folder import RunRecord
from tris_hw.runs.recorder import Recorder

_USUAL_PASSES, _LEAST_USUAL_S = 5, 5.0
_PROGRESS_S = 0.25
_CURES = "Use a smaller constellation, calibrate, or listen for longer with --duration."


@dataclass(frozen=True)
class SendOptions:
    """The choices of `Lab.send`, which describes them."""

    modulation: str
    error_correction: bool
    transmit_only: bool
    duration_s: float | None
    save_iq: bool

    def __post_init__(self) -> None:
        if self.transmit_only and self.save_iq:
            raise InputError("--save-iq: nothing is received with --transmit-only. Leave one out.")
        given = self.duration_s
        if given is not None and not (isinstance(given, int | float) and 0 < given < math.inf):
            raise InputError(f"the duration is {given!r}. Give a number of seconds above 0.")


class Send(Measurement[Any, Delivery]):
    """Sends with the beams of a plan, or with the optimiser's for those channels."""

    result = Delivery
    plan: Plan

    def __init__(
        self,
        config: Config,
        beams: Plan | Channels,
        files: Sequence[Path],
        options: SendOptions,
        progress: Progress,
    ) -> None:
        self.needs = PowerReader if options.transmit_only else IqReader
        # A network analyser's bench only steps through its tables, and so cannot transmit either.
        require_reader(config, reader_type(config), IqReader if config.uses_vna else self.needs)
        require_users(beams)
        self._options = options
        self._users = {user.name: user.place for user in beams.setup.scene.users}
        constellation = constellation_named(options.modulation)
        self._mode = mode = Mode(constellation, bool(options.error_correction))
        self._carousels = carousels_for(files, len(self._users), mode)
        require_codebook(beams.setup, constellation)  # before a design is made in vain
        self.plan = plan_for_data(beams, constellation, progress)
        self._codebook = make_codebook(self.plan, constellation)

    def flags(self) -> dict[str, Any]:
        return super().flags() | {
            "files": [carousel.manifest.file_id.hex() for carousel in self._carousels],
            "modulation": self._mode.constellation.name,
            "error-correction": self._mode.error_correction,
            "transmit-only": self._options.transmit_only,
        }

    def predictions(self) -> dict[str, Mapping[str, Any]]:
        return super().predictions() | {"codebook": codebook_arrays(self._codebook)}

    def acquire(self, bench: Bench[Any], run: Recorder) -> None:
        if not self._options.transmit_only:
            require_reachable(bench, self._users)
        packets = [carousel.packets() for carousel in self._carousels]
        with streaming_packets(bench, self._codebook, packets) as stream:
            if self._options.transmit_only:
                self._transmit(bench, run, stream)
            else:
                for place, _ in visit(bench, run, "Receiving", self._users):
                    run.record(self._receive(bench, run, stream, place))
            status, rate_hz = stream.status(), stream.symbol_rate_hz
            sent = TransmissionEntry(rate_hz, status.played / rate_hz, status.underruns)
            run.record(sent, key="transmission")

    def _limit_s(self, carousels: Sequence[Carousel], symbol_rate_hz: float) -> float:
        pass_s = max(c.packets_a_pass for c in carousels) * PACKET_SYMBOLS / symbol_rate_hz
        return self._options.duration_s or max(_USUAL_PASSES * pass_s, _LEAST_USUAL_S)

    def _transmit(self, bench: Bench[Any], run: Recorder, stream: Stream) -> None:
        duration_s = self._limit_s(self._carousels, stream.symbol_rate_hz)
        seconds = math.ceil(duration_s)
        for second in range(seconds):
            run.progress("Transmitting, in seconds", second, seconds)
            stream.wait(min(duration_s - second, 1.0))
            bench.confirm()

    def _receive(
        self, bench: Bench[IqReader], run: Recorder, stream: Stream, place: str
    ) -> ReceptionEntry:
        carousel = self._carousels[self.plan.setup.scene.row(place)]
        folder = run.folder.path / "received" / f"user-{carousel.user}"
        listening = Listening(bench, run, stream, place, place if self._options.save_iq else None)
        limit_s, shown_s = self._limit_s([carousel], stream.symbol_rate_hz), 0.0
        with (
            Assembler(folder) as assembler,
            listening.packets(self._mode.constellation, limit_s) as packets,
        ):
            receiver = FileReceiver(assembler, carousel.user)
            for packet in packets:
                if receiver.add(packet):
                    break
                if packet.end_s > shown_s + _PROGRESS_S:
                    size, shown_s = carousel.manifest.size, packet.end_s
                    arrived = max((file.received_bytes for file in assembler.files), default=0)
                    run.progress(f"Bytes at {place}", min(arrived, size), size)
            air_time_s, files = listening.elapsed_s, assembler.files
        for warning in receiver.warnings:
            run.warn(f"{place}: {warning}")

        file = next((file for file in files if file.path), None) or _unfinished(carousel, files)
        delivered = file.path is not None and carousel.holds(file.path.read_bytes())
        if not delivered:
            cause = _CURES if receiver.constellation else f"There, {NOT_HEARD}"
            other = f"{file.path} is another sender's file." if file.path else file.describe()
            run.warn(f"{place}: {other} {cause}")
        return ReceptionEntry(
            place=place,
            path=file.path.relative_to(run.folder.path).as_posix()
            if delivered and file.path
            else None,
            missing=file.missing,
            air_time_s=air_time_s,
            evm_db=receiver.evm_db,
            packets=receiver.good_packets + receiver.packet_errors,
            packet_errors=receiver.packet_errors,
            corrected_bytes=receiver.corrected_bytes,
            received=None if receiver.last_symbols is None else receiver.last_symbols.round(4),
        )

    def analyse(self, record: RunRecord) -> Delivery:
        plan, codebook, scene = self.plan, self._codebook, self.plan.setup.scene
        sent = TransmissionEntry.among(record.journal)[-1]
        heard = {entry.place: entry for entry in ReceptionEntry.among(record.journal)}
        predicted = predicted_evm_db(plan, codebook.frame, codebook.symbols)
        users = [
            UserDelivery.of(
                place,
                safe_name(carousel.manifest.name),
                carousel.manifest.size,
                evm_db,
                sent.symbol_rate_hz * math.log2(1 + from_db(-evm_db)),
                heard.get(place),
            )
            for place, carousel, evm_db in zip(self._users, self._carousels, predicted, strict=True)
        ]
        powers_w = np.mean(np.abs(predicted_fields(plan, codebook.frame)) ** 2, axis=0)
        evms: dict[str, tuple[float | None, float | None]] = {
            f"{user.user} EVM": (user.predicted_evm_db, user.evm_db) for user in users
        }
        warnings = plan.warnings + record.warnings + disagreement_warning(evms, NOISE_ADVICE)
        if self._options.transmit_only and sent.underruns:
            warnings.append(
                "The host fell behind, so the controller ran out of data and packets were lost. "
                "Close other programs, or lower the symbol rate."
            )
        return Delivery(
            run=record,
            simulated=record.manifest["simulated"],
            modulation=self._mode.constellation.name,
            error_correction=self._mode.error_correction,
            transmit_only=self._options.transmit_only,
            signal_frequency_hz=plan.setup.carrier_hz
            + sent.symbol_rate_hz * plan.setup.modulation.periods_per_symbol,
            symbol_rate_hz=sent.symbol_rate_hz,
            payload_rate_bit_s=8 * chunk_bytes(self._mode) * sent.symbol_rate_hz / PACKET_SYMBOLS,
            transmitted_s=sent.duration_s,
            underruns=sent.underruns,
            predicted_target_gain_dbm={
                target.name: to_dbm(powers_w[scene.row(target.name)]) for target in scene.targets
            },
            users=users,
            warnings=warnings,
        )


def carousels_for(files: Sequence[Path], users: int, mode: Mode) -> list[Carousel]:
    """Read one file for each user."""
    if len(files) != users:
        raise InputError(
            f"the number of files is {len(files)}, but scene.users has {users}. "
            "Give one file for each user, in their order. The same file may be given twice."
        )
    return [_carousel(path, mode, user) for user, path in enumerate(files, 1)]


def _carousel(path: Path, mode: Mode, user: int) -> Carousel:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is not a plain file. To send a folder, zip it first.")
        if (size := path.stat().st_size) > MOST_BYTES:
            raise InputError(
                f"{path}: has {size:,} bytes, but a file may have {MOST_BYTES:,}. Split it."
            )
        return Carousel(os.fsencode(path.name)[-MOST_NAME_BYTES:], path.read_bytes(), mode, user)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None


def _unfinished(carousel: Carousel, files: list[ReceivedFile]) -> ReceivedFile:
    """Give the receiver's account of the file, with the name and size that the sender knows."""
    name, size = safe_name(carousel.manifest.name), carousel.manifest.size
    nothing = ReceivedFile(carousel.user, None, None, 0, problem="no packet of it arrived")
    file = max(files, key=lambda file: file.received_bytes, default=nothing)
    if file.name is not None:
        return file
    known = file.received_bytes + sum(end - first for first, end in file.missing)
    missing = file.missing + ([(known, size)] if known < size else [])
    arrived = size - sum(end - first for first, end in missing)
    return ReceivedFile(file.user, name, size, arrived, None, missing, file.problem)
