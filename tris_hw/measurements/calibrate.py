"""`calibrate` measures the channel from every unit to each place of the scene."""

import math
from collections import defaultdict
from dataclasses import astuple, dataclass
from functools import partial

import numpy as np

from tris_hw.analysis.calibration import calibration_warnings, error_radii, unit_error_statistics
from tris_hw.analysis.sounding import CodeReading, SoundingFit
from tris_hw.bench.bench import Bench
from tris_hw.bench.reader_choice import reader_type
from tris_hw.bench.readers import PhaseReader
from tris_hw.bench.sounding import CODES_LOST, sound
from tris_hw.config.lab import Config
from tris_hw.dsp.diagnosis import diagnose
from tris_hw.dsp.spectrum import Capture
from tris_hw.errors import TrisError
from tris_hw.measurements.base import Measurement, require_reachable, visit
from tris_hw.planning.channels import Channels
from tris_hw.planning.sounding_codes import sounding_codes
from tris_hw.results.calibration import Calibration, PlaceRadius
from tris_hw.runs.files import columns_csv
from tris_hw.runs.folder import RunRecord
from tris_hw.runs.iq import publish_iq
from tris_hw.runs.journal import Entry
from tris_hw.runs.recorder import Recorder


@dataclass(frozen=True, eq=False)
class CodeEntry(CodeReading, Entry):
    kind = "code frame"

    place: str


class Calibrate(Measurement[PhaseReader, Calibration]):
    result, needs = Calibration, PhaseReader

    def __init__(self, config: Config) -> None:
        self._setup = config.setup
        self._power_uncertainty = config.settings.bench.receiver.power_uncertainty
        self._codes = sounding_codes(config.setup, real_time=reader_type(config).real_time)

    def acquire(self, bench: Bench[PhaseReader], run: Recorder) -> None:
        codes, places = self._codes, self._setup.scene.places
        left = require_reachable(bench, places) - sum(map(run.is_finished, places))
        bench.reader.expect(
            [c.frame for at in range(2) for c in codes.frames(at)], left, "at least"
        )
        with bench.transmitting(codes.first_frame, self._setup.horn.max_power_w):
            for name, _ in visit(bench, run, "Calibrating", places):
                fit = sound(bench, codes, on_capture=partial(_keep_first_set, run, name))
                if fit.sounding():
                    run.record(*(CodeEntry(**vars(each), place=name) for each in fit.readings))
                else:
                    run.warn(f"{name} was not calibrated: {CODES_LOST}")
        bench.rest()

    def analyse(self, record: RunRecord) -> Calibration:
        setup, absolute = self._setup, record.manifest["absolute_power"]
        readings = defaultdict(list)
        for entry in CodeEntry.among(record.journal):
            readings[entry.place].append(entry)
        signal_hz = setup.modulation.frequency_hz
        soundings = {
            name: sounding
            for name in setup.scene.places
            if name in readings
            and (sounding := SoundingFit(self._codes, readings[name]).sounding(signal_hz))
        }
        if not soundings:
            raise TrisError(f"no place could be calibrated: {CODES_LOST}")
        places = [setup.scene.places[name] for name in soundings]
        found = diagnose(
            np.array([sounding.transfers for sounding in soundings.values()]),
            np.array([sounding.variances for sounding in soundings.values()]),
            Channels(setup).transfers(places),
            absolute,
        )
        radii = error_radii(found, self._power_uncertainty)
        shares = radii / np.linalg.norm(found.transfers, axis=1)
        arrays = {
            "places": [astuple(place) for place in places],
            "transfers": found.transfers,
            "radii": radii,
            "unit_errors": found.unit_errors,
            "stuck_units": np.flatnonzero(found.stuck),
            "miswired_units": np.flatnonzero(found.miswired),
            "faint_units": np.flatnonzero(found.faint),
        }
        return Calibration(
            run=record.with_arrays(calibration=arrays),
            simulated=record.manifest["simulated"],
            absolute_power=absolute,
            place_radii=[
                PlaceRadius(name, float(radius), float(share), len(readings[name]))
                for name, radius, share in zip(soundings, radii, shares, strict=True)
            ],
            error_elsewhere=math.hypot(found.misfit, float(shares.max())),
            **unit_error_statistics(found),
            stuck=np.flatnonzero(found.stuck).tolist(),
            miswired=np.flatnonzero(found.miswired).tolist(),
            warnings=record.warnings + calibration_warnings(self._codes, found, absolute),
        )

    def files(self, result: Calibration) -> dict[str, bytes]:
        return {"units.csv": columns_csv(result.columns())}


def _keep_first_set(
    run: Recorder, place: str, number: int, reading: CodeReading, capture: Capture
) -> None:
    if reading.code_set == 0:  # a capture is 4 MB or more
        publish_iq(run.folder, f"{place} frame {number}", capture)
