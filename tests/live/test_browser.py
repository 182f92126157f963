"""The page in headless Chromium."""

import mimetypes
import os
import re
import shlex
import signal
import subprocess
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from urllib.parse import urlsplit

import psutil
import pytest
from playwright.sync_api import expect

from tests.labs import NO_PLUTO, TRIS_HW, manifest, tris
from tests.live.folders import MARKUP, copy_of, entries, note, unfinished, until, write_journal
from tests.study.studies import swept
from tests.workflows.test_history import TINY
from tests.workflows.test_runner import SMALL, stop_after
from tools.make_live_picture import CHROMIUM, headless_chromium
from tris_hw import DeviceError
from tris_hw.instruments.generator import Generator
from tris_hw.live.companion import page_beside
from tris_hw.live.server import serving
from tris_hw.locks import exclusive
from tris_hw.runs.labels import write_label
from tris_hw.runs.recorder import Recorder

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


@pytest.fixture
def watching(page, config):
    """Opens the page on runs/, as `tris-hw watch` does, and gives a check of any element's text."""

    def shows(**texts):
        for name, text in texts.items():
            expect(page.locator(f"#{name.replace('_', '-')}")).to_contain_text(text)

    config(TINY)
    with serving(Path("runs")) as served:
        page.goto(served.url)
        yield shows


def at_step(monkeypatch, number, act):
    """Pauses every run to call `act`, when it reports that so many of its steps are done."""
    report, calls = Recorder.progress, []

    def progress(run, what, done, total):
        report(run, what, done, total)
        if done == number:
            calls.append(act())

    monkeypatch.setattr(Recorder, "progress", progress)
    return calls


def test_points_come_under_the_readers_zoom_and_tell_their_values(page, tmp_path):
    run = unfinished(copy_of("sweep", tmp_path / "run"))
    first, second, *_ = entries(run)
    write_journal(run, [first])
    note(run, status="running")
    with exclusive(str(run.resolve())), serving(run) as served:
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
    config(SMALL)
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
    with exclusive(str(run.resolve())), serving(run) as served:
        page.goto(served.url)
        expect(page.locator("#quiet")).to_contain_text(re.compile(r"Nothing new for 6\d min"))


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

    config(TINY)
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


def test_each_command_shows_its_feed_progress_and_time_left_and_then_its_result(
    page, watching, config, no_reports, monkeypatch
):
    def midway():
        watching(
            status="running", feed="feed on", progress=step, left=re.compile(r"about \d+ \w+ left")
        )
        expect(page.locator("#parts > *")).to_have_count(0)

    config(SMALL)
    calls = at_step(monkeypatch, 1, midway)
    for command, step, status, found in [  # noqa: B007 (`midway` reads the step)
        ("calibrate", "Calibrating: 1 of 3", "done", "unit phase error"),
        ("measure link --symbols 32", ": 1 of 2", "done", "measured EVM"),
        ("deploy", "Measuring: 1 of 3", "met", "Requirements met"),
    ]:
        assert tris(command).code == 0
        watching(status=status, feed="feed off", parts=found)
    assert len(calls) == 3


def test_a_miss_and_an_infeasible_request_are_not_shown_as_done(watching, no_reports):
    errors = "--set bench.impairments=uncalibrated --set requirements.tolerance=0dB"
    assert tris(f"deploy --out runs/a {errors} --set requirements.min_rate=8").code == 4
    watching(status="missed")
    assert tris("deploy --out runs/b --set requirements.min_rate=30").code == 3
    watching(status="infeasible", notices=re.compile("min_rate: 30.* is attainable"))
    assert tris("deploy --out runs/b").code == 0
    watching(status="met", folder="b")


def test_the_feed_is_held_on_or_not_known_until_it_is_confirmed_off(
    watching, serve, no_reports, monkeypatch
):
    def unplug():
        def fail(*_):
            raise DeviceError("no answer.")

        broken.setattr(Generator, "off", fail)
        fail()

    simulator = serve(TINY, **NO_PLUTO)
    tris("deploy --hold-feed --out runs/held")
    watching(status="met", feed="feed held on")
    assert simulator.feed_power_w > 0
    tris("safe")
    watching(feed="feed off", feed_news="by 'tris-hw safe'")

    with monkeypatch.context() as broken:
        at_step(broken, 1, unplug)
        assert tris("deploy --out runs/unplugged").code == 1
    watching(status="failed", feed="feed not known", feed_news="Take it to be on")
    assert simulator.feed_power_w > 0
    tris("safe")
    watching(status="failed", feed="feed off")
    assert simulator.feed_power_w == 0


def test_a_killed_run_says_how_to_resume_and_its_feed_waits_for_the_guard(
    page, watching, serve, no_reports
):
    simulator = serve(TINY, **NO_PLUTO)
    words = "measure pattern --azimuth 0:20:5 --set 'feed.gain=11 dBi' --out runs/a"
    with subprocess.Popen([*TRIS_HW, *shlex.split(words)], stderr=subprocess.DEVNULL) as command:
        guards = []
        try:
            until(Path("runs/a/journal.jsonl").exists)
            command.send_signal(signal.SIGSTOP)
            (guard,) = guards = psutil.Process(command.pid).children()
            guard.suspend()
            watching(status="running", feed="feed on")
            command.kill()
            watching(status="killed", feed="feed not known", notices="To resume it")
            assert simulator.feed_power_w > 0
        finally:
            command.kill()
            for guard in guards:
                with suppress(psutil.NoSuchProcess):
                    guard.resume()
    watching(status="killed", feed="feed off", feed_news="by the guard")
    assert simulator.feed_power_w == 0
    advice = page.locator(".notice", has_text="To resume it").text_content()
    assert tris(shlex.split(advice.partition(": tris-hw ")[2])).code == 0
    watching(status="done", progress="5 of 5 points")


def test_an_interrupted_sweep_has_a_report_and_keeps_the_page_from_a_comparison(
    page, watching, monkeypatch
):
    def report():
        with page.expect_popup() as opened:
            page.get_by_role("link", name="Report").click()
        expect(opened.value.locator("img").first).to_be_visible()
        return opened.value.locator("body").inner_text()

    def compare_meanwhile():
        assert tris("compare old/a old/b").code == tris("report runs/sweep").code == 0
        page.locator("#to-list").click()
        watching(count="2 runs")  # so the server has seen the comparison
        page.locator("#to-newest").click()
        watching(folder="sweep", status="running", progress="2 of 3 points")
        expect(page.locator("#report")).to_be_hidden()

    copy_of("link", "old/a"), copy_of("link", "old/b")
    stop_after(monkeypatch, 2)
    assert (
        tris("measure pattern --azimuth 0,5,9 --out runs/sweep --label cut --note hot").code == 130
    )
    watching(status="interrupted", label="cut: hot")
    told = report()
    assert "This run was interrupted.\n" in told and "2 of 3 points" in told
    assert f"tris-hw measure pattern --azimuth 0,5,9 --resume {Path('runs/sweep')}" in told

    calls = at_step(monkeypatch, 2, compare_meanwhile)
    assert tris("measure pattern --resume runs/sweep").code == 0
    watching(folder="sweep", status="done", progress="3 of 3 points")
    told = report()
    assert len(calls) == 1 and "was resumed at" in told and "was interrupted" not in told


def test_the_page_reconnects_and_needs_no_table_of_file_types(page, tmp_path, monkeypatch):
    mimetypes.init()
    for ending in (".js", ".css", ".html"):
        monkeypatch.setitem(mimetypes.types_map, ending, "text/plain")
    note(run := copy_of("link", tmp_path / "run"), status="running")
    with exclusive(str(run.resolve())):
        with serving(run) as served:
            page.goto(served.url)
            expect(page.locator("#status")).to_have_text("running")
        expect(page.locator("#status")).to_have_text("not followed")
        note(run, status="done")
    with serving(run, urlsplit(served.url).port):
        expect(page.locator("#status")).to_have_text("done")
        expect(page.locator("#ended")).to_be_hidden()


def test_a_page_that_was_not_fetching_when_its_command_ended_shows_the_ending(page, tmp_path):
    note(run := copy_of("link", tmp_path / "run"), status="running")
    told, held, before = [], [], psutil.Process().children()
    with exclusive(str(run.resolve())), page_beside(run, told.append):
        page.goto(until(lambda: told)[0].split()[-1])
        (server,) = set(psutil.Process().children()) - set(before)
        expect(page.locator("#status")).to_have_text("running")
        page.route("**/state?*", lambda route: held.append(route))
        until(lambda: page.wait_for_timeout(50) or held)
        note(run, status="done")
    assert server.is_running()
    held[0].continue_()
    expect(page.locator("#status")).to_have_text("done")
    expect(page.locator("#ended")).to_contain_text("The command has ended")
    until(lambda: not server.is_running())


def test_the_list_is_searched_and_opens_and_compares_runs(page, watching):
    for name in ("sweep", "deploy", "link"):
        copy_of(name, f"runs/day/{name}")
    (Path("runs/day/link") / "manifest.json").write_text("{")
    write_label(Path("runs/day/sweep"), MARKUP, "second horn")
    before = set(Path("runs").rglob("*"))
    page.get_by_role("link", name="All runs").click()
    expect(page.locator("#rows li")).to_have_count(3)
    expect(page.locator("#rows li", has_text="link")).to_contain_text("is damaged")
    page.get_by_label("Search").fill("HORN")
    expect(page.locator("#rows a")).to_have_text([MARKUP])
    page.locator("#rows a").click()
    watching(command="measure pattern", label="second horn")
    page.go_back()
    page.locator("#rows input").check()
    page.get_by_label("Search").fill("")
    page.locator("#rows li", has_text="deploy").locator("input").check()
    page.get_by_role("button", name="Compare").click()
    watching(command="compare", parts="settings that differ", charts="Patterns")
    expect(page.locator("#notices")).not_to_contain_text("every figure here is a prediction")
    assert set(Path("runs").rglob("*")) == before


@pytest.mark.parametrize("theme", ["light", "dark"])
def test_the_page_and_a_report_fit_a_phone_in_each_theme(page, tmp_path, theme):
    def lightness(selector, style):
        colour = page.locator(selector).first.evaluate(f"e => getComputedStyle(e).{style}")
        return sum(map(int, re.findall(r"\d+", colour)[:3])) / 3

    def assert_reads_well(text, style):
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        paper = lightness("body", "backgroundColor")
        assert (paper < 50) == (theme == "dark")
        assert abs(lightness(text, style) - paper) > 150

    run = copy_of("deploy", tmp_path / "run")
    tris(["report", str(run)])
    page.set_viewport_size({"width": 360, "height": 740})
    page.emulate_media(color_scheme=theme)
    with serving(run) as served:
        page.goto(served.url)
        expect(page.locator("section").last.locator(".xy").first).to_be_visible()
        assert_reads_well(".xtick text", "fill")
        page.goto(f"{served.url}report.html")
        assert_reads_well("td + td", "color")
