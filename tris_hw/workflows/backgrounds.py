"""Stores the empty room's background in a run folder, and loads it if it still fits the config."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from tris_hw.bench.bench import Bench
from tris_hw.bench.echoes import echo_codes
from tris_hw.config.lab import Config
from tris_hw.dsp.background import Background
from tris_hw.errors import InputError
from tris_hw.planning.channels import Channels
from tris_hw.results.sensing import Sensing
from tris_hw.runs.folder import RunFolder
from tris_hw.runs.layouts import BACKGROUND_CONDITIONS, validate_run
from tris_hw.runs.manifest import check_fit, made_for, remedy
from tris_hw.runs.validation import COUNT, validate
from tris_hw.tma.codes import Codes
from tris_hw.workflows.plans import Folder
from tris_hw.workflows.stored import open_stored

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class StoredBackground:
    background: Background
    folder: Path
    simulated: bool

    @property
    def facts(self) -> dict[str, Any]:
        """The manifest keys of a run that uses this background."""
        return {"background": {"run_dir": self.folder, "simulated": self.simulated}}

    def require_bench(self, bench: Bench) -> None:
        if bench.simulated != self.simulated:
            kinds = ("a real bench", "the simulator")
            raise InputError(
                f"{self.folder}: is a background of {kinds[self.simulated]}, but this is "
                f"{kinds[bench.simulated]}. {remedy('background')}"
            )


def publish_background(
    run: RunFolder, background: Background, config: Config, codes: Codes
) -> None:
    frame = codes.first_frame
    played = {"code_states": frame.indices, "code_slot_rate_hz": frame.slot_rate_hz}
    run.publish_arrays(
        "background", {"format_version": FORMAT_VERSION} | asdict(background) | played
    )
    run.note(recorded_with=_conditions(config))


def load_background(source: Sensing | Folder, config: Config) -> StoredBackground:
    """Read a background. Echoes are far weaker than it, so any change of the set-up is refused."""
    folder = source.run_dir if isinstance(source, Sensing) else Path(source)
    run = open_stored(folder, Sensing.command, "background")
    if (arrays := run.arrays("background")) is None:
        raise InputError(f"{folder}: holds no background. {remedy('background')}")
    validate(folder / "background.npz", arrays, {"format_version": COUNT}, {})
    if arrays["format_version"] > FORMAT_VERSION:
        raise InputError(f"{folder}: is a background of a later release. Upgrade tris-hw.")
    validate_run(run.record(), run.result())
    validate(folder / "manifest.json", run.manifest, BACKGROUND_CONDITIONS, {})
    codes, frame = "the switching codes", echo_codes(Channels(config.setup)).first_frame
    then = run.manifest["recorded_with"] | {
        codes: [arrays["code_slot_rate_hz"], arrays["code_states"]]
    }
    now = _conditions(config) | {codes: [frame.slot_rate_hz, frame.indices]}
    check_fit(folder, "background", made_for(run.manifest), config.setup, strict=(then, now))
    background = Background(arrays["transfer"], arrays["variance"], arrays["noise_s"])
    return StoredBackground(background, folder.resolve(), run.manifest["simulated"])


def _conditions(config: Config) -> dict[str, Any]:
    """Give the settings besides the map and the optics that a background depends on."""
    setup, bench = config.setup, config.settings.bench
    conditions = {
        "bench.probe": setup.probe.xyz_m.round(5).tolist(),
        "feed.max_power": float(f"{setup.horn.max_power_w:.6g}"),
        "modulation.frequency": setup.modulation.frequency_hz,
    }
    room = {"bench.seed": bench.seed, "bench.impairments": bench.impairments}
    offset = {"bench.receiver.power_offset": bench.receiver.power_offset}
    return {**conditions, **(offset if config.on_hardware else room)}
