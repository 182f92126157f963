"""`tris-hw sim`."""

import os
import shlex
import time
from contextlib import suppress
from pathlib import Path

import click

from tris_hw.cli.common import PATH, ConfigChoice, Output, config_option, reporting, show
from tris_hw.errors import InputError

_SOAPY = ["usrp", "limesdr", "hackrf"]


@click.group()
def sim() -> None:
    """Serve the simulated bench on loopback."""


@sim.command()
@config_option
@click.option(
    "--out", type=PATH, default="served", show_default=True, metavar="DIR", help="Gets lab.yaml."
)
@click.option("--feed", type=click.Choice(["pluto", "generator", *_SOAPY]), help="[default: pluto]")
@click.option(
    "--receiver",
    type=click.Choice(["pluto", "analyser", *_SOAPY, "rtlsdr"]),
    help="[default: pluto]",
)
@click.option(
    "--vna",
    is_flag=True,
    help="A network analyser as feed and receiver, as for any config that has one.",
)
@click.option("--turntable", type=click.Choice(["ets", "maturo", "none"]), default="ets")
@reporting
def serve(
    config: ConfigChoice,
    out: Path,
    feed: str | None,
    receiver: str | None,
    vna: bool,
    turntable: str,
) -> None:
    """Serve serial, iiod and SCPI on 127.0.0.1 until Ctrl-C.

    Writes a 'backend: hardware' config, with which the real drivers reach this bench.
    """
    from tris_hw.workflows.serve import served

    path, table = out / "lab.yaml", None if turntable == "none" else turntable
    loaded = config.load()
    vna = vna or loaded.uses_vna
    if vna and (feed or receiver):
        raise InputError("a network analyser is the feed and the receiver. Drop those options.")
    usual = "vna" if vna else "pluto"
    radios = {"feed": feed or usual, "receiver": receiver or usual}
    must_step = vna and loaded.capabilities.modulates and not loaded.settings.modulation.stepped
    options = " --set modulation.stepped=true" if must_step else ""
    with (
        served(loaded, path, **radios, turntable=table, supply=not vna),
        suppress(KeyboardInterrupt),
    ):
        uses_soapy = {feed, receiver} & {*_SOAPY, "rtlsdr"}
        variable = "SOAPY_SDR_PLUGIN_PATH"
        setting = f"{variable}={shlex.quote(os.environ[variable])} " if uses_soapy else ""
        lines = [
            "The simulated bench is served on 127.0.0.1. Ctrl-C ends it. In another terminal:",
            f"  {setting}tris-hw deploy --config {path}{options}",
        ]
        as_json = click.get_current_context().params["as_json"]
        show(Output({"simulated": True, "config": str(path)}, [*lines]), as_json)
        while True:
            time.sleep(1)
