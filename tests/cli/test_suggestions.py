import pytest

from tests.labs import tris


@pytest.mark.parametrize(
    ("typed", "meant"), [("optimise", "optimize"), ("measure patern", "measure pattern")]
)
def test_an_unknown_command_gets_the_nearest_name(typed, meant):
    ran = tris(typed)
    assert ran.code == 2
    assert f"No such command '{typed}'. Did you mean '{meant}'?" in ran.err
