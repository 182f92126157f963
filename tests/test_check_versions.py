"""The versions that tools/check_versions.py takes from pyproject.toml."""

import tomllib

import pytest

from tests.labs import ROOT
from tools.check_versions import QUICK_TESTS, lower_bounds, python_versions

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def test_the_versions_that_are_tested_are_those_that_are_claimed():
    assert PROJECT["requires-python"] == f">={python_versions(PROJECT)[0]}"
    assert len(lower_bounds(PROJECT)) == len(PROJECT["dependencies"])
    assert lower_bounds({"dependencies": ["a.b>=0.25,<1"]}) == ["a.b==0.25"]
    with pytest.raises(SystemExit, match="has no lower bound"):
        lower_bounds({"dependencies": ["numpy"]})
    assert all((ROOT / path.partition("::")[0]).exists() for path in QUICK_TESTS)
