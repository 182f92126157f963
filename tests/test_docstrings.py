"""Every public function says what each of its arguments is."""

import inspect
import re

import pytest

import tris_hw
import tris_hw.optimizer
import tris_hw.tma


def public():
    """Each callable, with the text that may describe its arguments."""
    for module in (tris_hw, tris_hw.optimizer, tris_hw.tma):
        for found in (getattr(module, name) for name in module.__all__):
            if inspect.isfunction(found) or found in (tris_hw.Lab, tris_hw.Problem):
                yield pytest.param(found, found.__doc__, id=f"{module.__name__}.{found.__name__}")
    for name, method in inspect.getmembers(tris_hw.Lab, inspect.isfunction):
        if not name.startswith("_"):
            # The class says once what `out` and `calibration` are.
            yield pytest.param(method, f"{method.__doc__} `out` `calibration`", id=f"Lab.{name}")
    for name in ("predict", "save", "plot_2d"):
        yield pytest.param(
            getattr(tris_hw.Plan, name), getattr(tris_hw.Plan, name).__doc__, id=name
        )


@pytest.mark.parametrize(("function", "text"), list(public()))
def test_each_argument_is_described(function, text):
    names = set(inspect.signature(function).parameters) - {"self"}
    assert {
        name for name in names if not re.search(rf"`{name}[`.]|^ +{name}: ", text, re.M)
    } == set()
