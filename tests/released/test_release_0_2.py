"""A program written against release 0.2 keeps working: things may be added, but none may go."""

import json
from pathlib import Path

import pytest

from tests.released import surface

RELEASED = json.loads((Path(__file__).parents[1] / "data/0.2/public.json").read_text())
BY_PLACE = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
BY_NAME = ("POSITIONAL_OR_KEYWORD", "KEYWORD_ONLY")


def broken_calls(old, new):
    """Names each parameter whose change breaks a call that used to work."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        new_place, new_kind, new_default = now.pop(name, (None, None, None))
        if (
            new_kind is None
            or (kind in BY_PLACE and (new_kind not in BY_PLACE or new_place != place))
            or (kind in BY_NAME and new_kind not in BY_NAME)
            or default not in (None, new_default)
        ):
            yield name
    for name, (_, kind, default) in now.items():
        if default is None and not kind.startswith("VAR_"):
            yield name


def broken_settings(old, new):
    """Names each flag or key that has gone or changed, and each new one that must be given."""
    for name, facts in old.items():
        now = new.get(name)
        if (
            now is None
            or (now["choices"] and not set(facts["choices"]) <= set(now["choices"]))
            or now["required"] > facts["required"]
            or any(
                facts.get(fact) not in (None, now.get(fact))
                for fact in ("default", "values", "flag", "repeats")
            )
        ):
            yield name
    for name in new.keys() - old.keys():
        section = name.rpartition(".")[0]
        if new[name]["required"] and (not section or section in old):
            yield name


@pytest.mark.parametrize(
    ("new", "broken"),
    [
        (lambda a, b=1, *, c=2, more=3: 0, []),
        (lambda a=0, b=1, c=2: 0, []),
        (lambda a, *, b=1, c=2: 0, ["b"]),
        (lambda a, more=3, b=1, *, c=2: 0, ["b"]),
        (lambda a, b=1, *, c=3: 0, ["c"]),
        (lambda a, b=1, *, c=2, more: 0, ["more"]),
        (lambda a, /, b=1: 0, ["a", "c"]),
    ],
)
def test_a_change_that_breaks_a_call_is_told_from_one_that_does_not(new, broken):
    old = surface.parameters(lambda a, b=1, *, c=2: 0)
    assert list(broken_calls(old, surface.parameters(new))) == broken


def test_every_exported_name_is_still_exported():
    assert set(RELEASED["exported"]) - set(surface.exported()) == set()


@pytest.mark.parametrize("path", RELEASED["names"])
def test_a_name_is_imported_and_called_as_before(path):
    old, new = RELEASED["names"][path], surface.python_name(path)
    assert old.keys() - new.keys() == set()
    for name, parameters in old.items():
        assert (parameters is None) == (new[name] is None), f"{name}: method or attribute?"
        assert list(broken_calls(parameters or [], new[name] or [])) == [], name


@pytest.mark.parametrize("path", RELEASED["protocols"])
def test_a_plug_in_is_asked_for_no_more_and_no_less(path):
    assert surface.protocol(path) == RELEASED["protocols"][path]


def test_every_result_has_its_attributes():
    new = surface.results()
    lost = {kind: set(old) - set(new.get(kind, ())) for kind, old in RELEASED["results"].items()}
    assert {kind: names for kind, names in lost.items() if names} == {}


def test_every_command_takes_its_flags():
    old, new = RELEASED["commands"], surface.commands()
    assert old.keys() - new.keys() == set()
    assert [(name, flag) for name in old for flag in broken_settings(old[name], new[name])] == []


def test_every_file_takes_its_keys():
    new = surface.file_keys("lab") | surface.file_keys("map") | surface.file_keys("sweep")
    assert list(broken_settings(RELEASED["files"], new)) == []


@pytest.mark.slow
def test_every_command_prints_its_json_keys():
    old, new = RELEASED["json"], surface.json_keys(RELEASED["json"])
    lost = {line: set(old[line]) - set(new[line]) for line in old}
    assert {line: keys for line, keys in lost.items() if keys} == {}
