import json

import pytest

from tris_hw import InputError, TrisError
from tris_hw.runs.files import csv_bytes
from tris_hw.runs.folder import RunFolder


def test_runs_begun_in_one_second_get_folders_of_their_own(tmp_path):
    for _ in range(3):
        with RunFolder.start("deploy", None, {}, tmp_path) as run:
            run.publish_result({"value": float("nan")})
    assert [RunFolder(path).result() for path in tmp_path.iterdir()] == [{"value": None}] * 3


def test_a_running_folder_cannot_be_resumed(tmp_path):
    with RunFolder.start("sweep", tmp_path / "run", {}) as run:
        with pytest.raises(TrisError, match="in use"), RunFolder(run.path).resume():
            pass
        assert RunFolder(run.path).manifest["status"] == "running"


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (json.dumps({"format_version": 2, "command": "x", "status": "done"}), "upgrade"),
        ('{"format_ver', "damaged"),
        ("[1, 2]", "damaged"),
    ],
)
def test_a_foreign_manifest_is_refused(tmp_path, text, reason):
    (tmp_path / "manifest.json").write_text(text)
    with pytest.raises(InputError, match=reason):
        RunFolder(tmp_path)


def test_text_in_a_csv_is_never_a_formula():
    assert csv_bytes(["name", "dB"], [["=1+1", -3.0]]) == b"name,dB\n'=1+1,-3.0\n"
