"""Takes a lab's addresses, serial numbers, user names and paths out of what a run stored."""

import getpass
import platform
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from tris_hw.config.document import MAX_VALUES
from tris_hw.config.yaml_tree import YamlFault, parse_yaml
from tris_hw.config.yaml_writer import plain_values, to_yaml

WITHHELD = "withheld"

# All text under these keys goes. A driver's options, and a person's notes, may hold anything.
_PRIVATE_KEY = re.compile(
    r"(.*[._])?(port|uri|resource|address|scheduler|serial|host|hostname|username|operator"
    r"|computer|options|commands|notes?|request)"
)
_PATH_KEY = re.compile(
    r"(.*[._])?(path|dir|directory|folder|files?|map|pattern|calibration|source|runs)"
)
_ADDRESS = re.compile(
    r"\b[a-z][a-z0-9+]*://[^\s,;]+"
    r"|\b(?:TCPIP|GPIB|USB|ASRL|VXI|PXI)[^\s:]*::[^\s,;]+"
    r"|\b(?:ip|usb|serial):[^\s,;]+"
    r"|\b\d{1,3}(?:\.\d{1,3}){3}(?::\d+)?\b"
    r"|\b[\w.+-]+@[\w-]+(?:\.[\w-]+)+"
    r"|\b[\w-]+\.local\b|\bCOM\d+\b|(?<!\w)/dev/[^\s,;:]+"
)
_SERIAL = re.compile(r"(?i)\b(?:serial(?: number)?|s/n)[ =:#]+(\w*\d[\w.-]*)")
_ABSOLUTE_PATH = re.compile(
    r"(?<![^\s\"'(\[=])(?:~?/(?=[\w.])|\.\.?[/\\]|[A-Za-z]:[/\\]|\\\\)[^\s\"',;:)\]]+"
)
_RELATIVE_FILE = re.compile(r"\S+[/\\][^\s/\\]+\.[A-Za-z]\w{0,10}")
_HOME = re.compile(r"[/\\](?:home|Users)[/\\]([^/\\\"']+)")
# An account or a computer with one of these names identifies nobody, and results use the words.
_ORDINARY = {"user", "root", "lab", "bench", "sim", "tris", "test", "run", "target", "feed", "data"}


class Redactor:
    """Learns what is private from a run's manifest, and removes it from any text of that run."""

    def __init__(self, folder: Path, manifest: Mapping[str, Any]) -> None:
        self._folder = folder
        self._replacements: dict[str, str] = {}
        names = {platform.node()}
        with suppress(OSError, KeyError, ImportError):
            names.add(getpass.getuser())
        found = [*_texts(manifest), ("path", str(folder)), ("path", str(folder.resolve()))]
        for key, text in found:
            names.update([text] if key == "computer" else _HOME.findall(text))
            if _PRIVATE_KEY.fullmatch(key) and key not in ("options", "commands"):
                hosts = [part for part in re.split(r"[:/]+", text) if re.search(r"\w[.-]\w", part)]
                self._replacements |= dict.fromkeys([text, *hosts], WITHHELD)
            elif _PATH_KEY.fullmatch(key) and re.search(r"[/\\]", text):
                self._replacements[text] = _last_part(text)
                if re.search(r"[/\\]", parent := text.removesuffix(_last_part(text))[:-1]):
                    self._replacements[parent + text[len(parent)]] = ""
        for role, identity in manifest.get("devices", {}).items():
            model, serials = _split_identity(identity, _is_over_visa(manifest, role))
            self._replacements |= dict.fromkeys(serials, WITHHELD) | {identity: model}
        known = sorted((each for each in self._replacements if len(each) > 3), key=len)[::-1]
        self._known = re.compile("|".join(rf"(?<!\w){re.escape(each)}" for each in known) or "(?!)")
        people = sorted((n for n in names if len(n) > 2 and n.lower() not in _ORDINARY), key=len)
        either = "|".join(map(re.escape, people[::-1])) or "(?!)"
        self._name = re.compile(rf"(?<!\w)(?:{either})(?!\w)", re.IGNORECASE)
        self._name_in_file = re.compile(rf"(?<![^\W_])(?:{either})(?![^\W\d_])", re.IGNORECASE)

    def text(self, text: str) -> str:
        """Withhold what is private in the text, and shorten each path to its last part."""
        if _RELATIVE_FILE.fullmatch(text) and not self._is_in_the_run(text):
            text = _ADDRESS.sub(WITHHELD, text)
            return self.file_name(text)
        text = self._known.sub(lambda found: self._in_place_of(found[0]), text)
        text = _SERIAL.sub(f"serial number {WITHHELD}", _ADDRESS.sub(WITHHELD, text))
        text = _ABSOLUTE_PATH.sub(lambda found: self.file_name(found[0]), text)
        return self._name.sub(WITHHELD, text)

    def file_name(self, path: str) -> str:
        """Give the last part of a path, without any user's name in it."""
        return self._name_in_file.sub(WITHHELD, _last_part(path))

    def value(self, value: Any, key: str = "") -> Any:
        """Copy a JSON value, with all of its text made fit to publish. Numbers never change."""
        is_private = bool(_PRIVATE_KEY.fullmatch(key))
        if isinstance(value, Mapping):
            if key == "devices":  # which may be another run's, kept as an input of this one
                return {role: self._model(str(identity)) for role, identity in value.items()}
            return {
                self._key(name): self.value(item, name)
                for name, item in value.items()
                if not (isinstance(item, Mapping) and _PRIVATE_KEY.fullmatch(name))
            }
        if isinstance(value, list):
            return [self.value(item, key) for item in value]
        if not isinstance(value, str):
            return value
        if key == "config_text":
            return self._config_text(value)
        return WITHHELD if is_private and value else self.text(value)

    def finds_any(self, content: bytes) -> bool:
        """Tell whether a binary file holds readable text that is private."""
        texts = (found.decode() for found in re.findall(rb"[ -~]{12,}", content))
        return any(self.text(text) != text for text in texts)

    def _model(self, identity: str) -> str:
        return self.text(self._replacements.get(identity) or _split_identity(identity, False)[0])

    def _in_place_of(self, private: str) -> str:
        replacement = self._replacements[private]
        return self._name_in_file.sub(WITHHELD, replacement)

    def _key(self, key: str) -> str:
        return key if re.fullmatch(r"[\w.]+", key) else self.text(key)

    def _is_in_the_run(self, path: str) -> bool:
        with suppress(OSError, ValueError):
            return path[0].isalnum() and ".." not in path and (self._folder / path).is_file()
        return False

    def _config_text(self, text: str) -> str:
        """Write the settings anew, since comments may say anything."""
        try:
            return to_yaml(self.value(plain_values(parse_yaml(text, MAX_VALUES).data)))
        except YamlFault:
            return WITHHELD


def _texts(value: Any, key: str = "") -> Iterator[tuple[str, str]]:
    """Give each text of a JSON value with its key, or with the outer key if that lists files."""
    if isinstance(value, str):
        yield key, value
    elif isinstance(value, Mapping):
        for name, item in value.items():
            yield from _texts(item, key if key.endswith("files") else name)
    elif isinstance(value, list):
        for item in value:
            yield from _texts(item, key)


def _is_over_visa(manifest: Mapping[str, Any], role: str) -> bool:
    bench = manifest.get("config", {}).get("bench", {})
    link = (role in ("feed", "receiver") and bench.get("vna")) or bench.get(role) or {}
    return bool(link.get("resource") and not link.get("driver"))


def _split_identity(identity: str, is_over_visa: bool) -> tuple[str, list[str]]:
    """Give the maker and the model that a device named, and what may be its serial numbers."""
    fields = [field.strip() for field in identity.split(",")]
    # SCPI's *IDN? gives the maker, the model, the serial number and the firmware.
    kept = 2 if is_over_visa and len(fields) > 3 else 1
    serials = [field for field in fields[kept:] if re.fullmatch(r"[\w-]*\d[\w-]*", field)]
    model = _SERIAL.sub("", " ".join(fields[:kept]).partition(" at ")[0])
    return _ADDRESS.sub(WITHHELD, model).strip(), serials + _SERIAL.findall(identity)


def _last_part(path: str) -> str:
    return re.split(r"[/\\]", path.rstrip("/\\"))[-1]
