"""The pages on the simulator and the instruments say what the code does."""

import re
from pathlib import Path

from ruamel.yaml import YAML

from tests.sim.benches import needs_libiio, run_python
from tris_hw.instruments.dialects import DIALECTS, resolve

DOCS = Path(__file__).parents[2] / "docs"


def page(name):
    return (DOCS / name).read_text(encoding="utf-8")


def example(name, language, under=""):
    return re.search(f"{under}.*?```{language}\n(.*?)```", page(name), re.DOTALL)[1]


@needs_libiio
def test_the_python_example_runs():
    assert run_python(example("simulator.md", "python") + "print(bench.captures)") == "0\n"


def test_the_override_example_is_accepted():
    feed = YAML(typ="safe").load(example("instruments.md", "yaml", "# Overriding commands"))[
        "bench"
    ]["feed"]
    assert resolve("generator", feed["vendor"], feed["commands"])["read_level"] == "AMPR?"


def test_every_vendor_and_command_is_listed():
    listed = set(re.findall(r"`([\w-]+)[` ]", page("instruments.md")))
    for vendors in DIALECTS.values():
        for vendor, templates in vendors.items():
            assert {vendor, *templates} <= listed
