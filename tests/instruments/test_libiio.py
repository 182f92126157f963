"""What the real binding does without its C library, each in an interpreter of its own."""

from tests.sim.benches import run_python

REPORT = """
from tris_hw.errors import DeviceError
from tris_hw.instruments.pluto import Pluto, libiio_problem
try:
    Pluto("ip:127.0.0.1:1", tx_full_scale_w=0.1)
except DeviceError as error:
    assert str(error) == libiio_problem()
    print(error)
"""


def test_a_missing_library_is_explained():
    said = run_python("import ctypes.util; ctypes.util.find_library = lambda _: None" + REPORT)
    assert "is not installed" in said and "apt install libiio0" in said


def test_a_library_that_the_binding_cannot_load_is_explained():
    other = "import ctypes.util; ctypes.util.find_library = lambda _: 'no-such-libiio'"
    said = run_python(other + REPORT)
    assert "does not match" in said and "pylibiio>=0.25,<1" in said
