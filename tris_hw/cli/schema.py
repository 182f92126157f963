"""`tris-hw schema`."""

import json
from importlib import import_module

import click

from tris_hw.cli.common import Output, reporting

_MODELS = {
    "lab": ("tris_hw.config.lab_schema", "LabFile"),
    "map": ("tris_hw.config.map_schema", "MapFile"),
    "sweep": ("tris_hw.study.schema", "SweepFile"),
}


@click.command()
@click.argument("kind", type=click.Choice(list(_MODELS)))
@reporting
def schema(kind: str) -> Output:
    """Print a file's JSON Schema, for an editor.

    \b
    Save it beside the YAML file, and name it in that file's first line:
      tris-hw schema lab > lab.schema.json
      # yaml-language-server: $schema=lab.schema.json
    """
    from tris_hw.config.json_schema import json_schema

    module, name = _MODELS[kind]
    found = json_schema(getattr(import_module(module), name))
    return Output(found, [json.dumps(found, indent=2)])
