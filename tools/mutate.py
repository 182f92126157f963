"""Mutate the code that makes reported numbers, and show the mutants that no test notices.

python tools/mutate.py [MODULE ...]     needs `pip install mutmut`; a module is like model/scene
"""

import ast
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent

# Each module with the quick tests that must catch a change in it.
TESTS = {
    "model/decibels": ["model/test_decibels.py"],
    "model/levels": ["model/test_decibels.py"],
    "model/board": ["model/test_board.py"],
    "model/scene": ["model/test_scene.py"],
    "tma/frame": ["tma/test_frames.py", "tma/test_closed_forms.py"],
    "tma/harmonics": ["tma/test_frames.py", "tma/test_closed_forms.py"],
    "tma/pilots": ["tma/test_frames.py", "tma/test_closed_forms.py"],
    "dsp/beam": ["dsp/test_beam.py"],
    "dsp/qam": ["dsp/test_demodulation.py"],
    "air/packets": ["air/test_packets.py"],
    "air/assembler": ["air/test_assembler.py"],
    "dsp/lines": ["dsp/test_powers.py"],
    **{
        f"analysis/{name}": ["analysis/test_estimators.py"]
        for name in ("calibration", "levels", "reference", "sectors", "sounding", "units")
    },
    "analysis/intervals": ["analysis/test_intervals.py"],
    "analysis/directions": ["analysis/test_directions.py"],
    "analysis/detection": ["workflows/test_gain_study.py"],
    "dsp/doppler": ["dsp/test_doppler.py"],
    "dsp/leakage": ["dsp/test_doppler.py"],
    "planning/channels": ["planning/test_plan.py"],
    "planning/plan": ["planning/test_plan.py"],
    "planning/performance": ["planning/test_performance.py"],
    "planning/verdict": ["planning/test_performance.py"],
}

# One process for all the diffs, since starting mutmut takes a second.
_SHOW = """
import sys
from mutmut.__main__ import cli
for name in sys.argv[1:]:
    cli(["show", name], standalone_mode=False)
"""


class _Exposed(ast.NodeTransformer):
    """Lets mutmut see properties, which it would skip."""

    def visit_FunctionDef(self, node: ast.FunctionDef) -> list[ast.AST]:
        self.generic_visit(node)
        if [ast.unparse(each) for each in node.decorator_list] not in (
            ["property"],
            ["cached_property"],
        ):
            return [node]
        name, node.name, node.decorator_list = node.name, f"get_{node.name}", []
        return [node, *ast.parse(f"{name} = property(lambda self: self.get_{name}())").body]


def main(modules: list[str]) -> int:
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder)
        for name in ("tris_hw", "sim", "tests", "firmware_maps"):
            shutil.copytree(ROOT / name, copy / name)
        shutil.copy(ROOT / "lab.yaml", copy)
        files = [f"tris_hw/{module}.py" for module in modules]
        for file in (copy / name for name in files):
            file.write_text(ast.unparse(_Exposed().visit(ast.parse(file.read_text()))))
        tests = sorted({f"tests/{test}" for module in modules for test in TESTS[module]})
        settings = {
            "source_paths": ["tris_hw"],
            "only_mutate": files,
            "also_copy": ["sim", "firmware_maps", "lab.yaml"],
            "do_not_mutate_patterns": [r"raise \w+\("],
            "pytest_add_cli_args_test_selection": tests,
        }
        lines = [f"{key} = {json.dumps(value)}" for key, value in settings.items()]
        project = [(ROOT / "pyproject.toml").read_text(), "[tool.mutmut]", *lines]
        (copy / "pyproject.toml").write_text("\n".join(project))
        (copy / "mutants").mkdir()

        def python(*arguments: str) -> str:
            paths = {"PYTHONPATH": os.pathsep.join([str(copy / "mutants"), str(copy / "sim")])}
            command = [sys.executable, *arguments]
            return subprocess.check_output(command, cwd=copy, env=os.environ | paths, text=True)

        python("-m", "mutmut", "run", "--max-children", "1")
        outcomes = dict(
            line.strip().split(": ")
            for line in python("-m", "mutmut", "results", "--all", "true").splitlines()
        )
        survivors = [
            name for name, outcome in outcomes.items() if outcome in ("survived", "no tests")
        ]
        diffs = python("-c", _SHOW, *survivors).splitlines()
    print(*(line for line in diffs if line[:2] in ("- ", "+ ", "# ")), sep="\n")
    print(f"{len(outcomes)} mutants, of which {len(survivors)} survived.")
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or list(TESTS)))
