"""The simulated bench on loopback, with a config that reaches it as if it were hardware."""

import io
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import astuple
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

from tris_hw.bench.backend import Simulator
from tris_hw.bench.devices import open_backend
from tris_hw.config.lab import Config
from tris_hw.config.maps import built_in_maps
from tris_hw.errors import InputError
from tris_hw.locks import exclusive
from tris_hw.model.decibels import to_dbm
from tris_hw.runs.files import write_atomically

_MARK = b"# Written by 'tris-hw sim serve', and good only while it runs. The bench is simulated.\n"
_SWEEP_KEYS = ("bandwidth", "averages", "points", "span", "gate", "settling")


@contextmanager
def served(config: Config, path: Path, **instruments: Any) -> Iterator[Any]:
    """Gives the running simulator. Its config is at `path` until the block ends."""
    if path.exists() and not (path.is_file() and path.read_bytes().startswith(_MARK)):
        raise InputError(f"{path}: exists already, and is never overwritten. Name another folder.")
    if config.uses_vna:
        vendors = {"vna": config.vna.vendor} | instruments.get("vendors", {})
        instruments |= {"feed": "vna", "receiver": "vna", "vendors": vendors}
    if converters := config.settings.bench.converters:
        instruments["converters"] = {role: astuple(each) for role, each in converters.items()}
    with exclusive(str(path.resolve())), open_backend(config, "sim") as simulator:
        assert isinstance(simulator, Simulator)
        simulator.set_up_echoes(True)
        bench = _bench_section(config, simulator, simulator.serve(**instruments), instruments)
        write_atomically(path, _MARK + _yaml(config, bench))
        try:
            yield simulator
        finally:
            path.unlink(missing_ok=True)


def _bench_section(
    config: Config, simulator: Simulator, at: Any, instruments: dict[str, Any]
) -> dict[str, Any]:
    own = config.document.data["bench"]
    bench: dict[str, Any] = {"backend": "hardware", "seed": config.settings.bench.seed}
    bench["controller"] = (own.get("controller") or {}) | {"port": simulator.controller_url}
    bench |= _radios(at)
    for role in config.settings.bench.converters:
        bench[role]["converter"] = own[role]["converter"]
    if at.vna:
        vendor = instruments.get("vendors", {}).get("vna", "generic")
        sweep = {key: value for key, value in (own.get("vna") or {}).items() if key in _SWEEP_KEYS}
        bench["vna"] = {"resource": at.vna, "vendor": vendor} | sweep
    if at.turntable:
        bench["turntable"] = {
            "resource": at.turntable,
            "vendor": instruments.get("turntable", "ets"),
        }
    if at.supply:
        bench["supply"] = {"resource": at.supply}
    # No hand can move the simulated probe, so a prompt would have places measured in name only.
    bench["probe"] = (own.get("probe") or {}) | {"prompt": False}
    if not at.turntable:
        azimuth = f"{config.settings.probe_place.azimuth_rad!r} rad"
        bench["probe"].setdefault("azimuth", azimuth)
    return bench


def _radios(at: Any) -> dict[str, dict[str, Any]]:
    offset = {"power_offset": f"{at.power_offset_db:.3f} dB"}
    if at.vna:
        return {"receiver": offset, "feed": {"path_gain": f"{at.path_gain_db:g} dB"}}
    full_scale = {"full_scale_power": f"{to_dbm(at.tx_full_scale_w):g} dBm"}
    receiver, feed = (at.soapy.get(role, {"uri": at.pluto_uri}) for role in ("receiver", "feed"))
    return {
        "receiver": {"resource": at.analyser} if at.analyser else receiver | offset,
        "feed": {"resource": at.generator} if at.generator else feed | full_scale,
    }


def _yaml(config: Config, bench: dict[str, Any]) -> bytes:
    name = config.settings.surface.map
    if name not in built_in_maps():
        name = str(config.document.beside(name).resolve())
    yaml, text = YAML(typ="safe", pure=True), io.BytesIO()
    yaml.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
    yaml.default_flow_style = False
    data = config.document.data | {"surface": {"map": name}, "bench": bench}
    if pattern := config.settings.feed.pattern:
        data["feed"] = data["feed"] | {"pattern": str(config.document.beside(pattern).resolve())}
    yaml.dump(json.loads(json.dumps(data)), text)  # as plain numbers, which it can write
    return text.getvalue()
