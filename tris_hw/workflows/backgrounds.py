"""Loads the empty room's background from its run folder, if it still fits the config."""

from pathlib import Path

from tris_hw.config.lab import Config
from tris_hw.dsp.background import Background
from tris_hw.errors import InputError
from tris_hw.measurements.sense import BACKGROUND_VERSION, StoredBackground, background_conditions
from tris_hw.planning.sounding_codes import echo_codes
from tris_hw.results.sensing import Sensing
from tris_hw.runs.layouts import BACKGROUND_CONDITIONS, validate_run
from tris_hw.runs.manifest import check_fit, made_for, remedy
from tris_hw.runs.validation import COUNT, validate
from tris_hw.workflows.plans import Folder
from tris_hw.workflows.stored import open_stored


def load_background(source: Sensing | Folder, config: Config) -> StoredBackground:
    """Read a background. Echoes are far weaker than it, so any change of the set-up is refused."""
    folder = source.run_dir if isinstance(source, Sensing) else Path(source)
    run = open_stored(folder, Sensing.command, "background")
    if (arrays := run.arrays("background")) is None:
        raise InputError(f"{folder}: holds no background. {remedy('background')}")
    validate(folder / "background.npz", arrays, {"format_version": COUNT}, {})
    if arrays["format_version"] > BACKGROUND_VERSION:
        raise InputError(f"{folder}: is a background of a later release. Upgrade tris-hw.")
    validate_run(run.record(), run.result())
    validate(folder / "manifest.json", run.manifest, BACKGROUND_CONDITIONS, {})
    codes, frame = "the switching codes", echo_codes(config.setup).first_frame
    then = run.manifest["recorded_with"] | {
        codes: [arrays["code_slot_rate_hz"], arrays["code_states"]]
    }
    now = background_conditions(config) | {codes: [frame.slot_rate_hz, frame.indices]}
    check_fit(folder, "background", made_for(run.manifest), config.setup, strict=(then, now))
    background = Background(arrays["transfer"], arrays["variance"], arrays["noise_s"])
    return StoredBackground(background, folder.resolve(), run.manifest["simulated"])
