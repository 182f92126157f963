"""Loading lab.yaml with its map, and the checks that span several keys."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from tris_hw.config.bench_checks import check_bench
from tris_hw.config.document import Document
from tris_hw.config.lab_schema import LabFile
from tris_hw.config.maps import load_map
from tris_hw.config.plugins import load_plugin
from tris_hw.controllers.base import Capabilities, ControllerDriver
from tris_hw.errors import InputError
from tris_hw.model.board import FirmwareMap
from tris_hw.model.scene import channel, illumination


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

    def where_required(self, requirement: str) -> str:
        """File, line and key of the requirement that `Problem` knows by that name."""
        return self.document.where(("requirements", requirement.removesuffix("_w")))

    @contextmanager
    def blame(self, *location: str) -> Iterator[None]:
        """Put file, line and key before an `InputError` raised inside."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.document.where(location)}: {error}") from None


def load_config(path: str | os.PathLike[str]) -> Config:
    """Raises one `InputError` that lists every fault."""
    file = Path(os.path.expanduser(path))  # noqa: PTH111 (Path's own raises on ~old.yaml)
    if not os.path.lexists(file):
        raise InputError(f"{file}: no such file. Check the path, or write one with 'tris-hw init'.")
    document = Document(file)
    lab = document.read(LabFile)
    _check_keys(document, lab)
    check_bench(document, lab)
    config = _with_board(document, lab)
    if config:
        _check_fit(config)
    document.finish()
    assert config is not None
    return config


def _with_board(document: Document, lab: LabFile) -> Config | None:
    with document.checking("surface", "map"):
        name = lab.surface.map
        config = Config(lab, load_map(name, document.beside(name)), document)
        config.driver.declared(config.board)
        return config
    return None


def _check_keys(document: Document, lab: LabFile) -> None:
    with document.checking("scene"):
        if not lab.scene.users and not lab.scene.target:
            raise InputError("has no users and no target. Add the places to serve.")
    with document.checking("requirements", "min_target_gain"):
        if lab.requirements.min_target_gain_w and not lab.scene.target:
            raise InputError("needs a target. Add scene.target, or drop this.")
    with document.checking("modulation", "max_edges"):
        if lab.modulation.max_edges and lab.modulation.mapping == "single-pulse":
            raise InputError("does nothing with 'mapping: single-pulse'. Drop one of them.")


def _check_fit(config: Config) -> None:
    """Whether this board can do what the config asks."""
    lab, board, document = config.lab, config.board, config.document
    modulates = config.capabilities.modulates
    with document.checking("carrier"):
        values = board.transmissions(lab.carrier_hz)
        if max(abs(values - values[0])) < 1e-3:
            raise InputError("the map's states are all alike here. Check their transmissions.")
    with document.checking("feed", "distance"):
        illumination(board, lab.carrier_hz, lab.feed.place, lab.feed.gain)
    with document.checking("scene"):
        for place in lab.places.values():
            channel(board, lab.carrier_hz, place, lab.scene.antenna_gain)
    with document.checking("modulation"):
        if modulates or "modulation" in lab.model_fields_set:
            config.capabilities.require(lab.modulation.slots, lab.modulation.slot_rate_hz)
            if 4 * lab.modulation.dwell_slots(board.min_dwell_s) > lab.modulation.slots:
                raise InputError(
                    f"a unit must dwell {board.min_dwell_s * 1e6:g} us in a state, which is over "
                    "a quarter of the period. Lower the modulation frequency."
                )
    with document.checking("scene"):
        places = len(lab.scene.users) + bool(lab.scene.target)
        if not modulates and places > 1:
            raise InputError(
                f"has {places} places to serve, but {board.name} holds one static pattern, "
                "and several streams need switching in time (TMA). Keep one user, or the target."
            )
    with document.checking("scene", "users"):
        if modulates and lab.scene.target and not lab.scene.users:
            raise InputError("is empty, so there is no rate to maximise. Add a user.")
