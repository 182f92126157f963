"""Finding the controller that the conformance suite is to check, and holding it meanwhile."""

from tris_hw.bench.devices import open_backend
from tris_hw.config.lab import Config
from tris_hw.controllers.conformance import Conformance, run_checks
from tris_hw.controllers.ports import canonical_port
from tris_hw.locks import exclusive
from tris_hw.model.board import FirmwareMap
from tris_hw.model.progress import Progress


def check_port(port: str, board: FirmwareMap, baud: int | None, progress: Progress) -> Conformance:
    with exclusive(canonical_port(port)):
        return run_checks(port, board, baud=baud, progress=progress)


def check_lab(config: Config, baud: int | None, progress: Progress) -> Conformance:
    """The controller of the config's bench, real or simulated. `baud` overrides the config's."""
    link = config.lab.bench.controller
    if link and baud is None:
        baud = link.baud
    if config.on_hardware:
        assert link is not None
        return check_port(link.port, config.board, baud, progress)
    with open_backend(config) as backend:
        return run_checks(backend.controller_url, config.board, baud=baud, progress=progress)
