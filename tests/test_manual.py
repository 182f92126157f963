"""The README's and the manual's commands work, and their links lead somewhere."""

import json
import re
import runpy
import shlex
import shutil
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.labs import ROOT, TRIS_HW, tris
from tests.sim.benches import needs_libiio
from tris_hw import Lab

pytestmark = pytest.mark.usefixtures("no_reports")

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# test_install.py runs these, and CI the last.
SET_UP = [
    ["pip", "install", "."],
    *(["python3", "tools/dev.py", task] for task in ("demo", "test")),
]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [words for line in lines if (words := shlex.split(line, comments=True))]


def with_commands():
    for page in PAGES:
        if found := commands(page):
            served = ["tris-hw", "sim", "serve"] in found
            marks = [needs_libiio] if served else []
            if page.name != "README.md":
                marks.append(pytest.mark.slow)
            yield pytest.param(page, id=page.name, marks=marks)


@pytest.mark.parametrize("page", list(with_commands()))
def test_a_pages_commands_work_in_order(page, config):
    example = config()
    shutil.copytree(ROOT / "docs/images", "docs/images")
    if any(words[1:] in (["init"], ["init", "--vna"]) for words in commands(page)):
        example.unlink()
    with ExitStack() as servers:
        for program, *words in (words for words in commands(page) if words not in SET_UP):
            assert program == "tris-hw"
            if words == ["sim", "serve"]:
                serving = [*TRIS_HW, *words, "--json"]
                server = servers.enter_context(subprocess.Popen(serving, stdout=subprocess.PIPE))
                servers.callback(server.terminate)
                assert Path(json.loads(server.stdout.readline())["config"]).exists()
            else:
                ran = tris(words[: words.index(">")] if ">" in words else words)
                assert ran.code == 0, (words, ran.err)
    if page.name == "network-analyser.md":
        beam = json.loads(Path("runs/beam/result.json").read_text())
        assert beam["stepped"] and beam["requirements_met"]
        for figure in ("target_gain_dbm", "user_sinr_db"):
            assert beam["measured"][figure] == pytest.approx(beam["predicted"][figure], abs=0.5)


@pytest.mark.slow
def test_the_api_pages_examples_work(config, capsys):
    names = {}
    config()
    for block in blocks(ROOT / "docs/python-api.md", "python"):
        exec(block, names)
    assert capsys.readouterr().out.startswith("True True [")
    with Lab.open("lab.yaml") as lab:
        names["test_the_beam_meets_its_requirements"](lab)


@pytest.mark.slow
def test_the_example_script_works(config, capsys):
    script = runpy.run_path(str(ROOT / "tools/measure_beam.py"))
    assert script["main"](str(config({"bench.impairments": "uncalibrated"}))) == 0
    printed = capsys.readouterr().out
    assert "Requirements met: True" in printed
    assert "user 1: strongest at -25 deg" in printed
    assert printed.count(" 0 bit errors") == 2


def test_the_readme_shows_real_output(config):
    def split(text):
        number = r"-?\d+\.\d+"
        words = re.sub(rf"{number}|runs/\S+|─+", " ", text).split()
        return words, [float(found) for found in re.findall(number, text)]

    config()
    printed = tris("deploy --config lab.yaml").out
    harmonics = re.compile(r"predicted, by harmonic.*?(?=Predicted:)", re.S)
    words, numbers = split(harmonics.sub("[a table of the other harmonics] ", printed))
    shown_words, shown_numbers = split(blocks(ROOT / "README.md", "text")[0])
    assert shown_words == words
    assert shown_numbers == pytest.approx(numbers, abs=0.5)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    for name, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", re.sub("```.*?```", "", text, flags=re.S)
    ):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall("^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            slugs = [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]
            assert anchor in slugs
    assert page.name == "README.md" or f"(docs/{page.name})" in PAGES[0].read_text(encoding="utf-8")
