"""`tris-hw optimize`, with its results checked from the files that it writes."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.io import loadmat, savemat

from tests.optimizer.cases import rician
from tris_hw.cli.optimize import optimize

ROOT = Path(__file__).parents[2]
PROBLEM = rician(0, 4, 2)
H, TARGET = PROBLEM.h_users, PROBLEM.h_target
OWN = "--unit-power '10 dBm' --noise '-90 dBm'"
GAIN = " --min-target-gain '1 nW'"


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("h.npz", h_users=H, h_target=TARGET)
    np.save("h.npy", H)


def write_config(*changes):
    text = (ROOT / "lab.yaml").read_text(encoding="utf-8")
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    Path("lab.yaml").write_text(text, encoding="utf-8")


def invoke(arguments, exit_code=0):
    result = CliRunner().invoke(optimize, shlex.split(arguments))
    assert result.exit_code == exit_code, result.output
    return result


def solved(arguments=""):
    return json.loads(invoke(f"{arguments} --json --out run").stdout)


def refused(arguments):
    message = invoke(arguments, 2).stderr
    assert not Path("runs").exists()
    return message


def saved(name):
    with np.load(f"run/{name}.npz") as file:
        return dict(file)


def rates(h, w, noise_w):
    power = np.abs(h.conj() @ w) ** 2
    return np.log2(1 + power.diagonal() / (power.sum(1) - power.diagonal() + noise_w))


def test_the_scene_is_solved_as_built_and_touches_no_device():
    bench = "backend: hardware\n  controller: {port: absent}\n  receiver: {uri: 'ip:127.0.0.1'}"
    write_config(("backend: sim", bench))
    result = solved()
    problem, design = saved("problem"), saved("design")
    w = np.hstack([design["w_comm"], design["w_sense"]])
    assert result["form"] == "peak-limited"
    assert (np.abs(w).sum(1) ** 2 <= problem["unit_power_w"]).all()
    assert result["predicted"]["user_rates"] == pytest.approx(rates(problem["h_users"], w, 1e-10))
    assert np.sum(np.abs(problem["h_target"].conj() @ w) ** 2) >= 10**-7.5
    assert result["history"][-1] == result["predicted"]["energy_efficiency"]
    assert result["history"][-1] < result["ee_upper_bound"]
    assert result["measured"] is None
    assert json.loads(Path("run/result.json").read_text()) == result
    manifest = json.loads(Path("run/manifest.json").read_text())
    assert (manifest["command"], manifest["status"]) == ("optimize", "done")


def test_the_text_gives_margins_and_the_bound():
    write_config(("csi_error: 0 %", "csi_error: 5 %"))
    text = invoke("").stdout
    assert "Predicted, not measured, for the worst channels" in text
    assert re.search(r"target +-45.00 dBm +-45.00 dBm +\+0.00 dB", text)
    assert re.search(r"Upper bound: [\d.]+ bit/J/Hz", text)


def test_a_mean_power_design_is_shown_as_it_would_be_built():
    write_config()
    result = solved("--mean-power")
    assert result["predicted"]["target_gain_dbm"] == pytest.approx(-45, abs=0.01)
    assert result["scaled_to_fit"]["target_gain_dbm"] < -47
    assert "misses the requirements" in invoke("--mean-power").stdout


def test_the_paper_method():
    result = solved(f"--channels h.npz {OWN} --min-target-gain '-50 dBm' --method paper")
    assert (result["method"], result["sensing_beams"]) == ("paper", 4)


@pytest.mark.parametrize("fmt", ["npz", "mat", "npy", "csv"])
def test_own_channels_in_and_beamformers_out_with_no_config(fmt):
    savemat("h.mat", {"H": H})
    np.save("t.npy", TARGET)
    Path("h.csv").write_text("\n".join(",".join(f"{z.real}{z.imag:+}i" for z in row) for row in H))
    result = solved(
        f"--channels h.{fmt} --target t.npy {OWN} --min-target-gain '-45 dBm' --format {fmt} "
        "--amplifier-efficiency 50% --circuit-power 1W"
    )
    assert result["sensing_beams"] == 0
    w = {
        "npz": lambda: saved("design")["w_comm"],
        "mat": lambda: loadmat("run/design.mat")["w_comm"],
        "npy": lambda: np.load("run/w_comm.npy"),
        "csv": lambda: np.loadtxt("run/w_comm.csv", complex, delimiter=","),
    }[fmt]()
    efficiency = rates(H, w, 1e-12).sum() / (2 * np.sum(np.abs(w) ** 2) + 1)
    assert result["predicted"]["energy_efficiency"] == pytest.approx(efficiency)
    assert np.sum(np.abs(w) ** 2, axis=1).max() == pytest.approx(0.01, rel=1e-3)
    assert np.sum(np.abs(TARGET.conj() @ w) ** 2) >= 10**-7.5


def test_the_config_fills_in_what_options_leave_out():
    write_config(("csi_error: 0 %", "csi_error: 2 %"), ("-25 deg,", "-25 deg, min_rate: 3,"))
    solved("--channels h.npz --unit-power '10 dBm' --noise '-90 dBm'")
    problem = saved("problem")
    assert problem["noise_w"] * 1e12 == pytest.approx([1, 1])
    assert problem["min_rate"].tolist() == [3, 2]
    assert problem["min_target_gain_w"] * 10**7.5 == pytest.approx(1)
    assert problem["user_radius"] / np.linalg.norm(H, axis=1) == pytest.approx([0.02, 0.02])
    assert problem["target_radius"] / np.linalg.norm(TARGET) == pytest.approx(0.02)


@pytest.mark.parametrize(
    ("h", "warned"), [(H[0], False), (H.T, True), (np.array([H[0], H[0] + 1e-3 * H[1]]), False)]
)
def test_one_user_more_users_than_units_and_nearly_parallel_users(h, warned):
    np.save("h.npy", h)
    result = solved(f"--channels h.npy {OWN} --min-rate 0.2")
    assert min(result["predicted"]["user_rates"]) >= 0.2
    assert any("transpose" in text for text in result["warnings"]) == warned


def test_a_target_that_nothing_is_asked_for_gets_a_warning():
    assert "the beams ignore it" in invoke(f"--channels h.npz {OWN}").stdout


@pytest.mark.parametrize(
    ("h", "message"),
    [
        (np.ones((2, 2, 2)), "shape"),
        (H * [1, np.nan, 1, 1], "NaN"),
        (H * [[1], [0]], "h.npy: user 2: the channel is zero"),
        (H * 1e200, "h.npy: user 1: .* no link"),
        (np.ones((70, 2)), "transpose"),
    ],
)
def test_bad_channels(h, message):
    np.save("h.npy", h)
    assert re.search(message, refused(f"--channels h.npy {OWN}"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "lab.yaml: no such file"),
        ("--channels h.npy", "--unit-power .* --noise"),
        (f"--channels absent.csv {OWN}", "absent.csv"),
        (f"--channels h.npy {OWN} --config absent.yaml", "absent.yaml: no such file"),
        (f"--channels h.npy {OWN} --target h.npy{GAIN * 3}", "3 times, for 2 targets"),
        (f"--channels h.npy {OWN} --target zero.npy --min-target-gain 1nW", "zero.npy: .* zero"),
        (f"--channels h.npy {OWN} --csi-error 100%", "--csi-error: .*0 % to 99 %"),
        (f"--channels h.npy {OWN} --min-target-gain 1nW", "--min-target-gain: needs a target"),
        ("--channels h.npy --unit-power 10 --noise 1pW", "--unit-power: 10 has no unit"),
        ("--noise 1pW --target h.npy", "--noise, --target: only for use with --channels"),
    ],
)
def test_bad_arguments(arguments, message):
    np.save("zero.npy", np.zeros(4))
    assert re.search(message, refused(arguments))


def test_a_config_that_does_not_fit_the_channels():
    write_config(("-25 deg,", "-25 deg, min_rate: 3,"))
    assert re.match(r"lab.yaml:\d+: .* needs a target", refused(f"--channels h.npy {OWN}"))
    np.savez("h.npz", h_users=H[:1], h_target=TARGET)
    assert "gives rates to 2 users" in refused(f"--channels h.npz {OWN}")


def test_a_saved_problem_can_be_read_as_channels():
    first = solved(f"--channels h.npz {OWN} --min-target-gain 1nW")
    again = invoke(f"--channels run/problem.npz {OWN} --min-target-gain 1nW --json")
    assert json.loads(again.stdout)["predicted"] == first["predicted"]


def test_a_static_board_is_sent_to_compile():
    write_config(("tris-8x8-1bit", "opensourceris"), ("3.5 GHz", "5.5 GHz"))
    text = Path("lab.yaml").read_text(encoding="utf-8")
    text = re.sub(r"  users:\n(    - .*\n)+|modulation:\n(  .*\n)+", "", text)
    Path("lab.yaml").write_text(text, encoding="utf-8")
    assert "tris-hw compile" in refused("")


def test_a_size_beyond_the_paper_method_is_refused():
    write_config(("csi_error: 0 %", "csi_error: 5 %"))
    assert "Use the fast method" in refused("--method paper")


@pytest.mark.parametrize(
    ("arguments", "start"),
    [
        ("", r"lab.yaml:\d+: requirements.min_rate: 30"),
        (f"--channels h.npz {OWN}", r"lab.yaml:\d+: requirements.min_rate: 30"),
        (f"--channels h.npz {OWN} --min-rate 40", "--min-rate: 40"),
    ],
)
def test_infeasible_names_where_the_requirement_was_set(arguments, start):
    write_config(("min_rate: 2 ", "min_rate: 30 "))
    result = json.loads(invoke(f"{arguments} --json --out run", 3).stdout)
    assert re.match(start, result["error"])
    assert result["proven"]
    assert json.loads(Path("run/manifest.json").read_text())["status"] == "failed"


def test_a_run_is_never_overwritten():
    solved(f"--channels h.npy {OWN}")
    assert "exists already" in refused(f"--channels h.npy {OWN} --out run")


def test_several_targets_come_from_a_file_with_a_gain_each():
    np.save("targets.npy", [TARGET, TARGET.conj()])
    gains = "--min-target-gain '-45 dBm' --min-target-gain '-44 dBm'"
    result = solved(f"--channels h.npy --target targets.npy {OWN} {gains}")
    design = saved("design")
    w = np.hstack([design["w_comm"], design["w_sense"]])
    gains_dbm = 10 * np.log10(np.sum(np.abs(np.array([TARGET.conj(), TARGET]) @ w) ** 2, 1)) + 30
    assert [level["power_dbm"] for level in result["levels"]] == pytest.approx(gains_dbm)
    assert gains_dbm == pytest.approx([-45, -44], abs=1e-3)
