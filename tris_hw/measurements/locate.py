"""`locate` finds where the probe stands, from one sounding."""

from dataclasses import asdict, dataclass

from tris_hw.analysis.directions import direction_warnings
from tris_hw.bench.bench import Bench
from tris_hw.bench.iq_reader import IqReader
from tris_hw.bench.sounding import CODES_LOST, sound
from tris_hw.config.lab import Config
from tris_hw.errors import TrisError
from tris_hw.measurements.sense import DirectionFinding, angle_map
from tris_hw.model.arrays import Complex, Real
from tris_hw.planning.channels import Channels
from tris_hw.planning.sensing import UNIT_ERROR_RMS, find_probe
from tris_hw.planning.sounding_codes import sounding_codes
from tris_hw.results.sensing import Direction, Location, config_line
from tris_hw.runs.folder import RunRecord
from tris_hw.runs.journal import Entry
from tris_hw.runs.recorder import Recorder


@dataclass(frozen=True, eq=False)
class SoundingEntry(Entry):
    """The (N,) transfer through each unit to the probe, and its variance."""

    kind = "sounding"

    transfer: Complex
    variance: Real


class Locate(DirectionFinding[Location]):
    result = Location

    def __init__(self, config: Config, channels: Channels) -> None:
        super().__init__(config, channels, None)
        self._codes = sounding_codes(config.setup)

    def acquire(self, bench: Bench[IqReader], run: Recorder) -> None:
        setup = self._config.setup
        for _ in run.pending("Sounding", {"sounding": None}):
            if not self._config.on_hardware:  # a real probe stays wherever it was put
                bench.go_to(setup.probe)
            with bench.transmitting(self._codes.first_frame, setup.horn.max_power_w):
                sounding = sound(bench, self._codes).sounding()
            if sounding is None:
                raise TrisError(CODES_LOST)
            run.record(SoundingEntry(*sounding.merged()))
        bench.rest()

    def analyse(self, record: RunRecord) -> Location:
        (sounding,), channels = SoundingEntry.among(record.journal), self._channels
        paths = find_probe(self._at_carrier, sounding.transfer, sounding.variance)
        if paths is None:
            raise TrisError(
                "the units are heard, but their phases point in no direction. Check the map's "
                "wiring, and give a calibration with --calibration."
            )
        found, *others = paths.found
        warnings = direction_warnings(channels)
        if channels.measured is None and paths.misfit > 2 * UNIT_ERROR_RMS:
            warnings.append(
                f"{paths.misfit:.0%} of the sounding does not fit the model, so the horn may be "
                "off its place, and the uncertainties are widened. Calibrate."
            )
        if others and others[0].snr > found.snr / 4:
            warnings.append(
                f"A second path, from azimuth {Direction.of(others[0]).azimuth_deg:z.0f} deg, is "
                "within 6 dB of this one. Either may be a reflection: clear the line of sight."
            )
        direction = Direction.of(found)
        return Location(
            run=record.with_arrays(angle_map=angle_map(paths.angles_deg, paths.snr_map)),
            simulated=record.manifest["simulated"],
            **asdict(direction),
            misfit=paths.misfit,
            config_line=config_line(direction),
            warnings=warnings,
        )
