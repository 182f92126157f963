import pytest
from filelock import FileLock

from tests.controllers.boards import make_board
from tests.gateware.machine import Machine, compile_bench
from tris_hw.gateware.spec import Spec
from tris_hw.gateware.tools import run_tool


@pytest.fixture(scope="session")
def yosys_cache(tmp_path_factory):
    """Its first run takes a minute to write a cache, and would pull that from under another."""
    shared = tmp_path_factory.getbasetemp().parent
    with FileLock(shared / "yosys.lock", timeout=1800):
        run_tool("yosys", ["-V"], shared)


@pytest.fixture(scope="session")
def small_design(tmp_path_factory, yosys_cache):
    """A slow clock and a quick UART keep runs short. One bit a cycle leaves it no slack."""
    board = make_board(lanes=11, bits=5, memory_slots=120, max_slot_rate_hz=50e3)
    spec = Spec(board, clock_hz=450_000, baud=56_250)
    assert (spec.min_divider, spec.cycles_per_bit, spec.uart_divider) == (9, 1, 8)
    return spec, compile_bench(spec, tmp_path_factory.mktemp("gateware"))


@pytest.fixture
def machine(small_design):
    machine = Machine(*small_design)
    yield machine
    machine.close()
