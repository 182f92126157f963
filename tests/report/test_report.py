import re
from datetime import datetime
from html.parser import HTMLParser
from pathlib import Path

import pytest
from matplotlib import font_manager

from tests.labs import STATIC_BOARD, UNCALIBRATED, manifest, tris
from tris_hw import DeviceError, Lab
from tris_hw.report.chart import Axis, Chart, Panel
from tris_hw.report.static_figure import file_bytes, static_figure

SMALL = {"surface.map": "tris-4x4-1bit", "requirements.min_target_gain": "-60 dBm"}


class Page(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        source = Path(folder, "report.html").read_text(encoding="utf-8")
        self.headings = re.findall("<h2>(.*)</h2>", source)
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize(
    ("command", "changes", "headings"),
    [
        ("deploy", {}, ["Beam", "Harmonic spectrum", "Units", "Switching diagram", "Convergence"]),
        ("deploy --search 2", STATIC_BOARD, ["Beam", "Search"]),
        ("calibrate", UNCALIBRATED, ["Unit errors and health"]),
        ("measure pattern --azimuth 0,9 --harmonic 0", {}, ["Pattern of each stream"]),
        ("measure link", {}, ["Constellations"]),
        ("measure units", SMALL, ["Unit health"]),
        ("measure reference --power -50dBm", {}, []),
    ],
)
def test_each_run_has_one_offline_page(config, command, changes, headings):
    config(changes)
    assert tris(f"{command} --out run").code == 0
    page = Page("run")
    assert {"Result", *headings} <= set(page.headings)
    assert all(link.startswith("data:") for link in page.links)
    assert "Simulated" in page.text


def test_a_report_is_rebuilt_from_its_folder_alone(config):
    path = config(SMALL)
    tris("deploy --dry-run --out run")
    assert "every figure here is a prediction" in Page("run").text
    first = Path("run/report.html").read_bytes()
    for gone in (path, Path("run/report.html")):
        gone.unlink()
    Path("run").rename("moved")
    assert tris("report moved").code == 0
    assert Path("moved/report.html").read_bytes() == first
    Path("moved/plan.npz").write_bytes(b"half a file")
    assert "plan.npz: is damaged" in tris("report moved").err


def test_a_report_says_what_was_run_when_on_what_and_with_which_settings(config):
    config(SMALL)
    tris("measure pattern --azimuth 0 --set feed.gain=11dBi --out run --note first")
    tris(["label", "run", "new <b>horn"])
    page, facts = Page("run"), manifest("run")
    began = datetime.fromisoformat(facts["started"]).astimezone()
    for told in (
        "tris-hw measure pattern: new <b>horn",
        "tris-hw measure pattern --set feed.gain=11dBi --azimuth 0",
        "notefirst",
        f"{began:%Y-%m-%d %H:%M:%S}",
        *facts["devices"].values(),
        facts["config_text"],
        "done: it ran to its end",
    ):
        assert told in page.text


def test_a_failed_sweep_says_so_and_shows_its_points(config):
    def fail(what, done, total):
        if (what, done) == ("Sweeping", 2):
            raise DeviceError("the cable came <b>off</b>")

    with pytest.raises(DeviceError), Lab.open(config(SMALL), progress=fail) as lab:
        lab.measure_pattern(out="run")
    tris("report run")
    page = Page("run")
    assert "This run failed: the cable came <b>off</b>" in page.text
    assert "Pattern of each stream" in page.headings


def test_a_users_names_stay_text(config):
    tris("init --map tris-4x4-1bit")
    own = Path("my-tris-4x4-1bit.yaml")
    text = own.read_text().replace("name: my-tris-4x4-1bit", "name: <script>alert(1)</script>")
    own.write_text(text.replace("deg180", "$x^$"))
    config(SMALL | {"surface.map": own.name})
    assert tris("deploy --dry-run --out run").code == 0
    page = Page("run")
    assert "<script>alert(1)</script>" in page.text
    assert "script" not in page.tags


def titled(title):
    return static_figure(Chart("", title, [Panel(Axis("x"), Axis("y"))]))


def test_a_title_with_no_font_is_no_row_of_boxes(monkeypatch):
    own = [font for font in font_manager.fontManager.ttflist if "mpl-data" in font.fname]
    monkeypatch.setattr(font_manager.fontManager, "ttflist", own)
    figure = titled("EE 能量效率 与 功率, 5°")
    file_bytes(figure)  # a missing letter would warn, and so fail
    assert figure.get_suptitle() == "EE [no font for this text], 5°"


def test_a_title_takes_another_installed_font_for_its_letters():
    figure = titled("gain ⓐ")  # in the STIX font that Matplotlib brings, but not in DejaVu
    file_bytes(figure)
    assert figure.get_suptitle() == "gain ⓐ"


def test_a_report_states_the_carrier_the_feed_and_the_noise(config):
    config(SMALL)
    tris("deploy --dry-run --out run")
    for fact in (
        "carrier3.5 GHz",
        "of at most 0.00 dBm",
        "12 dBi, 0.3 m",
        "noise at a user-70 dBm",
    ):
        assert fact in Page("run").text
