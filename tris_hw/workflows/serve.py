"""The simulated bench on loopback, with a config that reaches it as if it were hardware."""

import io
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

from tris_hw.bench.devices import open_backend
from tris_hw.config.lab import Config
from tris_hw.config.maps import built_in_maps
from tris_hw.errors import InputError
from tris_hw.locks import exclusive
from tris_hw.model.decibels import to_dbm
from tris_hw.runs.files import write_atomically

_MARK = b"# Written by 'tris-hw sim serve', and good only while it runs. The bench is simulated.\n"


@contextmanager
def served(config: Config, path: Path, **instruments: Any) -> Iterator[Any]:
    """Gives the running simulator. Its config is at `path` until the block ends."""
    if path.exists() and not (path.is_file() and path.read_bytes().startswith(_MARK)):
        raise InputError(f"{path}: exists already, and is never overwritten. Name another folder.")
    with exclusive(str(path.resolve())), open_backend(config, "sim") as simulator:
        bench = _bench_section(config, simulator, simulator.serve(**instruments), instruments)
        write_atomically(path, _MARK + _yaml(config, bench))
        try:
            yield simulator
        finally:
            path.unlink(missing_ok=True)


def _bench_section(
    config: Config, simulator: Any, at: Any, instruments: dict[str, Any]
) -> dict[str, Any]:
    own = config.document.data["bench"]
    bench: dict[str, Any] = {"backend": "hardware", "seed": config.lab.bench.seed}
    bench["controller"] = (own.get("controller") or {}) | {"port": simulator.controller_url}
    bench["receiver"] = (
        {"resource": at.analyser}
        if at.analyser
        else {"uri": at.pluto_uri, "power_offset": f"{at.power_offset_db:.3f} dB"}
    )
    bench["feed"] = (
        {"resource": at.generator}
        if at.generator
        else {"uri": at.pluto_uri, "full_scale_power": f"{to_dbm(at.tx_full_scale_w):g} dBm"}
    )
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
        azimuth = f"{config.lab.probe_place.azimuth_rad!r} rad"
        bench["probe"].setdefault("azimuth", azimuth)
    return bench


def _yaml(config: Config, bench: dict[str, Any]) -> bytes:
    name = config.lab.surface.map
    if name not in built_in_maps():
        name = str(config.document.beside(name).resolve())
    yaml, text = YAML(typ="safe", pure=True), io.BytesIO()
    yaml.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
    yaml.default_flow_style = False
    data = config.document.data | {"surface": {"map": name}, "bench": bench}
    if pattern := config.lab.feed.pattern:
        data["feed"] = data["feed"] | {"pattern": str(config.document.beside(pattern).resolve())}
    yaml.dump(json.loads(json.dumps(data)), text)  # as plain numbers, which it can write
    return text.getvalue()
