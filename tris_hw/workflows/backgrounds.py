"""A background in its run folder, and whether it still serves the present config and bench."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tris_hw.bench.bench import Bench
from tris_hw.bench.echoes import echo_codes
from tris_hw.config.lab import Config
from tris_hw.dsp.background import Background
from tris_hw.errors import InputError
from tris_hw.planning.channels import Channels
from tris_hw.results.sensing import Sensing
from tris_hw.runs.folder import RunFolder
from tris_hw.runs.manifest import changed_optics, mismatch, recorded_optics
from tris_hw.tma.codes import Codes
from tris_hw.tma.frame import Frame
from tris_hw.workflows.plans import Folder

FORMAT_VERSION = 1

_AGAIN = "Run 'tris-hw sense --empty' with this config."


@dataclass(frozen=True, eq=False)
class StoredBackground:
    background: Background
    folder: Path
    simulated: bool

    @property
    def facts(self) -> dict[str, Any]:
        """For the manifest of a run that uses it."""
        return {"background": {"run_dir": self.folder, "simulated": self.simulated}}

    def require_bench(self, bench: Bench) -> None:
        if bench.simulated != self.simulated:
            kinds = ("a real bench", "the simulator")
            raise InputError(
                f"{self.folder}: is a background of {kinds[self.simulated]}, but this is "
                f"{kinds[bench.simulated]}. {_AGAIN}"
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
    """An echo is a hundredth of the background's size, so any change of the set-up is refused."""
    folder = source.run_dir if isinstance(source, Sensing) else Path(source)
    run, setup = RunFolder(folder), config.setup
    manifest, arrays = run.manifest, run.arrays("background")
    if arrays is None or manifest["status"] != "done":
        raise InputError(f"{folder}: holds no finished background. {_AGAIN}")
    try:
        if arrays["format_version"] != FORMAT_VERSION:
            raise InputError(f"{folder}: is a background of a later release. Upgrade tris-hw.")
        if other := mismatch(setup, manifest["config"]["carrier_hz"], manifest["map"]):
            raise InputError(f"{folder}: is a background for {other}. {_AGAIN}")
        then = manifest["recorded_with"]
        changed = changed_optics(setup, recorded_optics(manifest))
        changed += [key for key, now in _conditions(config).items() if then.get(key, now) != now]
        codes = Frame(arrays["code_states"], float(arrays["code_slot_rate_hz"]))
        background = Background(arrays["transfer"], arrays["variance"], arrays["noise_s"])
    except KeyError as error:
        raise InputError(f"{folder}: its files lack {error}. Restore them from a copy.") from None
    if not changed and not _same(codes, echo_codes(Channels(setup)).first_frame):
        changed = ["the codes that the surface plays"]
    if changed:
        raise InputError(
            f"{folder}: since this background, there is a change in {' and '.join(changed)}. "
            + _AGAIN
        )
    return StoredBackground(background, folder.resolve(), manifest["simulated"])


def _conditions(config: Config) -> dict[str, Any]:
    """By config key, what else decides a background."""
    setup, bench = config.setup, config.settings.bench
    conditions = {
        "bench.probe": setup.probe.xyz_m.round(5).tolist(),
        "feed.max_power": float(f"{setup.horn.max_power_w:.6g}"),
        "modulation.frequency": setup.modulation.frequency_hz,
    }
    room = {"bench.seed": bench.seed, "bench.impairments": bench.impairments}
    offset = {"bench.receiver.power_offset": bench.receiver.power_offset}
    return {**conditions, **(offset if config.on_hardware else room)}


def _same(one: Frame, other: Frame) -> bool:
    return one.slot_rate_hz == other.slot_rate_hz and np.array_equal(one.indices, other.indices)
