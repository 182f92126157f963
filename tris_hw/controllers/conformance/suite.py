"""Running the checks, so that no fault hides another and the surface ends safe."""

import contextlib
from dataclasses import dataclass, field

from tris_hw.controllers.conformance.checks import CHECKS
from tris_hw.controllers.conformance.probe import Probe
from tris_hw.controllers.link import open_link
from tris_hw.errors import DeviceError, InputError
from tris_hw.model.board import FirmwareMap
from tris_hw.model.progress import Progress


@dataclass(frozen=True)
class CheckResult:
    name: str
    passed: bool
    detail: str


@dataclass(frozen=True)
class Conformance:
    map: str
    port: str
    simulated: bool | None
    """The controller's own word; None if "hello" failed."""
    checks: list[CheckResult]
    warnings: list[str] = field(default_factory=list)

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks)


def run_checks(
    port: str, board: FirmwareMap, *, baud: int | None = None, progress: Progress = lambda *_: None
) -> Conformance:
    """Run every check, or only "hello" if that fails. A port that does not open is an error."""
    if board.controller != "tris":
        raise InputError(
            f"the map {board.name} is for the controller {board.controller!r}, which has a "
            "protocol of its own. Choose a map for the controller 'tris'."
        )
    with contextlib.closing(open_link(port, board, baud)) as link:
        try:
            probe = Probe(link, board)
        except DeviceError as error:
            return Conformance(board.name, port, None, [CheckResult("hello", False, str(error))])
        results = [CheckResult("hello", True, probe.identity)]
        try:
            for done, name in enumerate(CHECKS):
                progress(name, done, len(CHECKS))
                results.append(_run(name, probe))
        except BaseException as error:
            try:
                probe.clear()
            except DeviceError as fault:
                error.add_note(f"The surface may still be switching: cut its power ({fault})")
            raise
    return Conformance(board.name, port, probe.hello.simulated, results)


def _run(name: str, probe: Probe) -> CheckResult:
    try:
        probe.clear()
        return CheckResult(name, True, CHECKS[name](probe))
    except DeviceError as error:
        return CheckResult(name, False, str(error))
