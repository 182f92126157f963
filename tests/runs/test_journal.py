import json
import tracemalloc

from tris_hw.runs.folder import RunFolder


def test_a_long_journal_is_read_evenly_in_little_memory(tmp_path):
    with RunFolder.start("track", tmp_path / "run", {}) as run:
        lines = (json.dumps({"step": step, "text": 200 * "x"}) + "\n" for step in range(30_000))
        (run.path / "journal.jsonl").write_text("".join(lines) + '{"half a li')
    tracemalloc.start()
    steps = [entry["step"] for entry in run.record(thinned=True).journal]
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert steps == list(range(0, 30_000, 31))
    assert len(steps) <= 1000
    assert peak < 1.5e6  # of a file of 6.8 MB
