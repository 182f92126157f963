"""Describes what users' programs can depend on, as plain data that a later release is held to.

To record a release, run this file with that release on the path, and keep its output in tests/data.
"""

import contextlib
import dataclasses
import dis
import inspect
import json
import pkgutil
import shutil
import tempfile
import typing
from pathlib import Path

import click
from click.testing import CliRunner

from tris_hw.cli import main

EXPORTING = ["tris_hw", "tris_hw.optimizer", "tris_hw.tma", "tris_sim"]
DOCUMENTED = """
    tris_hw.cli.main tris_hw.config.maps.load_map tris_hw.controllers.base.Capabilities
    tris_hw.controllers.base.Playing tris_hw.errors.DeviceError tris_hw.errors.Infeasible
    tris_hw.errors.InputError tris_hw.errors.TrisError tris_hw.instruments.dialects.DIALECTS
    tris_hw.instruments.pluto.Pluto tris_hw.model.board.FirmwareMap tris_hw.model.table.Table
    tris_hw.optimizer.checker tris_hw.planning.performance.Performance
    tris_hw.pytest_plugin.tris_lab tris_hw.results.base.Result tris_hw.results.plan.Plan
    tris_hw.workflows.compare.compare tris_hw.workflows.lab.Lab tris_hw.workflows.opening.open_run
    tris_sim.echoes.Scatterer
""".split()  # noqa: SIM905
PLUG_IN_PROTOCOLS = [
    "tris_hw.controllers.base.Controller",
    "tris_hw.controllers.base.ControllerDriver",
    "tris_hw.instruments.base.Feed",
    "tris_hw.instruments.base.IqReceiver",
    "tris_hw.instruments.base.PowerReceiver",
]
# These classes have further members without an underscore, which serve only the toolkit.
DOCUMENTED_MEMBERS = {
    "Plan": "beams design feed_power_w plot plot_2d predict predicted save streams to_dataframe "
    "warnings",
    "Pluto": "() close confirm_on gain_range_db identity off on read simulated tune",
    "Result": "plot run_dir simulated stepped summary to_dataframe warnings",
}
_FOR_THE_TOOLKIT = {"command", "lines", "measured_label", "results", "run"}
_NO_COMMAND = ("Study", "Unfinished")
_SCATTERERS = Path(__file__).parents[1] / "data/0.2/config/scatterers.yaml"

COMMAND_LINES = [
    "init",
    "doctor",
    "safe",
    "optimize --out optimize",
    "optimize --set requirements.min_rate=40",
    "compile --out compile",
    "deploy --dry-run --out dry",
    "deploy --refine 1 --out deploy",
    "calibrate --out calibrate",
    "measure pattern --azimuth 0:10:5 --out pattern",
    "measure link --out link",
    "measure units --out units",
    "measure reference --power -40dBm --out reference",
    "locate --out locate",
    "sense --empty --config scatterers.yaml --out empty",
    "sense --background empty --config scatterers.yaml --out sense",
    "track --background empty --config scatterers.yaml --duration 1 --out track",
    "study paper --only perfect-power --trials 1 --workers 1 --out study",
    "compare deploy dry",
    "report deploy",
    "firmware check",
    "firmware build --target arduino --map tris-8x8-1bit-mega --out sketch",
]


def parameters(function):
    """Each parameter's name, kind and default. The default is None if one must be given."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else _shown(p.default)]
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]


def _shown(default):
    text = repr(default)
    return "an object" if " at 0x" in text else text


def members(cls):
    """The parameters of each public method, and None for each attribute."""
    found = {}
    for base in reversed(cls.__mro__):
        if base.__module__.startswith("tris_"):
            found |= dict.fromkeys(inspect.get_annotations(base))
            for name in vars(base):
                member = getattr(cls, name, None)
                is_method = inspect.isfunction(member) or inspect.ismethod(member)
                found[name] = parameters(member) if is_method else None
            if "__init__" in vars(base) and typing.Protocol not in base.__bases__:
                found |= {name: None for name in _assigned(base.__init__) if name not in found}
    special = ("__call__", "__enter__", "__exit__")
    return {name: found[name] for name in sorted(found) if name[0] != "_" or name in special}


def _assigned(function):
    return [op.argval for op in dis.get_instructions(function) if op.opname == "STORE_ATTR"]


def python_name(path):
    """How the thing at this import path is called, and what members it has."""
    thing = pkgutil.resolve_name(path)
    if inspect.isfunction(thing):
        return {"()": parameters(thing)}
    if not inspect.isclass(thing):
        return {}
    made = {"()": parameters(thing.__init__)} if inspect.isfunction(thing.__init__) else {}
    return made | members(thing)


def protocol(path):
    return members(pkgutil.resolve_name(path))


def exported():
    return [f"{name}.{each}" for name in EXPORTING for each in pkgutil.resolve_name(name).__all__]


def results():
    """The attributes of each command's result, with those of the records inside it."""
    import tris_hw.study.result
    import tris_hw.workflows.opening

    tris_hw.workflows.opening.result_types()
    found, kinds = {}, [tris_hw.results.base.Result]
    for kind in kinds:
        kinds += kind.__subclasses__()
        if kind.__name__[0] != "_" and (hasattr(kind, "command") or kind.__name__ in _NO_COMMAND):
            found[getattr(kind, "command", kind.__name__)] = sorted(_attributes(kind))
    return found


def _attributes(cls):
    names = {name for name, call in members(cls).items() if call is None} - _FOR_THE_TOOLKIT
    yield from names
    types = typing.get_type_hints(cls)
    for field in dataclasses.fields(cls):
        if field.metadata.get("key", True):
            for record in _records(types[field.name]):
                yield from (f"{field.name}.{name}" for name in _attributes(record))


def _records(hint):
    if dataclasses.is_dataclass(hint):
        yield hint
    for inner in typing.get_args(hint):
        yield from _records(inner)


def commands(command=main, name="tris-hw"):
    """Each command's flags and arguments, with their defaults and choices."""
    found, place = {name: {}}, 0
    for each in command.params:
        info = each.to_info_dict()
        default = info["default"] if isinstance(info["default"], str | int | float) else None
        facts = {"default": default, "required": each.required, "values": each.nargs}
        facts |= {"flag": info.get("is_flag", False), "repeats": each.multiple}
        facts |= {"choices": list(info["type"].get("choices", []))}
        spellings = [*each.opts, *each.secondary_opts]
        if isinstance(each, click.Argument):
            spellings = [f"argument {(place := place + 1)}"]
        found[name] |= dict.fromkeys(spellings, facts)
    if isinstance(command, click.Group):
        context = click.Context(command)
        for word in command.list_commands(context):
            found |= commands(command.get_command(context, word), f"{name} {word}")
    return found


def file_keys(kind):
    """The dotted keys of a lab, map or sweep file, with their choices and plain defaults."""
    schema = json.loads(CliRunner().invoke(main, ["schema", kind]).stdout)
    found = {}

    def walk(node, path):
        if not isinstance(node, dict):
            return
        facts = found.setdefault(path, {"choices": [], "required": False})
        facts["choices"] += node.get("enum", [node["const"]] if "const" in node else [])
        if "default" in node:
            facts["default"] = node["default"]
        if "$ref" in node:
            walk(schema["definitions"][node["$ref"].rpartition("/")[2]], path)
        for inner in [*node.get("anyOf", []), *node.get("oneOf", []), *node.get("allOf", [])]:
            walk(inner, path)
        for inner in (node.get("items"), node.get("additionalProperties")):
            walk(inner, f"{path}.*")
        for key, inner in node.get("properties", {}).items():
            walk(inner, f"{path}.{key}")
            found[f"{path}.{key}"]["required"] = key in node.get("required", [])

    walk(schema, kind)
    return found


def json_keys(command_lines):
    """Runs the commands in turn in an empty folder, and gives the dotted keys that each prints."""
    found = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copy(_SCATTERERS, folder)
        for line in command_lines:
            ran = CliRunner().invoke(main, [*line.split(), "--json"], catch_exceptions=False)
            assert ran.stdout, f"{line}: {ran.stderr}"
            found[line] = sorted(set(_paths(json.loads(ran.stdout))))
    return found


def _paths(value, path=""):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield path + key
            yield from _paths(inner, f"{path}{key}.")
    elif isinstance(value, list):
        for inner in value:
            yield from _paths(inner, path)


def record():
    names = {path: python_name(path) for path in sorted({*exported(), *DOCUMENTED})}
    for path, found in names.items():
        if documented := DOCUMENTED_MEMBERS.get(path.rpartition(".")[2]):
            names[path] = {name: found[name] for name in documented.split()}
    return {
        "exported": exported(),
        "names": names,
        "protocols": {path: protocol(path) for path in PLUG_IN_PROTOCOLS},
        "results": results(),
        "commands": commands(),
        "files": file_keys("lab") | file_keys("map") | file_keys("sweep"),
        "json": json_keys(COMMAND_LINES),
    }


if __name__ == "__main__":
    print("{")
    for part, content in record().items():
        rows = content.items() if isinstance(content, dict) else None
        body = ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in rows or [])
        text = f"{{\n{body}\n}}" if rows else json.dumps(content)
        print(f'"{part}": {text}' + "," * (part != "json"))
    print("}")
