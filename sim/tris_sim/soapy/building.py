"""Build the simulator's SoapySDR module, once for each version of its source."""

import hashlib
import os
import subprocess
import tempfile
from pathlib import Path

from tris_hw.errors import InputError

_SOURCE = Path(__file__).with_name("module.cpp")
_VARIABLE = "SOAPY_SDR_PLUGIN_PATH"


def install_module() -> Path:
    """Let SoapySDR find the module, in this process and its children, and return its folder.

    SoapySDR looks for modules only once, so call this before a process opens its first radio.
    """
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "tris-hw"
    folder = cache / f"soapy-{hashlib.sha256(_SOURCE.read_bytes()).hexdigest()[:16]}"
    if not (folder / "tris_sim.so").exists():
        _build(folder / "tris_sim.so")
    known = [path for path in os.environ.get(_VARIABLE, "").split(os.pathsep) if path]
    os.environ[_VARIABLE] = os.pathsep.join(dict.fromkeys([str(folder), *known]))
    return folder


def _build(module: Path) -> None:
    try:
        module.parent.mkdir(parents=True, exist_ok=True)
        # Beside its folder and then renamed, so that no other process loads half of it.
        with tempfile.TemporaryDirectory(dir=module.parent.parent) as scratch:
            built = Path(scratch, module.name)
            command = ["g++", "-std=c++17", "-O1", "-shared", "-fPIC", str(_SOURCE), "-lSoapySDR"]
            subprocess.run([*command, "-o", built], capture_output=True, timeout=300, check=True)
            built.replace(module)
    except (OSError, subprocess.SubprocessError) as error:
        cause = (getattr(error, "stderr", None) or str(error).encode()).decode(errors="replace")
        raise InputError(
            f"the simulator's SoapySDR module cannot be built ({cause.splitlines()[0]}). It needs "
            "Linux, g++ and SoapySDR 0.8: apt install --no-install-recommends g++ libsoapysdr-dev."
        ) from error
