"""`export`, checked with LaTeX, Poppler and sha256 themselves."""

import hashlib
import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas
import pytest

from tests.labs import ROOT, tris
from tris_hw import open_run
from tris_hw.export.latex import document_tex, table_tex
from tris_hw.export.privacy import Redactor
from tris_hw.report.chart import TextTable

DATA = ROOT / "tests/data"
needs_latex = pytest.mark.skipif(
    not all(map(shutil.which, ["pdflatex", "pdffonts"])),
    reason="needs texlive-latex-base and poppler-utils",
)
PRIVATE = ["ann.lee", "10.2.3.4", "MY5321", "1044730a19", "sa-3.uni.example", "ttyUSB7", "Thesis"]


def output(*command, cwd=None):
    ran = subprocess.run(command, cwd=cwd, capture_output=True, timeout=120, check=False)
    assert ran.returncode == 0, ran.stdout[-1500:]
    return ran.stdout.decode(errors="replace")


def compiled_text(folder, name="preview"):
    output("pdflatex", "-no-shell-escape", "-interaction=nonstopmode", name, cwd=folder)
    return output("pdftotext", "-layout", f"{name}.pdf", "-", cwd=folder)


def as_from_a_lab(folder):
    """Gives a stored run all that a real lab's would say about that lab."""
    file = folder / "manifest.json"
    manifest, home = json.loads(file.read_text()), "C:\\Users\\ann.lee\\My Thesis"
    manifest["config_path"] = f"{home}\\lab.yaml"
    manifest["calibration"] = {"run_dir": f"{home}\\runs\\cal", "simulated": False}
    manifest["config_text"] += "# ask ann.lee about 10.2.3.4\n"
    manifest["config"]["bench"] |= {
        "backend": "hardware",
        "controller": {"port": "/dev/ttyUSB7"},
        "feed": {"uri": "ip:10.2.3.4"},
        "receiver": {"resource": "TCPIP0::sa-3.uni.example::INSTR"},
    }
    manifest["devices"] = {
        "feed": "Analog Devices PlutoSDR Rev.C, 1044730a19, v0.38",
        "receiver": "Keysight Technologies,N9010B,MY5321,A.25.05",
    }
    manifest |= {"simulated": False, "computer": "Thesis-PC"}
    manifest["request"] = {"directory": home, "words": ["--note", "for my Thesis"]}
    file.write_text(json.dumps(manifest))
    result = json.loads((folder / "result.json").read_text()) | {"simulated": False}
    result["warnings"] = [f"sa-3.uni.example (MY5321) was slow: see {home}\\runs\\cal."]
    (folder / "result.json").write_text(json.dumps(result))
    (folder / "notes.docx").write_text("ann.lee")
    np.savez(folder / "extra.npz", source=f"{home}\\runs\\cal")


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    top = tmp_path_factory.mktemp("export")
    as_from_a_lab(shutil.copytree(DATA / "v1/runs/calibration", top / "ann.lee_1"))
    runs = DATA / "0.3/campaign/finished", top / "ann.lee_1"
    ran = tris(["export", *map(str, runs), "--out", str(top / "paper")])
    assert ran.code == 0, ran.err
    return top / "paper"


def test_nothing_private_is_published(exported):
    for path in (path for path in exported.rglob("*") if path.is_file()):
        text = path.read_bytes().decode("latin-1")
        if path.suffix == ".npz":
            with np.load(path) as arrays:
                text = str(dict(arrays))
        found = [
            each for each in [*PRIVATE, str(ROOT)] if each in text + str(path.relative_to(exported))
        ]
        assert not found, path
    methods = " ".join((exported / "withheld-1/methods.txt").read_text("utf-8").split())
    assert "Keysight Technologies N9010B (receiver), all hardware" in methods
    assert "imulated" not in methods
    assert "notes.docx" in (exported / "README.md").read_text("utf-8")


def test_the_dataset_is_the_same_run_and_says_that_it_is_simulated(exported):
    table = open_run(DATA / "0.3/campaign/finished").to_dataframe()
    assert open_run(exported / "finished/dataset").to_dataframe().equals(table)
    assert (exported / "finished/dataset/campaign.nc").exists()
    assert "Simulated: no figure" in " ".join(
        (exported / "finished/methods.txt").read_text("utf-8").split()
    )
    drawn = pandas.read_csv(exported / "finished/figures/energy-efficiency.csv")
    points, met = drawn[drawn.source == "measured (simulated)"], table[table.status == "met"][::2]
    assert points.x.tolist() == met["feed.max_power"].tolist()
    assert points.high.tolist() == pytest.approx(met.energy_efficiency_ci95_high.tolist())


def test_the_checksums_cover_every_file(exported):
    listed = dict(
        line.split("  ")[::-1] for line in (exported / "SHA256SUMS").read_text().splitlines()
    )
    files = [path for path in exported.rglob("*") if path.is_file() and path.name != "SHA256SUMS"]
    assert listed == {
        path.relative_to(exported).as_posix(): hashlib.sha256(path.read_bytes()).hexdigest()
        for path in files
    }


@needs_latex
def test_figures_fit_a_column_and_all_of_it_compiles(exported, tmp_path):
    for figure in exported.rglob("*.pdf"):
        fonts = output("pdffonts", figure)
        assert "TrueType" in fonts and "Type 3" not in fonts
        assert re.search(r"Page size: +252 x", output("pdfinfo", figure))
        assert figure.with_suffix(".svg").exists()
    text = compiled_text(shutil.copytree(exported / "finished", tmp_path / "copy"))
    assert "infeasible" in text and "Table 1" in text and "Simulated." in text


@needs_latex
def test_users_text_stays_text(tmp_path):
    texts = [r"\input{x} 5% & $a^b$ #1", "[2cm] a--b <c>", "* é ± 3° ω 天线 😀 \x00\x7f", "~_`\"'"]
    table = TextTable(["a_b", ""], [[text, "-1.5"] for text in texts] * 25)
    (tmp_path / "table.tex").write_text(table_tex(table, texts[0], "t"), encoding="utf-8")
    (tmp_path / "all.tex").write_text(document_tex(["table"]))
    printed = compiled_text(tmp_path, "all").replace(" ", "")
    assert printed.count(r"\input{x}5%&$a") == 26
    assert printed.count("[2cm]a--b<c>") == printed.count("[U+5929][U+7EBF]") == 25


@pytest.mark.parametrize(
    ("text", "published"),
    [
        ("2 bit/s/Hz +/- 0.1, user 1/2", "2 bit/s/Hz +/- 0.1, user 1/2"),
        ("/home/bo/runs/a: is damaged", "a: is damaged"),
        ("../maps/mine.yaml", "mine.yaml"),
        ("group/maps/mine.yaml", "mine.yaml"),
        ("at GPIB0::8::INSTR, COM4 or pluto.local", "at withheld, withheld or withheld"),
        ("tcp://10.0.0.1:8786 bo@uni.example", "withheld withheld"),
    ],
)
def test_text_that_the_manifest_does_not_name_is_checked_too(tmp_path, text, published):
    assert Redactor(tmp_path, {}).text(text) == published


def test_a_failed_export_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = str(DATA / "v1/runs/calibration")
    assert tris(["export", run, "missing", "--out", "paper"]).code == 2
    assert "--width" in tris(["export", run, "--out", "paper", "--width", "3.5"]).err
    assert not list(Path().iterdir())


@pytest.mark.slow
@needs_latex
def test_every_kind_of_stored_run_exports(config):
    config()
    Path("sweep.yaml").write_text("version: 1\ntitle: 5% & $x\nsweep: {units: [4, 8]}\n")
    assert tris("study sweep sweep.yaml --trials 2 --workers 1 --out study").code == 0
    newest = {}
    for file in sorted(DATA.rglob("manifest.json")):
        manifest = json.loads(file.read_text(encoding="utf-8"))
        newest[manifest["command"], manifest["status"]] = str(file.parent)
    assert (
        tris(
            [
                "compare",
                newest["deploy", "done"],
                newest["measure pattern", "done"],
                "--out",
                "both",
            ]
        ).code
        == 0
    )
    ran = tris(["export", "study", "both", *newest.values(), "--out", "paper", "--json"])
    assert ran.code == 0, ran.err
    for name in ran.json["runs"]:
        text = " ".join(compiled_text(Path("paper", name)).split())
        assert re.search("Simulated|Computed|predic|nothing was measured", text), name
