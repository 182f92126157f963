"""`tris-hw init`."""

from pathlib import Path

import click

from tris_hw.cli.common import PATH, Output, reporting
from tris_hw.errors import InputError


@click.command()
@click.option(
    "--config", type=PATH, default="lab.yaml", show_default=True, help="The file to write."
)
@click.option(
    "--map",
    "map_name",
    metavar="NAME",
    help="Instead, copy a built-in firmware map, such as tris-8x8-1bit, to my-NAME.yaml "
    "beside the configuration.",
)
@click.option("--vna", is_flag=True, help="Write it for an OpenSourceRIS and a network analyser.")
@click.option("--script", is_flag=True, help="Instead, write the example script measure_beam.py.")
@click.option(
    "--notebook", is_flag=True, help="Instead, write the example notebook own_beams.ipynb."
)
@click.option(
    "--campaign",
    is_flag=True,
    help="Instead, write paper_campaigns.py, which measures the paper's curves.",
)
@reporting
def init(
    config: Path, map_name: str | None, vna: bool, script: bool, notebook: bool, campaign: bool
) -> Output:
    """Write a commented lab.yaml, a firmware map or an example, to edit.

    An existing file is never overwritten.
    """
    from tris_hw.workflows.starters import start_config, start_example, start_map

    named = f'"{config}"' if " " in str(config) else str(config)
    if bool(map_name) + vna + script + notebook + campaign > 1:
        raise InputError(
            "--map, --vna, --script, --notebook and --campaign each write one file. "
            "Give one at a time."
        )
    if script or campaign:
        path = start_example("measure_beam.py" if script else "paper_campaigns.py", config.parent)
        step = f"run it with: python {path} {named}"
    elif notebook:
        path = start_example("own_beams.ipynb", config.parent)
        step = f"open it in Jupyter; it reads {config.with_name('lab.yaml')}"
    elif map_name is not None:
        path = start_map(map_name, config.parent)
        step = f"edit it, and set 'map: {path.name}' under 'surface' in {config}"
    else:
        start_config(config, "vna.yaml" if vna else "lab.yaml")
        path, step = config, f"run it on the simulated bench with: tris-hw deploy --config {named}"
    if not config.exists():
        step += f", which you get with: tris-hw init --config {named}"
    return Output({"path": path, "next": step}, [f"Wrote {path}.", f"Next, {step}"])
