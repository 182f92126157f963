"""Loads lab.yaml with its map, and runs the checks that span several keys."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from tris_hw.config.bench_checks import check_bench
from tris_hw.config.bench_schema import VnaLink
from tris_hw.config.document import Document
from tris_hw.config.lab_schema import LabFile
from tris_hw.config.maps import load_map
from tris_hw.config.plugins import load_plugin
from tris_hw.config.setup import modulation_of, setup_of
from tris_hw.config.surface_changes import changed_map
from tris_hw.config.units import POWER, parse_quantity
from tris_hw.controllers.base import Capabilities, ControllerDriver
from tris_hw.errors import Infeasible, InputError
from tris_hw.formats import read_horn_pattern
from tris_hw.model.board import FirmwareMap
from tris_hw.model.capabilities import STEPPED
from tris_hw.model.decibels import to_db
from tris_hw.model.horn_pattern import HornPattern
from tris_hw.model.scene import channel, illumination
from tris_hw.model.setup import Setup, SetupError, SetupPart

Source = str | os.PathLike[str] | Mapping[str, object]
"""The path of a lab.yaml, or the mapping that one would hold."""

_KEYS: dict[SetupPart, tuple[str, ...]] = {
    "board": ("surface", "map"),
    "scene": ("scene",),
    "modulation": ("modulation",),
    "design": ("design", "method"),
}


@dataclass(frozen=True)
class Config:
    settings: LabFile
    board: FirmwareMap
    document: Document
    horn_pattern: HornPattern | None = None
    warnings: tuple[str, ...] = ()

    @property
    def driver(self) -> ControllerDriver:
        driver: ControllerDriver = load_plugin("controller", self.board.controller)
        return driver

    @property
    def capabilities(self) -> Capabilities:
        return STEPPED if self.settings.modulation.stepped else self.driver.declared(self.board)

    @property
    def uses_vna(self) -> bool:
        """Whether the bench has a VNA. A simulated one has whenever its tables are stepped."""
        return self.settings.bench.vna is not None or self.settings.modulation.stepped

    @property
    def vna(self) -> VnaLink:
        return self.settings.bench.vna or VnaLink()

    def where_stepped(self) -> str:
        """Give the file, line and key of the setting that makes this bench show static patterns."""
        stepped = self.settings.modulation.stepped
        return self.document.where(("modulation", "stepped") if stepped else ("bench", "vna"))

    @property
    def on_hardware(self) -> bool:
        return self.settings.bench.backend == "hardware"

    @cached_property
    def setup(self) -> Setup:
        """The lab as planning sees it, in SI units."""
        return setup_of(
            self.settings, self.board, self.capabilities, self.horn_pattern, self.warnings
        )

    def varied(self, overrides: Mapping[str, object]) -> "Config":
        """Give this config with further overrides, checked as a whole."""
        return _checked(self.document.overridden(overrides), self)

    @property
    def written_max_power_w(self) -> float:
        """The `feed.max_power` that the file itself states, unless an override has lowered it."""
        limit_w = self.settings.feed.max_power_w
        with suppress(InputError, LookupError, TypeError):  # only the override gives it
            return min(limit_w, parse_quantity(self.document.written["feed"]["max_power"], POWER))
        return limit_w

    @property
    def layout(self) -> dict[str, object]:
        """The settings that say what stands in the room, and which no command can change there."""
        settings = self.settings
        return {
            "surface": settings.surface,
            "feed": settings.feed.model_copy(update={"max_power_w": 0.0}),
            "scene.antenna_gain": settings.scene.antenna_gain,
            "modulation.stepped": settings.modulation.stepped,
            "bench": settings.bench,
        } | ({} if self.on_hardware else {"carrier": settings.carrier_hz})

    def require_real_wiring(self) -> None:
        """Refuse to drive hardware through the wiring that a changed grid or bit count makes up."""
        for key in ("grid", "bits"):
            if self.on_hardware and getattr(self.settings.surface, key):
                raise InputError(
                    f"{self.document.where(('surface', key))}: describes a board that has not been "
                    "built, and makes up its wiring. Use a dry run or the simulator, or a map."
                )

    def where_required(self, requirement: str, row: int | None = None) -> str:
        """Give the file, line and key of the requirement that `Problem` knows by that name.

        Args:
            row: which of the targets, or of the places to avoid.
        """
        scene, row = self.settings.scene, row or 0
        if requirement == "max_avoid_w":
            return self.document.where(("scene", "avoid", row, "max_power"))
        targets = scene.all_targets if requirement == "min_target_gain_w" else []
        if targets and targets[row].min_gain_w is not None:
            listed = row - bool(scene.target)
            target = ("target",) if listed < 0 else ("targets", listed)
            return self.document.where(("scene", *target, "min_gain"))
        return self.document.where(("requirements", requirement.removesuffix("_w")))

    @contextmanager
    def locate_errors(self, *location: str) -> Iterator[None]:
        """Put file, line and key before an `InputError` raised inside."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.document.where(location)}: {error}") from None

    @contextmanager
    def locate_planning_errors(self) -> Iterator[None]:
        """Add the file, line and key to planning's errors, since planning knows no file."""
        try:
            yield
        except SetupError as error:
            raise InputError(f"{self.document.where(_KEYS[error.part])}: {error}") from None
        except Infeasible as error:
            name_origin(error, self.where_required(error.requirement, error.row))
            raise


def name_origin(error: Infeasible, origin: str) -> None:
    """Begin the message with where the user set the requirement, in place of its field's name."""
    field_name, _, told = str(error).partition(": ")
    if field_name == error.requirement:
        error.args = (f"{origin}: {told}", *error.args[1:])


def load_config(source: Source, overrides: Mapping[str, object] | None = None) -> Config:
    """Load a file or a mapping, with `overrides` by dotted key. One error lists every fault."""
    return _checked(_document(source, overrides))


def _checked(document: Document, earlier: Config | None = None) -> Config:
    settings = document.read(LabFile)
    _check_keys(document, settings)
    check_bench(document, settings)
    config = _with_board(document, settings, earlier)
    if config:
        config = _with_horn_pattern(config)
        _check_fit(config)
        _check_design(config)
    document.finish()
    assert config is not None
    return config


def _document(source: Source, overrides: Mapping[str, object] | None) -> Document:
    if isinstance(source, Mapping):
        return Document.from_mapping(source, overrides)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"the config is {source!r:.40}. Give the path of a lab.yaml, or a dict.")
    file = Path(os.path.expanduser(source))  # noqa: PTH111 (Path's own raises on ~old.yaml)
    if not os.path.lexists(file):
        raise InputError(f"{file}: no such file. Check the path, or write one with 'tris-hw init'.")
    return Document(file, overrides)


def _with_board(document: Document, settings: LabFile, earlier: Config | None) -> Config | None:
    """Add the map, which is not read again if an `earlier` config has the same one."""
    with document.checking("surface", "map"):
        surface = settings.surface
        if earlier and earlier.settings.surface == surface and not (surface.bits or surface.loss):
            return Config(settings, earlier.board, document, warnings=earlier.board.warnings)
        board = load_map(surface.map, document.beside(surface.map))
        with document.checking("surface"):
            board = changed_map(board, surface, settings.carrier_hz)
        config = Config(settings, board, document, warnings=tuple(board.warnings))
        config.driver.declared(config.board)
        return config
    return None


def _with_horn_pattern(config: Config) -> Config:
    """Add the horn's pattern, whose shape comes from its file and whose level from feed.gain."""
    with config.document.checking("feed", "pattern"):
        feed = config.settings.feed
        if feed.pattern:
            path = config.document.beside(feed.pattern)
            pattern, warnings = read_horn_pattern(path, config.settings.carrier_hz)
            own_db, stated_db = to_db(pattern.axial_gain), to_db(feed.gain)
            if min(abs(own_db), abs(own_db - stated_db)) > 0.5:  # 0 dB is a normalised pattern
                warnings += (
                    f"{path} gives {own_db:.1f} dBi on the horn's axis, but feed.gain is "
                    f"{stated_db:.1f} dBi, and the pattern is scaled to that.",
                )
            pattern = pattern.with_axial_gain(feed.gain)
            illumination(config.board, config.settings.carrier_hz, feed.place, feed.gain, pattern)
            return replace(config, horn_pattern=pattern, warnings=config.warnings + warnings)
    return config


def _check_keys(document: Document, settings: LabFile) -> None:
    with document.checking("scene"):
        if not settings.scene.users and not settings.scene.all_targets:
            raise InputError("has no users and no target. Add the places to serve.")
    with document.checking("requirements", "min_target_gain"):
        if settings.requirements.min_target_gain_w and not settings.scene.all_targets:
            raise InputError("needs a target. Add scene.target, or drop this.")
    with document.checking("modulation", "max_edges"):
        if settings.modulation.max_edges and settings.modulation.mapping == "single-pulse":
            raise InputError("does nothing with 'mapping: single-pulse'. Drop one of them.")


def _check_fit(config: Config) -> None:
    """Check that the board can do what the config asks."""
    settings, board, document = config.settings, config.board, config.document
    modulates = True
    with document.checking("modulation"):
        modulates = config.capabilities.modulates
    with document.checking("carrier"):
        values = board.transmissions(settings.carrier_hz)
        if max(abs(values - values[0])) < 1e-3:
            raise InputError("the map's states are all alike here. Check their transmissions.")
    with document.checking("feed", "distance"):
        illumination(board, settings.carrier_hz, settings.feed.place, settings.feed.gain)
    with document.checking("scene"):
        for place in settings.places.values():
            channel(board, settings.carrier_hz, place, settings.scene.antenna_gain)
    with document.checking("modulation"):
        asked = settings.modulation.model_fields_set
        if not settings.modulation.stepped and (modulates or asked - {"stepped"}):
            modulation = modulation_of(settings)
            config.capabilities.require(modulation.slots, modulation.slot_rate_hz, 1)
            if 4 * modulation.dwell_slots(board.min_dwell_s) > modulation.slots:
                raise InputError(
                    f"a unit must dwell {board.min_dwell_s * 1e6:g} us in a state, which is over "
                    "a quarter of the period. Lower the modulation frequency."
                )
    with document.checking("scene"):
        places = len(settings.places)
        if not modulates and places > 1:
            raise InputError(
                f"has {places} places to serve, but {board.name} holds one static pattern, "
                "and several streams need switching in time (TMA). Keep one user, or the target; "
                "or, with a network analyser, set modulation.stepped: true."
            )
    with document.checking("scene", "users"):
        if (
            modulates
            and settings.scene.all_targets
            and not (settings.scene.users or any(settings.min_gains_w))
        ):
            raise InputError(
                "is empty, and no target has a least gain, so there is nothing to design for. "
                "Add a user, or requirements.min_target_gain."
            )
    with document.checking("requirements", "max_harmonic"):
        if not modulates and settings.requirements.max_harmonic:
            raise InputError(f"{board.name} holds a static pattern, which has none. Drop this.")


def _check_design(config: Config) -> None:
    """Check that the design's method and active part suit the board and the scene."""
    settings, board, document = config.settings, config.board, config.document
    static = f"needs switching in time, but {board.name} holds one static pattern. Drop this."
    with document.checking("design", "method"):
        if settings.design.method != "optimal" and not config.capabilities.modulates:
            raise InputError(static)
        if settings.design.method == "sensing-only" and not settings.scene.all_targets:
            raise InputError("sensing-only needs a target. Add scene.target.")
    with document.checking("design", "active"):
        if active := settings.design.active:
            if not config.capabilities.modulates:
                raise InputError(static)
            if active[0] > board.columns or active[1] > board.rows:
                raise InputError(
                    f"{active[0]}x{active[1]} is larger than {board.name}, which has "
                    f"{board.columns} columns and {board.rows} rows. Give at most that."
                )
            if not board.central(*active).any():
                raise InputError(f"{board.name} has no unit in that part. Give a larger one.")
