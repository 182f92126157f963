"""`tris-hw sim`."""

import time
from contextlib import suppress
from pathlib import Path

import click

from tris_hw.cli.common import PATH, ConfigChoice, Output, config_option, reporting, show


@click.group()
def sim() -> None:
    """Serve the simulated bench on loopback."""


@sim.command()
@config_option
@click.option(
    "--out", type=PATH, default="served", show_default=True, metavar="DIR", help="Gets lab.yaml."
)
@click.option("--feed", type=click.Choice(["pluto", "generator"]), default="pluto")
@click.option("--receiver", type=click.Choice(["pluto", "analyser"]), default="pluto")
@click.option("--turntable", type=click.Choice(["ets", "maturo", "none"]), default="ets")
@reporting
def serve(config: ConfigChoice, out: Path, feed: str, receiver: str, turntable: str) -> None:
    """Serve serial, iiod and SCPI on 127.0.0.1 until Ctrl-C.

    Writes a 'backend: hardware' config, with which the real drivers reach this bench.
    """
    from tris_hw.workflows.serve import served

    path, table = out / "lab.yaml", None if turntable == "none" else turntable
    instruments = {"feed": feed, "receiver": receiver, "turntable": table, "supply": True}
    with served(config.load(), path, **instruments), suppress(KeyboardInterrupt):
        lines = [
            "The simulated bench is served on 127.0.0.1. Ctrl-C ends it. In another terminal:",
            f"  tris-hw deploy --config {path}",
        ]
        as_json = click.get_current_context().params["as_json"]
        show(Output({"simulated": True, "config": str(path)}, [*lines]), as_json)
        while True:
            time.sleep(1)
