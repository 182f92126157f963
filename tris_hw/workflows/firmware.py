"""Finding the controller that the conformance suite is to check, and holding it meanwhile."""

from contextlib import ExitStack, closing
from dataclasses import replace

from tris_hw.bench.devices import lock_devices, open_backend
from tris_hw.config.drivers import open_feed
from tris_hw.config.lab import Config
from tris_hw.controllers.conformance import Conformance, run_checks
from tris_hw.controllers.ports import canonical_port
from tris_hw.errors import TrisError
from tris_hw.locks import exclusive
from tris_hw.model.board import FirmwareMap
from tris_hw.model.progress import Progress


def check_port(port: str, board: FirmwareMap, baud: int | None, progress: Progress) -> Conformance:
    with exclusive(canonical_port(port)):
        return run_checks(port, board, baud=baud, progress=progress)


def check_lab(config: Config, baud: int | None, progress: Progress) -> Conformance:
    """Check the controller of the config's bench, real or simulated, once the feed is off.

    `baud` overrides the config's.
    """
    link = config.settings.bench.controller
    if link and baud is None:
        baud = link.baud
    if not config.on_hardware:
        with open_backend(config) as backend:
            backend.feed.off()
            return run_checks(backend.controller_url, config.board, baud=baud, progress=progress)
    assert link is not None
    with ExitStack() as cleanup:
        lock_devices(config, cleanup)
        warnings = _switch_feed_off(config)
        outcome = run_checks(link.port, config.board, baud=baud, progress=progress)
    return replace(outcome, warnings=warnings)


def _switch_feed_off(config: Config) -> list[str]:
    """Gives a warning if there is no feed to reach: a controller may be checked on its own."""
    try:
        feed = open_feed(config.settings.bench)
    except TrisError as error:
        return [f"The feed was not switched off, since it could not be reached: {error}"]
    try:
        with closing(feed):
            feed.off()
    except TrisError as error:
        error.add_note("The feed may still be on, so no check was run. Switch it off by hand.")
        raise
    return []
