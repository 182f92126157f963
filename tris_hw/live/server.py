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

import flask
from werkzeug.serving import make_server

from tris_hw.errors import InputError
from tris_hw.live.watcher import State, Watcher, comparison_state

_LOOPBACK = "127.0.0.1"
_HOLD_S = 2.0
_GONE_AFTER_S = 5.0
_MOST_ROWS = 200
_PACKAGE = Path(__file__).parents[1]
# Each type is stated, since a computer's own table of them may call a script plain text.
_FILES = {
    "/": ("live/static/index.html", "text/html"),
    "/static/page.js": ("live/static/page.js", "text/javascript"),
    "/static/runs.js": ("live/static/runs.js", "text/javascript"),
    "/static/page.css": ("live/static/page.css", "text/css"),
    "/static/theme.css": ("report/theme.css", "text/css"),
}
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
        self._watcher_of = functools.lru_cache(maxsize=4)(Watcher)
        self._ending = threading.Event()
        self._lock = threading.Lock()
        self._given: dict[str, State] = {}
        """The state that each open page was last given."""
        self._heard_s: dict[str, float] = {}
        self._untold: set[str] = set()
        """The pages that have neither been given the ending, nor been closed."""
        self._any_told = False
        self.app = app = flask.Flask(__name__, static_folder=None)
        app.json.sort_keys = False  # type: ignore[attr-defined]
        # Any other name is a web site's, which has pointed it at this computer to read the page.
        app.config["TRUSTED_HOSTS"] = [_LOOPBACK, "localhost"]
        for address, (file, kind) in _FILES.items():
            app.add_url_rule(
                address, file, functools.partial(flask.send_file, _PACKAGE / file, kind)
            )
        app.add_url_rule("/plotly.js", "plotly", _plotly)
        for name in ("state", "runs", "comparison", "closed"):
            app.add_url_rule(f"/{name}", name, getattr(self, f"_{name}"))
        app.add_url_rule("/report.html", "report", self._report)
        app.after_request(_with_policy)

    @property
    def has_untold_pages(self) -> bool:
        """Whether a page that was busy or asleep has yet to fetch the ending."""
        return bool(self._untold)

    def finish(self, most_s: float, page_expected: bool = False) -> None:
        """Give each open page the last state, waiting `most_s` seconds at most for that."""
        deadline_s = time.monotonic() + most_s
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

    def _named_runs(self) -> list[Path]:
        """Give the folders that the request names. Only a run of the list can be named."""
        if not (names := flask.request.args.getlist("run")):
            return []
        if not set(names) <= {row.run_dir for row in self._watcher.finder.rows()}:
            gone: State = {"status": "unreadable", "folder": ", ".join(names), "now_s": time.time()}
            gone["notices"] = ["No such run is in the list. It may have been moved."]
            time.sleep(_HOLD_S * ("page" in flask.request.args))
            flask.abort(flask.make_response(gone))
        return [*map(Path, names)]

    def _chosen_watcher(self) -> Watcher:
        named = self._named_runs()
        return self._watcher_of(named[0]) if named else self._watcher

    def _state(self) -> flask.Response:
        page, watcher = flask.request.args.get("page"), self._chosen_watcher()
        if page is None:
            return flask.jsonify(watcher.state() | {"now_s": time.time()})
        self._open_pages()
        self._untold.add(page)
        self._heard_s[page] = time.monotonic() + 60  # for as long as the answer takes
        hold_until_s = time.monotonic() + _HOLD_S
        while True:
            ending = self._ending.is_set()
            state = watcher.state(at_once=ending)
            # A page asks for the whole after a lost answer, which this end takes for given.
            changed = state is not self._given.get(page) or "whole" in flask.request.args
            if changed or ending or time.monotonic() > hold_until_s:
                break
            self._ending.wait(0.1)
        self._given[page] = state
        answer = (state if changed else {}) | {"now_s": time.time(), "last": ending}
        if ending and (report := watcher.report()):
            answer["report"] = report.decode(errors="replace")  # its link outlives the server
        response = flask.jsonify(answer)
        response.call_on_close(lambda: self._answered(page, ending))
        return response

    def _answered(self, page: str, for_good: bool) -> None:
        with self._lock:
            self._heard_s[page] = -float("inf") if for_good else time.monotonic()
            self._any_told |= for_good
            self._untold -= {page} if for_good else set()

    def _closed(self) -> str:
        self._untold.discard(flask.request.args.get("page", ""))
        return ""

    def _runs(self) -> flask.Response:
        search = flask.request.args.get("search")
        found = [row for row in self._watcher.finder.rows() if row.matches(search=search)]
        rows = [
            row.as_json() | {"started": row.local_start, "figures": row.main_figures}
            for row in reversed(found[-_MOST_ROWS:])
        ]
        return flask.jsonify(runs=rows, count=len(found))

    def _comparison(self) -> flask.Response:
        return flask.jsonify(comparison_state(self._named_runs()))

    def _report(self) -> flask.Response:
        watcher = self._chosen_watcher()
        watcher.state()
        if (report := watcher.report()) is None:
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
