"""Docstrings are whole sentences, and a public function says what each of its arguments is."""

import ast
import inspect
import re
from pathlib import Path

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
            # The class says once what `out`, `resume` and `calibration` are.
            yield pytest.param(
                method, f"{method.__doc__} `out` `resume` `calibration`", id=f"Lab.{name}"
            )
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


# Each of these needs the function's name before it to make sense.
FRAGMENT = re.compile(r"\(|(Of|As|By|From|For|In|At|To|With|Without|That|Those|Only|Also)\b")
PACKAGES = ["cli", "config", "dsp", "model", "planning", "protocol", "tma"]


@pytest.mark.parametrize("package", PACKAGES)
def test_no_function_or_class_is_described_by_a_fragment(package):
    fragments = [
        f"{path.name}:{node.lineno}: {text.splitlines()[0]}"
        for path in sorted(Path(tris_hw.__file__).parent.glob(f"{package}/**/*.py"))
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.FunctionDef | ast.ClassDef)
        and FRAGMENT.match(text := ast.get_docstring(node) or "")
    ]
    assert fragments == []
