"""The page in headless Chromium."""

import os
import re
import signal
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.labs import TRIS_HW, manifest, tris
from tests.live.folders import MARKUP, copy_of, entries, note, unfinished, until, write_journal
from tests.study.studies import swept
from tools.make_live_picture import CHROMIUM, headless_chromium
from tris_hw.live.server import serving

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not CHROMIUM, reason="Chromium is missing")]

PLOT = "document.querySelector('.js-plotly-plot')"


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=120_000)
    with headless_chromium() as chromium:
        yield chromium


@pytest.fixture
def page(browser):
    """Fails its test on any error, and on any request that is not for loopback."""
    faults, asked = [], []
    with browser.new_context() as context:
        context.set_default_timeout(120_000)
        context.on("request", lambda request: asked.append(request.url))
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("console", lambda line: line.type == "error" and faults.append(line.text))
        yield page
    assert [fault for fault in faults if "net::ERR_" not in fault] == []  # the server has ended
    assert [url for url in asked if not re.match(r"(blob:)?http://127\.0\.0\.1:|data:", url)] == []


def test_points_come_under_the_readers_zoom_and_tell_their_values(page, tmp_path):
    run = unfinished(copy_of("sweep", tmp_path / "run"))
    first, second, *_ = entries(run)
    write_journal(run, [first])
    note(run, status="running")
    with serving(run) as served:
        page.goto(served.url)
        dots = (
            page.locator("section").first.locator(".scatterlayer .trace").nth(1).locator(".point")
        )
        expect(dots).to_have_count(1)
        expect(page.locator("#notices")).to_contain_text("Simulated")
        whole = page.evaluate(f"{PLOT}.layout.xaxis.range")
        box = page.locator(".nsewdrag").first.bounding_box()
        page.mouse.move(box["x"] + 2, box["y"] + 2)
        page.mouse.down()
        page.mouse.move(box["x"] + 0.8 * box["width"], box["y"] + 0.8 * box["height"], steps=4)
        page.mouse.up()
        zoomed = until(lambda: (r := page.evaluate(f"{PLOT}.layout.xaxis.range")) != whole and r)

        write_journal(run, [second], "a")
        expect(dots).to_have_count(2)
        assert page.evaluate(f"{PLOT}.layout.xaxis.range") == zoomed
        level = f"{second['measured_db'][0]:.2f}".replace("-", "−")

        def hovered():
            page.mouse.move(0, 0)
            dots.nth(1).hover(force=True)
            return level in page.locator(".hoverlayer").first.text_content()

        until(hovered)
    expect(page.locator("#status")).to_have_text("not followed")


def test_each_new_run_takes_the_page_over(page, tmp_path):
    runs = tmp_path / "runs"
    charts = {"track": 4, "calibration": 2, "sweep": 2}
    with serving(runs) as served:
        page.goto(served.url)
        expect(page.locator("#status")).to_have_text("waiting")
        runs.mkdir()
        for hour, (name, count) in enumerate(charts.items()):
            note(copy_of(name, tmp_path / name), started=f"2026-01-01T0{hour}:00:00+00:00")
            (tmp_path / name).rename(runs / name)
            expect(page.locator("#folder")).to_have_text(str(runs / name))
            expect(page.locator(".js-plotly-plot")).to_have_count(count)
            maps = {"track": 1, "calibration": 2, "sweep": 0}[name]
            expect(page.locator(".heatmaplayer image")).to_have_count(maps)
            expect(page.locator("#parts table")).to_have_count(1)


def test_a_refinement_is_drawn(page, config, no_reports):
    config()
    tris("deploy --refine 1 --out run")
    with serving(Path("run")) as served:
        page.goto(served.url)
        rounds = page.locator("section", has_text="Refinement")
        expect(rounds.locator(".legend")).to_have_count(3)
        expect(
            rounds.locator(".js-plotly-plot").first.locator(".scatterlayer .point")
        ).to_have_count(4)
        expect(page.locator("#status")).to_have_text("met")


def test_users_text_stays_text(page, tmp_path):
    run = swept(tmp_path).rename(tmp_path / "<b>run")
    study = manifest(run)["study"]
    study["experiments"][0]["title"] = study["experiments"][0]["curves"][0]["label"] = MARKUP
    note(run, study=study, status="failed", error=MARKUP)
    with serving(run) as served:
        page.goto(served.url)
        expect(page.locator(".legendtext").first).to_have_text(MARKUP)
        expect(page.locator("h2")).to_have_text(MARKUP)
        expect(page.locator("#notices")).to_contain_text(MARKUP)
        expect(page.locator("#folder")).to_contain_text("<b>run")
        assert page.locator("img, b, svg a").count() == 0
        with page.expect_popup() as report:
            page.get_by_role("link", name="Report").click()
        expect(report.value.locator("img").first).to_be_visible()


def test_a_run_that_has_gone_quiet_says_so(page, tmp_path):
    run = copy_of("link", tmp_path / "run")
    note(run, status="running")
    for path in run.iterdir():
        os.utime(path, (0, time.time() - 3600))
    with serving(run) as served:
        page.goto(served.url)
        expect(page.locator("#quiet")).to_contain_text(re.compile(r"6\d min.*killed"))


def test_live_shows_a_sweep_to_its_interruption_and_its_resumption_to_the_report(page, config):
    def started(*words):
        pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
        words = [*TRIS_HW, "measure", "pattern", "--live", *words]
        command = commands.enter_context(subprocess.Popen(words, process_group=0, **pipes))
        commands.callback(command.kill)
        url = next(line for line in command.stderr if "Live page" in line).split()[-1]
        # Held, so that it cannot end before a slow browser has loaded the page.
        command.send_signal(signal.SIGSTOP)
        page.goto(url)
        expect(page.locator("#folder")).to_have_text("run")
        command.send_signal(signal.SIGCONT)
        return command

    config()
    with ExitStack() as commands:
        command = started("--azimuth", "-60:60:4", "--out", "run")
        until(lambda: Path("run/journal.jsonl").exists())
        os.killpg(command.pid, signal.SIGTERM)  # as a terminal sends Ctrl-C: to the whole group
        expect(page.locator("#ended")).to_contain_text("The command has ended")
        expect(page.locator("#status")).to_have_text("interrupted")
        assert command.wait(120) == 130

        assert started("--resume", "run").wait(300) == 0
        expect(page.locator("#ended")).to_contain_text("tris-hw watch run")
        expect(page.locator("#status")).to_have_text("done")
        expect(page.locator("#progress")).to_have_text("31 of 31 points")
        with page.expect_popup() as report:
            page.get_by_role("link", name="Report").click()
        expect(report.value.locator("img").first).to_be_visible()
