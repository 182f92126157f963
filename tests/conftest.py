import os
import signal

import pytest

# Before NumPy loads: the tests run in several processes already.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# A shell starts background jobs with these ignored, and some tests send them.
for name in ("SIGINT", "SIGQUIT"):
    if (number := getattr(signal, name, None)) and signal.getsignal(number) == signal.SIG_IGN:
        signal.signal(number, signal.default_int_handler if name == "SIGINT" else signal.SIG_DFL)

pytest_plugins = ["pytester", "tests.labs", "tests.noise"]


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail the run if any test is skipped")


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if session.config.getoption("--no-skips") and reporter and reporter.stats.get("skipped"):
        reporter.write_line("\nFailed, since --no-skips was given and a test was skipped.")
        session.exitstatus = session.exitstatus or pytest.ExitCode.TESTS_FAILED
