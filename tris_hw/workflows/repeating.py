"""Works out the config and the options with which a stored run is repeated."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tris_hw.config.document import MAX_VALUES, Document
from tris_hw.config.lab import load_config
from tris_hw.config.maps import built_in_maps
from tris_hw.config.yaml_tree import YamlFault, parse_yaml
from tris_hw.config.yaml_writer import plain_values
from tris_hw.errors import InputError
from tris_hw.runs.folder import RunRecord
from tris_hw.runs.inputs import config_files, kept_copy
from tris_hw.runs.manifest import check_fit, made_for
from tris_hw.runs.validation import damaged
from tris_hw.workflows.resuming import recorded_flags


def write_config(
    run: RunRecord, present: Path, named: bool, overrides: Mapping[str, object], to: Path
) -> None:
    """Write the run's own settings, with the bench and the power limit that apply now.

    Args:
        present: the lab's config, which a simulated run needs only if the user has `named` it.
    """
    try:
        data = plain_values(parse_yaml(run.manifest["config_text"], MAX_VALUES).data)
    except YamlFault as fault:
        raise damaged(run.path / "manifest.json", f"config_text: {fault}") from None
    copies = {
        key: str(kept_copy(run.path, run.manifest, path).resolve())
        for key, path in config_files(run.manifest).items()
    }
    stored = Document.from_mapping(data, copies).data
    # Judged by the text that is about to be used, which the rest of the manifest need not match.
    on_bench = named or str(stored.get("bench", {}).get("backend")).lower() != "sim"
    if on_bench:
        stored = Document.from_mapping(stored, _bench_of(present, run)).data
    to.write_text(Document.from_mapping(stored, overrides).text, encoding="utf-8")
    if on_bench and not overrides:
        check_fit(run.path, "run", made_for(run.manifest), load_config(to).setup)


def _bench_of(present: Path, run: RunRecord) -> dict[str, object]:
    """Give the present config's devices, surface and power limit, as overrides."""
    if not present.exists():
        raise InputError(
            f"{present}: no such file. The devices and the power limit for repeating {run.path} "
            "come from your own config, and never from the folder. Name it with --config."
        )
    config = load_config(present)
    document, name = config.document, config.settings.surface.map
    return {
        "bench": document.data["bench"],
        "feed.max_power": f"{config.settings.feed.max_power_w!r} W",
        "surface.map": name if name in built_in_maps() else str(document.beside(name).resolve()),
    }


def recorded_options(run: RunRecord) -> dict[str, Any]:
    """Give a run's options by their names. A run from Python has only its flags to tell them."""
    manifest = run.manifest
    used = {k: manifest[k]["run_dir"] for k in ("calibration", "background") if k in manifest}
    if "request" in manifest:
        options = dict(manifest["request"].get("options", {}))
        if options.get("check"):  # which may have chosen the newest calibration by itself
            options |= used
        # A folder neither leaves a feed on, nor chooses which computer is connected to.
        return options | {"hold_feed": None, "scheduler": None}
    flags = recorded_flags(run) | {"dry_run": manifest.get("dry_run"), "design": None}
    options = {flag.replace("-", "_"): value for flag, value in flags.items() if value is not None}
    options = {name: value for name, value in options.items() if value != []}
    options |= dict.fromkeys(manifest["command"].split(" --")[1:], True)
    options |= {"power": f"{options['power']!r} W"} if "power" in options else {}
    options |= {"empty": True} if "background" in run.arrays and not used.get("background") else {}
    origin = str(run.arrays.get("plan", {}).get("origin", "optimiser"))
    improved_here = origin != "given beams" and (flags.get("refine") or flags.get("search"))
    calibration = used.get("calibration")
    lost = calibration and not kept_copy(run.path, manifest, calibration).exists()
    if "plan" in run.arrays and (lost or (origin != "optimiser" and not improved_here)):
        return options | used | {"design": run.path, "calibration": None}  # the plan holds its own
    return options | used
