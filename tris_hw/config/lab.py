"""Loading lab.yaml with its map, and the checks that span several keys."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from tris_hw.config.bench_schema import BenchSection, Instrument
from tris_hw.config.document import Document, suggest
from tris_hw.config.lab_schema import LabFile
from tris_hw.config.maps import load_map
from tris_hw.config.plugins import load_plugin, plugin_names
from tris_hw.controllers.base import Capabilities, ControllerDriver
from tris_hw.errors import InputError
from tris_hw.instruments import dialects
from tris_hw.model.board import FirmwareMap
from tris_hw.model.scene import illumination


@dataclass(frozen=True)
class Config:
    lab: LabFile
    board: FirmwareMap
    document: Document

    @property
    def driver(self) -> ControllerDriver:
        driver: ControllerDriver = load_plugin("controller", self.board.controller)
        return driver

    @property
    def capabilities(self) -> Capabilities:
        return self.driver.declared(self.board)

    @property
    def on_hardware(self) -> bool:
        return self.lab.bench.backend == "hardware"

    @contextmanager
    def blame(self, *location: str) -> Iterator[None]:
        """Put file, line and key before an `InputError` raised inside."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.document.where(location)}: {error}") from None


def load_config(path: str | PathLike[str]) -> Config:
    """Raises one `InputError` that lists every fault."""
    if not Path(path).exists():
        raise InputError(f"{path}: no such file. Check the path, or write one with 'tris-hw init'.")
    document = Document(Path(path))
    lab = document.parse(LabFile)
    board = _load_board(document)
    if lab:
        _check_scene(document, lab)
        _check_bench(document, lab.bench)
    if lab and board:
        _check_fit(Config(lab, board, document))
    document.finish()
    assert lab is not None
    assert board is not None
    return Config(lab, board, document)


@contextmanager
def _noting(document: Document, *location: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        for message in str(error).split("\n"):
            document.fault(location, message)


def _load_board(document: Document) -> FirmwareMap | None:
    """From the raw data, so that the map's faults are told along with the config's."""
    surface = document.data.get("surface")
    name = surface.get("map") if isinstance(surface, dict) else None
    if isinstance(name, bool) or not isinstance(name, str | int | float):
        return None
    name = str(name).strip()
    if not name or not name.isprintable():
        return None
    with _noting(document, "surface", "map"):
        board = load_map(name, document.beside(name))
        load_plugin("controller", board.controller)
        return board
    return None


def _check_scene(document: Document, lab: LabFile) -> None:
    if not lab.places:
        document.fault(("scene",), "has no users and no target. Add the places to serve.")
    if lab.requirements.min_target_gain_w and not lab.scene.target:
        document.fault(
            ("requirements", "min_target_gain"), "needs a target. Add scene.target, or drop this."
        )


def _check_fit(config: Config) -> None:
    """Whether this board can do what the config asks."""
    lab, board, document = config.lab, config.board, config.document
    with _noting(document, "carrier"):
        values = board.transmissions(lab.carrier_hz)
        if max(abs(values - values[0])) < 1e-3:
            raise InputError("the map's states are all alike here. Check their transmissions.")
    with _noting(document, "feed", "distance"):
        illumination(board, lab.carrier_hz, lab.feed.place, lab.feed.gain)
    if config.capabilities.modulates or "modulation" in lab.model_fields_set:
        with _noting(document, "modulation"):
            config.capabilities.require(lab.modulation.slots, lab.modulation.slot_rate_hz)
            if 4 * lab.modulation.dwell_slots(board.min_dwell_s) > lab.modulation.slots:
                raise InputError(
                    f"a unit must dwell {board.min_dwell_s * 1e6:g} us in a state, which is over "
                    "a quarter of the period. Lower the modulation frequency."
                )
    if not config.capabilities.modulates and len(lab.places) > 1:
        document.fault(
            ("scene",),
            f"has {len(lab.places)} places to serve, but {board.name} holds one static pattern, "
            "and several streams need switching in time (TMA). Keep one user, or the target.",
        )
    if config.capabilities.modulates and lab.scene.target and not lab.scene.users:
        document.fault(("scene", "users"), "is empty, so there is no rate to maximise. Add a user.")


def _check_bench(document: Document, bench: BenchSection) -> None:
    backends = ["hardware", *plugin_names("backend")]
    if bench.backend not in backends:
        document.fault(("bench", "backend"), f"is not known. {suggest(bench.backend, backends)}")
    instruments: dict[tuple[str, str], Instrument | None] = {
        ("receiver", "analyser"): bench.receiver if bench.receiver.resource else None,
        ("feed", "generator"): bench.feed if bench.feed.resource else None,
        ("turntable", "turntable"): bench.turntable,
        ("supply", "supply"): bench.supply,
    }
    for (key, kind), instrument in instruments.items():
        if instrument:
            with _noting(document, "bench", key):
                dialects.resolve(kind, instrument.vendor, instrument.commands)
    if bench.receiver.driver:
        with _noting(document, "bench", "receiver", "driver"):
            load_plugin("receiver", bench.receiver.driver)
    if bench.backend == "hardware":
        _check_addresses(document, bench)


def _check_addresses(document: Document, bench: BenchSection) -> None:
    if not bench.controller:
        document.fault(("bench", "controller"), "is missing. Add it, as {port: /dev/ttyUSB1}.")
    receiver, feed = bench.receiver, bench.feed
    if not (receiver.uri or receiver.resource):
        document.fault(
            ("bench", "receiver"),
            "has no address. Give a Pluto's 'uri' or an analyser's 'resource'.",
        )
    elif (receiver.resource or receiver.driver) and not (feed.uri or feed.resource):
        document.fault(
            ("bench", "feed"),
            "has no address, and this receiver cannot feed the horn. "
            "Give a Pluto's 'uri' or a generator's 'resource'.",
        )
