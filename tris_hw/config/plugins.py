"""Controllers, receivers and benches are found through entry points, other people's too."""

from functools import cache
from importlib.metadata import EntryPoints, entry_points
from typing import Any

from tris_hw.config.explain import suggest
from tris_hw.errors import InputError


@cache
def _installed(kind: str) -> EntryPoints:
    return entry_points(group=f"tris_hw.{kind}s")


def plugin_names(kind: str) -> list[str]:
    return sorted(_installed(kind).names)


def load_plugin(kind: str, name: str) -> Any:
    """Load the installed "backend", "controller" or "receiver" of that name."""
    for entry in _installed(kind).select(name=name):
        try:
            return entry.load()
        except (ImportError, AttributeError) as error:
            raise InputError(
                f"the {kind} {name!r} cannot be loaded ({error}). Reinstall its package."
            ) from error
    known = plugin_names(kind)
    advice = suggest(name, known) if known else "Install the package that provides it."
    raise InputError(f"no {kind} named {name!r} is installed. {advice}")
