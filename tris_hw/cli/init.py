"""`tris-hw init`."""

from pathlib import Path

import click

from tris_hw.cli.common import Output, config_option, reporting


@click.command()
@config_option
@click.option(
    "--map",
    "map_name",
    metavar="NAME",
    help="Instead, copy a built-in firmware map, such as tris-8x8-1bit, to my-NAME.yaml "
    "beside the configuration.",
)
@reporting
def init(config: Path, map_name: str | None) -> Output:
    """Write a commented lab.yaml, or a firmware map, to edit.

    An existing file is never overwritten.
    """
    from tris_hw.config.starters import start_config, start_map

    named = f'"{config}"' if " " in str(config) else str(config)
    if map_name is None:
        start_config(config)
        path, step = config, f"run it on the simulated bench with: tris-hw deploy --config {named}"
    else:
        path = start_map(map_name, config.parent)
        step = f"edit it, and set 'map: {path.name}' under 'surface' in {config}"
        if not config.exists():
            step += f", which you get with: tris-hw init --config {named}"
    return Output({"path": path, "next": step}, [f"Wrote {path}.", f"Next, {step}"])
