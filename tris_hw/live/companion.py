"""The live page beside a command: a process of its own, and a browser to show it."""

import os
import subprocess
import sys
import threading
import webbrowser
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

FAREWELL_S = 15.0
PAGE_EXPECTED = "a browser is on its way\n"
LINGERING = "a page has yet to fetch the ending\n"


@contextmanager
def page_beside(folder: Path, tell: Callable[[str], None]) -> Iterator[None]:
    """Serve the run that is about to be written to `folder`. Nothing here fails or holds it up.

    `tell` is given the page's address, or why there is none.
    """
    try:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", "tris_hw.live", str(folder)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            # Out of reach of Ctrl-C, so that the page can show how the run ended.
            process_group=0,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
    except OSError as error:
        tell(_no_page(str(error), folder))
        process = None
    if process is None:
        yield
        return
    ended, opened, announced, released, lingers = (threading.Event() for _ in range(5))

    def announce() -> None:
        assert process.stdout
        line = "it printed nothing"
        for line in process.stdout:
            if line.startswith("http://"):
                break
        else:
            tell(_no_page(line.strip(), folder))
            return
        tell(f"Live page: {line.strip()}")
        # A command that is refused gets no run, and should get no window either.
        while not (begun := (folder / "manifest.json").exists()) and not ended.wait(0.2):
            pass
        if begun and not ended.is_set() and open_in_browser(line.strip()):
            opened.set()

    def attend() -> None:
        with process:  # which closes its pipes, and waits for it
            assert process.stdout
            announce()
            announced.set()
            if LINGERING in process.stdout:
                lingers.set()
                released.set()
        released.set()

    threading.Thread(target=attend, daemon=True).start()
    try:
        yield
    finally:
        ended.set()
        try:
            with suppress(KeyboardInterrupt):
                announced.wait(FAREWELL_S)
                assert process.stdin
                with suppress(OSError, ValueError), process.stdin as orders:  # it may have ended
                    orders.write(PAGE_EXPECTED if opened.is_set() else "")
                released.wait(FAREWELL_S + 2)
        finally:
            if not lingers.is_set():
                process.kill()
                process.wait()


def open_in_browser(url: str) -> bool:
    """Open the page, but only on a desktop: a text browser would take over the terminal."""
    has_screen = sys.platform in ("win32", "darwin") or any(
        os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY")
    )
    if not (has_screen and sys.stdout.isatty()):
        return False
    # Some browsers do not return until they are closed.
    threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
    return True


def _no_page(cause: str, folder: Path) -> str:
    return (
        f"The live page did not start ({cause}), and the run goes on without it. "
        f"Try 'tris-hw watch {folder}'."
    )
