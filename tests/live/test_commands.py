"""The server, `tris-hw watch` and --live, over real sockets on loopback."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import psutil
import pytest

from tests.cli.test_main import leaves
from tests.labs import TRIS_HW, manifest, tris
from tests.live.folders import copy_of, until
from tris_hw.cli import main
from tris_hw.live import companion
from tris_hw.live.server import serving


def get(url, path, **headers):
    with closing(HTTPConnection(urlsplit(url).netloc, timeout=120)) as connection:
        connection.request("GET", path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read()


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def test_only_this_computers_own_names_are_answered(tmp_path):
    with serving(copy_of("link", tmp_path / "run")) as page:
        for path in ("/", "/state", "/report.html", "/static/page.js"):
            for host in ("lab.invalid", "127.0.0.1.lab.invalid", "lab.localhost"):
                assert get(page.url, path, Host=host)[0] == 400
        assert get(page.url, "/state", Host="localhost:9000")[0] == 200  # as through a tunnel


def test_only_the_report_is_given_out(tmp_path):
    run = copy_of("link", tmp_path / "run")
    (tmp_path / "outside.html").write_text("outside")
    (run / "report.html").write_text("inside")
    with serving(run) as page:
        assert get(page.url, "/report.html") == (200, b"inside")
        for path in ("/../outside.html", "/%2e%2e/outside.html", "/static/../server.py"):
            assert get(page.url, path)[0] == 404
        assert get(page.url, "/manifest.json")[0] == 404
        (copy_of("link", tmp_path / "other") / "report.html").write_text("outside")
        for view in ("report.html", "state", "comparison"):
            assert b"No such run" in get(page.url, f"/{view}?run={tmp_path / 'other'}")[1]
        (run / "report.html").unlink()
        (run / "report.html").symlink_to(tmp_path / "outside.html")
        assert get(page.url, "/report.html")[0] == 404


def test_watch_serves_the_newest_run_on_loopback_until_ctrl_c(tmp_path):
    copy_of("link", tmp_path / "runs/one")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*TRIS_HW, "watch", "--json"], cwd=tmp_path, **pipes) as watch:
        try:
            url = json.loads(watch.stdout.readline())["url"]
            sockets = psutil.Process(watch.pid).net_connections()
            assert [each.laddr for each in sockets] == [("127.0.0.1", urlsplit(url).port)]
            assert json.loads(get(url, "/state")[1])["command"] == "measure link"
            # A shell has its background jobs, and so perhaps these tests, ignore Ctrl-C.
            ignored = signal.getsignal(signal.SIGINT) == signal.SIG_IGN
            watch.send_signal(signal.SIGTERM if ignored else signal.SIGINT)
            assert watch.communicate(timeout=60) == (b"", b"")
            assert watch.returncode == 0
        finally:
            watch.kill()


def test_a_wrong_folder_and_a_taken_port_are_named(tmp_path):
    ran = tris(["watch", str(tmp_path / "typo")])
    assert (ran.code, "typo: is not a folder" in ran.err) == (2, True)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        ran = tris(["watch", str(tmp_path), "--port", str(taken.getsockname()[1])])
    assert (ran.code, "in use" in ran.err) == (2, True)


def test_the_long_commands_have_live():
    long = {"deploy", "calibrate", "track", "measure pattern", "study paper", "study sweep"}
    for path, command in leaves(main):
        if " ".join(path) in long:
            assert "live" in [option.name for option in command.params], path


def test_live_leaves_the_output_alone_and_no_process_behind(config, no_reports):
    config()
    before = psutil.Process().children()
    ran = tris("measure pattern --azimuth 0 --live --json")
    assert ran.code == 0
    assert ran.json["run_dir"].endswith("-measure-pattern")
    assert list(Path("runs").iterdir()) == [Path(ran.json["run_dir"])]
    assert "Live page: http://127.0.0.1:" in ran.err
    assert set(psutil.Process().children()) <= set(before)


def test_a_refused_command_leaves_no_folder(config):
    config()
    assert tris("measure pattern --azimuth 200 --live").code == 2
    assert list(Path("runs").iterdir()) == []


@pytest.mark.parametrize("python", ["/bin/false", "/no/such/python"])
def test_a_page_that_cannot_start_does_not_stop_the_run(python, config, no_reports, monkeypatch):
    config()
    monkeypatch.setattr(companion.sys, "executable", python)
    ran = tris("measure pattern --azimuth 0 --live --out run")
    assert (ran.code, manifest("run")["status"]) == (0, "done")
    assert "did not start" in ran.err


def test_the_page_ends_with_a_command_that_is_killed(tmp_path):
    script = (
        "import pathlib, time; from tris_hw.live.companion import page_beside\n"
        "with page_beside(pathlib.Path('run'), lambda line: print(line, flush=True)):\n"
        "    time.sleep(120)"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script], cwd=tmp_path, stdout=subprocess.PIPE
    ) as command:
        try:
            assert b"http://127.0.0.1" in command.stdout.readline()
            (server,) = psutil.Process(command.pid).children()
            assert os.getpgid(server.pid) != os.getpgid(command.pid)
        finally:
            command.kill()
    until(lambda: has_ended(server))


def test_a_browser_that_opens_after_a_short_command_still_gets_the_run(tmp_path, monkeypatch):
    def slow_page(url):
        time.sleep(0.5)
        state = {}
        while not state.get("last"):
            state |= json.loads(get(url, "/state?page=1")[1])
        return state

    opened, told = [], []
    monkeypatch.setattr(companion, "open_in_browser", lambda url: not opened.append(url))
    with ThreadPoolExecutor(1) as browser:
        with companion.page_beside(tmp_path / "run", told.append):
            until(lambda: told)
            assert not opened
            copy_of("link", tmp_path / "run")
            (url,) = until(lambda: opened)
            late = browser.submit(slow_page, url)
        assert late.result()["status"] == "done"


def test_a_command_without_live_loads_nothing_of_the_page(config):
    config()
    script = (
        "import atexit, sys; from tris_hw.cli import main\n"
        "atexit.register(lambda: print({'flask', 'plotly', 'tris_hw.live'} & set(sys.modules)))\n"
        "main(['--help'], standalone_mode=False); main(['deploy', '--set', 'no=1'])"
    )
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=120)
    assert ran.stdout.endswith(b"set()\n")
