"""A stored file that still parses, but holds something wrong, gets an `InputError`."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.labs import ROOT, edit_config
from tris_hw import InputError, Lab, open_run
from tris_hw.config.lab import load_config
from tris_hw.workflows.backgrounds import load_background
from tris_hw.workflows.resuming import begun_sweep
from tris_hw.workflows.stored import load_calibration, load_plan

DATA = ROOT / "tests/data"
CONFIG = load_config(DATA / "v1/runs/lab.yaml")
RUNS = {
    path.parent.name: path.parent
    for pattern in ("v1/runs/*", "0.2/sensing/*")
    for path in sorted(DATA.glob(f"{pattern}/manifest.json"))
}
# An array may be negative, or of any length, if its meaning allows that.
SIGNED = {"history", "predicted_dbm", "azimuth_deg", "elevation_deg", "snr_db"}
OPTIONAL = {"predicted_dbm", "origin"}
ANY_LENGTH = {"history", "stuck_units", "miswired_units", "faint_units", "calibration_cautions"}
TABLES = {"indices", "code_states"}


def damaged_arrays(key, array, rng):
    """Yields the name of each damage, and the array with it. None stands for a missing array."""

    def with_one(value):
        changed = array.astype(np.result_type(array, np.asarray(value)))
        changed.flat[rng.integers(array.size)] = value
        return changed

    if key not in OPTIONAL:
        yield "missing", None
    yield "another axis", array[..., None, None]
    if not array.size:
        return
    yield "another type", np.ones(array.shape) if array.dtype.kind == "U" else array.astype(str)
    if key not in ANY_LENGTH:
        for axis in [-1] if key in TABLES else range(array.ndim):
            yield f"short axis {axis}", np.delete(array, 0, axis)
        if array.ndim:
            yield "empty", array[:0]
    if array.dtype.kind in "Ub":
        return
    yield "infinite", with_one(np.inf)
    if key != "received":  # which is NaN for a user who was not reached
        yield "NaN", with_one(np.nan)
    if array.dtype.kind == "c":
        yield "zero", 0 * array
    elif key not in SIGNED:
        yield "negative", with_one(-7)
        yield "complex", with_one(1j)
    if array.dtype.kind in "iu":
        yield "fraction", with_one(0.5)
        yield "too large", with_one(10**9)
    if key in ("repeats", "feed_power_w", "variance", "noise_s", "code_slot_rate_hz"):
        yield "zero", with_one(0)


def accepted_damage(file, use):
    whole, rng, accepted = dict(np.load(file)), np.random.default_rng(5), []
    use()
    for key, array in whole.items():
        for how, damaged in damaged_arrays(key, array, rng):
            np.savez(file, **{k: v for k, v in (whole | {key: damaged}).items() if v is not None})
            try:
                use()
                accepted.append(f"{key}: {how}")
            except InputError as error:
                assert str(file.parent) in str(error)
    np.savez(file, **whole)
    return accepted


@pytest.fixture
def copy(tmp_path):
    return lambda name: Path(shutil.copytree(RUNS[name], tmp_path / name))


@pytest.fixture
def sensing_config(tmp_path):
    stand = {"azimuth": "80 deg", "distance": "50 cm"}
    return load_config(edit_config(ROOT / "lab.yaml", tmp_path / "a.yaml", {"bench.probe": stand}))


def use_of(name, run, sensing_config):
    """What a later command does with such a run."""
    return {
        "calibration": lambda: load_calibration(run, CONFIG.setup),
        "background": lambda: load_background(run, sensing_config),
        "unfinished-sweep": lambda: begun_sweep(CONFIG, run, {}),
    }.get(name, lambda: list(open_run(run).charts()))


@pytest.mark.parametrize("name", RUNS)
def test_each_damaged_array_of_a_run_is_refused(name, copy, sensing_config):
    run = copy(name)
    for file in sorted(run.glob("*.npz")):
        assert accepted_damage(file, use_of(name, run, sensing_config)) == []


def test_each_damaged_array_of_a_saved_plan_is_refused(tmp_path):
    file = Path(shutil.copy(DATA / "0.2/plans/refined.npz", tmp_path))
    assert accepted_damage(file, lambda: load_plan(file, CONFIG.setup)) == []


@pytest.mark.parametrize("name", sorted(RUNS.keys() - {"unfinished-sweep"}))
def test_a_finished_run_that_lacks_a_file_is_refused(name, copy, sensing_config):
    run = copy(name)
    for file in [*run.glob("*.npz"), *run.glob("*.json")]:
        file.rename(run / "away")
        with pytest.raises(InputError, match=f"{file.name}|holds no background"):
            use_of(name, run, sensing_config)()
        (run / "away").rename(file)


def damaged_json(content, rng):
    """Yields each key's path, a damage, and the content with it. Of a list, one item is taken."""
    keys = content if isinstance(content, dict) else rng.permutation(len(content))[:1].tolist()
    for key in keys:
        value = content[key]
        wrong = {"NaN": float("nan"), "null": None, "type": 7 if isinstance(value, str) else "x"}
        changes = [((), how, new) for how, new in wrong.items()]
        if isinstance(value, dict | list):
            changes += damaged_json(value, rng)
        for path, how, new in changes:
            changed = content.copy()
            changed[key] = new
            yield (key, *path), how, changed
        changed = content.copy()
        del changed[key]
        yield (key,), "missing", changed


def json_faults(run, use, share):
    """A key that nothing reads may be wrong. So the use must either work, or be refused."""
    rng, faults = np.random.default_rng(7), []
    for file in sorted(run.glob("*.json")):
        whole = file.read_text()
        for path, how, content in damaged_json(json.loads(whole), rng):
            if rng.random() >= share:
                continue
            file.write_text(json.dumps(content))
            try:
                use()
                faults += [(file.name, path, "NaN was accepted")] * (how == "NaN")
            except InputError:
                pass
            except Exception as error:
                faults.append((file.name, path, how, repr(error)))
        file.write_text(whole)
    return faults


@pytest.mark.parametrize("share", [0.1, pytest.param(1, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", RUNS)
def test_no_damaged_key_gives_a_traceback(name, share, copy, sensing_config):
    run = copy(name)
    assert json_faults(run, use_of(name, run, sensing_config), share) == []


def test_each_damaged_key_of_what_a_plan_was_made_for_is_refused(tmp_path):
    whole = dict(np.load(DATA / "0.2/plans/refined.npz"))
    used = {"carrier_hz", "optics", "cells", "pitch_x_m", "pin_bit", "transmissions"}
    damages = damaged_json(json.loads(str(whole["made_for"])), np.random.default_rng(3))
    for _, _, content in (each for each in damages if used & set(each[0])):
        np.savez(tmp_path / "plan.npz", **whole | {"made_for": json.dumps(content)})
        with pytest.raises(InputError, match=r"is damaged \(.*made_for"):
            load_plan(tmp_path / "plan.npz", CONFIG.setup)


def test_the_message_names_the_file_the_array_and_what_it_should_be(copy):
    run = copy("calibration")
    arrays = dict(np.load(run / "calibration.npz"))
    np.savez(run / "calibration.npz", **arrays | {"transfers": arrays["transfers"][:, :9]})
    with Lab(DATA / "v1/runs/lab.yaml") as lab, pytest.raises(InputError) as refused:
        lab.plan(calibration=run)
    assert str(refused.value) == (
        f"{run / 'calibration.npz'}: is damaged (transfers has the shape (3, 9), not 3 places x "
        "16 units). Restore it from a copy."
    )


def test_a_run_is_not_resumed_with_another_horn_pattern(copy):
    run = copy("unfinished-sweep")
    manifest = json.loads((run / "manifest.json").read_text())
    optics = {"feed.pattern": 31.0, "feed.distance": 0.3, "feed.azimuth": 0, "feed.elevation": 0}
    manifest["optics"] = optics | {"feed.gain": 10**1.2, "scene.antenna_gain": 10**0.6}
    (run / "manifest.json").write_text(json.dumps(manifest))
    with pytest.raises(InputError, match=r"there is a change in feed\.pattern\. Restore"):
        begun_sweep(CONFIG, run, {})
