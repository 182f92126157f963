"""IQ samples as SigMF recordings, written and read a block at a time."""

import json
import math
import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from tris_hw.dsp.spectrum import Capture
from tris_hw.errors import InputError
from tris_hw.model.arrays import Complex
from tris_hw.runs.files import write_failure
from tris_hw.runs.folder import RunFolder

SYMBOL_RATE_KEY, SIGNAL_FREQUENCY_KEY = "tris:symbol_rate", "tris:signal_frequency"
_SIMULATED_KEY = "tris:simulated"
_EXTENSION = {"name": "tris", "version": "1.0.0", "optional": True}
_BLOCK_SAMPLES = 2**17


def publish_iq(
    run: RunFolder, name: str, capture: Capture, signal: tuple[float, float] | None = None
) -> None:
    """Keep one capture as iq/NAME.sigmf-meta and iq/NAME.sigmf-data."""
    with recording_iq(run, name, capture.sample_rate_hz, capture.center_hz, signal) as writer:
        writer.write(capture.iq)


class IqWriter:
    """Appends samples to a recording's data file."""

    def __init__(self, file: BinaryIO, path: Path) -> None:
        self._file, self._path = file, path

    def write(self, iq: Complex) -> None:
        try:
            self._file.write(np.asarray(iq, dtype="<c8").tobytes())
        except OSError as error:
            raise write_failure(self._path, error) from error


@contextmanager
def recording_iq(
    run: RunFolder,
    name: str,
    sample_rate_hz: float,
    center_hz: float,
    signal: tuple[float, float] | None = None,
) -> Iterator[IqWriter]:
    """Open a recording. Its metadata goes first, so that an interrupted one can still be read.

    Args:
        signal: the frequency and the symbol rate of the data in it, in hertz.
    """
    from sigmf import SigMFFile

    simulated = bool(run.manifest["simulated"])
    origin = "Simulated" if simulated else "Measured"
    scale = "the square root of watts" if run.manifest["absolute_power"] else "uncalibrated"
    fields = {
        "core:datatype": "cf32_le",
        "core:sample_rate": sample_rate_hz,
        "core:recorder": "tris-hw",
        "core:hw": run.manifest["devices"]["receiver"],
        "core:description": f"{origin}: {name}. The scale is {scale}.",
    }
    if signal:
        fields |= dict(zip((SIGNAL_FREQUENCY_KEY, SYMBOL_RATE_KEY), signal, strict=True))
        fields |= {_SIMULATED_KEY: simulated, "core:extensions": [_EXTENSION]}
    metadata = SigMFFile(global_info=fields)
    metadata.add_capture(0, metadata={"core:frequency": center_hz})
    stem = f"iq/{name.replace(' ', '-')}"
    run.publish(f"{stem}.sigmf-meta", metadata.dumps().encode())
    path = run.path / f"{stem}.sigmf-data"
    try:
        file = path.open("wb", buffering=0)
    except OSError as error:
        raise write_failure(path, error) from error
    with file:
        yield IqWriter(file, path)
        os.fsync(file.fileno())


class Recording:
    """A SigMF recording of complex samples, from this or any other program.

    Attributes:
        center_hz, signal_hz, symbol_rate_hz: None where the metadata does not say.
    """

    def __init__(self, path: Path) -> None:
        from sigmf import SigMFFile
        from sigmf.error import SigMFError

        self.path = path
        if path.suffix not in (".sigmf-meta", ".sigmf-data"):
            raise InputError(f"{path}: is not a SigMF recording. Name a .sigmf-meta file.")
        data = path.with_suffix(".sigmf-data")
        try:
            metadata = json.loads(path.with_suffix(".sigmf-meta").read_bytes())
            fields, captures = dict(metadata["global"]), metadata.get("captures") or [{}]
            centres = {self._number(capture, "core:frequency") for capture in captures} - {None}
            if not str(fields["core:datatype"]).startswith("c"):
                raise InputError(f"{path}: holds real samples. Record I and Q, as in cf32_le.")
            if fields.get("core:num_channels", 1) != 1 or len(centres) > 1:
                raise InputError(f"{path}: has several channels or tunings. Record just one.")
            if not data.stat().st_size:
                raise InputError(f"{data}: is empty. Record again.")
            with warnings.catch_warnings(action="ignore"):  # of a last sample that was cut short
                self._file = SigMFFile(metadata, data_file=data, skip_checksum=True)
        except InputError:
            raise
        except OSError as error:
            raise InputError(
                f"{error.filename or path}: cannot be read ({error.strerror}). A recording is a "
                ".sigmf-meta file and the .sigmf-data file beside it."
            ) from None
        except (SigMFError, ValueError, KeyError, TypeError, AttributeError, RecursionError) as bad:
            cause = f"it has no {bad}" if isinstance(bad, KeyError) else bad
            raise InputError(f"{path}: is not valid SigMF ({cause}). Record again.") from None
        rate_hz = self._number(fields, "core:sample_rate")
        if not rate_hz:
            raise InputError(f"{path}: has no core:sample_rate. Add it under 'global'.")
        self.sample_rate_hz, self.center_hz = rate_hz, next(iter(centres), None)
        self.signal_hz = self._number(fields, SIGNAL_FREQUENCY_KEY)
        self.symbol_rate_hz = self._number(fields, SYMBOL_RATE_KEY)
        self.simulated = bool(fields.get(_SIMULATED_KEY))
        self.samples = int(self._file.sample_count)

    def blocks(self) -> Iterator[Complex]:
        for first in range(0, self.samples, _BLOCK_SAMPLES):
            yield self._file.read_samples(first, min(_BLOCK_SAMPLES, self.samples - first))

    def _number(self, fields: Mapping[str, Any], key: str) -> float | None:
        value = fields.get(key)
        if value is None:
            return None
        if (
            isinstance(value, bool)
            or not isinstance(value, int | float)
            or not 0 <= value < math.inf
        ):
            raise InputError(f"{self.path}: {key} is {value!r:.40}. Give a number of hertz.")
        return float(value)
