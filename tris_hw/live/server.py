"""The page's web server. Of a run's files it gives out only the report."""

import functools
import logging
import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import flask
from werkzeug.serving import make_server

from tris_hw.errors import InputError
from tris_hw.live.watcher import Watcher

_LOOPBACK = "127.0.0.1"
_HOLD_S = 2.0
_GONE_AFTER_S = 5.0
_OFFLINE = "default-src 'none'; img-src data: blob:; base-uri 'none'; form-action 'none'"
_PAGE_POLICY = (
    f"{_OFFLINE}; style-src 'self' 'unsafe-inline'; script-src 'self'; connect-src 'self'"
)
_REPORT_POLICY = f"{_OFFLINE}; style-src 'unsafe-inline'; sandbox"


class LivePage:
    """A page asks for the state again as soon as it has drawn one, and is answered on a change.

    Timers would not do: a browser runs those of a hidden tab once a minute.
    """

    url: str

    def __init__(self, folder: Path) -> None:
        self._watcher = Watcher(folder)
        self._ending = threading.Event()
        self._lock = threading.Lock()
        self._given: dict[str, dict[str, Any]] = {}
        """The state that each open page was last given."""
        self._heard_s: dict[str, float] = {}
        self._any_told = False
        self.app = app = flask.Flask(__name__)
        app.json.sort_keys = False  # type: ignore[attr-defined]
        # Any other name is a web site's, which has pointed it at this computer to read the page.
        app.config["TRUSTED_HOSTS"] = [_LOOPBACK, "localhost"]
        app.add_url_rule("/", "page", lambda: app.send_static_file("index.html"))
        app.add_url_rule("/plotly.js", "plotly", _plotly)
        app.add_url_rule("/report.html", "report", self._report)
        app.add_url_rule("/state", "state", self._state)
        app.after_request(_with_policy)

    def finish(self, most_s: float, page_expected: bool = False) -> None:
        """Give each open page the last state, waiting `most_s` seconds at most for that."""
        deadline_s = time.monotonic() + most_s
        if page_expected or self._open_pages():
            self._watcher.state(at_once=True)
        self._ending.set()
        while time.monotonic() < deadline_s and (
            self._open_pages() or (page_expected and not self._any_told)
        ):
            time.sleep(0.05)

    def _open_pages(self) -> int:
        with self._lock:
            for page, heard_s in list(self._heard_s.items()):
                if time.monotonic() - heard_s > _GONE_AFTER_S:
                    del self._heard_s[page]
                    self._given.pop(page, None)
            return len(self._heard_s)

    def _state(self) -> flask.Response:
        page = flask.request.args.get("page")
        if page is None:
            return flask.jsonify(self._watcher.state() | {"now_s": time.time()})
        self._open_pages()
        self._heard_s[page] = time.monotonic() + 60  # for as long as the answer takes
        hold_until_s = time.monotonic() + _HOLD_S
        while True:
            ending, state = self._ending.is_set(), self._watcher.state()
            changed = state is not self._given.get(page)
            if changed or ending or time.monotonic() > hold_until_s:
                break
            self._ending.wait(0.1)
        self._given[page] = state
        answer = (state if changed else {}) | {"now_s": time.time(), "last": ending}
        if ending and (report := self._watcher.report()):
            answer["report"] = report.decode(errors="replace")  # its link outlives the server
        response = flask.jsonify(answer)
        response.call_on_close(lambda: self._answered(page, ending))
        return response

    def _answered(self, page: str, for_good: bool) -> None:
        with self._lock:
            self._heard_s[page] = -float("inf") if for_good else time.monotonic()
            self._any_told |= for_good

    def _report(self) -> flask.Response:
        self._watcher.state()
        report = self._watcher.report()
        if report is None:
            return flask.Response("This run has no report yet.", 404, mimetype="text/plain")
        return flask.Response(report, headers={"Content-Security-Policy": _REPORT_POLICY})


@contextmanager
def serving(folder: Path, port: int = 0) -> Iterator[LivePage]:
    """Serve the run in `folder`, or the newest under it, on loopback. Port 0 is any free one."""
    logging.getLogger("werkzeug").setLevel(logging.CRITICAL)
    page = LivePage(folder)
    # Bound here, since Werkzeug would end the process if the port were taken.
    try:
        listening = socket.create_server((_LOOPBACK, port))
    except OSError as error:
        raise InputError(
            f"port {port}: cannot be used ({os.strerror(error.errno or 0)}). "
            "Name another, or leave --port out."
        ) from None
    with listening:
        port = listening.getsockname()[1]
        server = make_server(_LOOPBACK, port, page.app, threaded=True, fd=listening.fileno())
    page.url = f"http://{_LOOPBACK}:{port}/"

    def serve() -> None:
        # On Linux this lowers only the server's threads, and so no browser that is opened later.
        if hasattr(os, "nice"):
            os.nice(10)
        server.serve_forever(poll_interval=0.1)

    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    try:
        yield page
    finally:
        server.shutdown()
        thread.join(5)


@functools.cache
def _plotly_source() -> str:
    from plotly.offline import get_plotlyjs

    return str(get_plotlyjs())


def _plotly() -> flask.Response:
    return flask.Response(_plotly_source(), mimetype="text/javascript")


def _with_policy(response: flask.Response) -> flask.Response:
    response.headers.setdefault("Content-Security-Policy", _PAGE_POLICY)
    response.headers["Cross-Origin-Resource-Policy"] = "same-origin"
    response.headers["X-Content-Type-Options"] = "nosniff"
    response.headers["X-Frame-Options"] = "DENY"
    response.headers["Cache-Control"] = "no-store"
    return response
