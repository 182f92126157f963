"""Studies on a Dask cluster, on loopback."""

import socket
import subprocess
import sys
from contextlib import contextmanager

import psutil
import pytest

from tests.study.studies import (
    SMALL,
    invoke,
    journal_lines,
    spawn,
    wait_until,
    without_times,
    written,
)
from tris_hw.study import engines

CLUSTER = """
import sys
from distributed import LocalCluster
with LocalCluster(
    host="127.0.0.1", protocol="tcp", dashboard_address=None, processes=False,
    n_workers=int(sys.argv[1]), threads_per_worker=2, local_directory=sys.argv[2],
) as cluster:
    print(cluster.scheduler_address, flush=True)
    sys.stdin.read()
"""


@contextmanager
def cluster(workers, folder):
    command = [sys.executable, "-c", CLUSTER, str(workers), str(folder)]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as host:
        try:
            yield host.stdout.readline().strip(), host
        finally:
            host.kill()


def test_a_cluster_gives_the_same_results(small_run, tmp_path):
    run = tmp_path / "run"
    with cluster(2, tmp_path) as (address, host):
        listening = psutil.Process(host.pid).net_connections()
        assert {connection.laddr.ip for connection in listening} == {"127.0.0.1"}
        result = invoke("sweep", written(tmp_path), "--out", run, "--scheduler", address)
    assert result.exit_code == 0, result.output
    assert without_times(run) == without_times(small_run)


def test_a_cluster_without_workers_is_not_awaited_for_ever(tmp_path, monkeypatch):
    monkeypatch.setattr(engines, "NO_WORKER_TIMEOUT_S", 1.0)
    with cluster(0, tmp_path) as (address, _):
        result = invoke("sweep", written(tmp_path), "--out", tmp_path / "r", "--scheduler", address)
    assert (result.exit_code, "no worker for 1 s" in result.stderr) == (1, True)


def test_an_absent_scheduler_is_named_before_a_folder_is_made(tmp_path, monkeypatch):
    monkeypatch.setattr(engines, "CONNECT_TIMEOUT_S", 0.5)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        result = invoke("sweep", written(tmp_path), "--out", tmp_path / "r", "--scheduler", address)
    assert (result.exit_code, f"{address}: no Dask scheduler" in result.stderr) == (1, True)
    assert not (tmp_path / "r").exists()


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    result = invoke("sweep", written(tmp_path), "--scheduler", "tcp://127.0.0.1:1")
    assert (result.exit_code, ".[dask]" in result.stderr) == (2, True)


@pytest.mark.slow
def test_a_lost_cluster_ends_the_study_with_its_trials_kept(tmp_path):
    run, file = tmp_path / "run", written(tmp_path, SMALL.replace("trials: 3", "trials: 3000"))
    with (
        cluster(1, tmp_path) as (address, host),
        spawn("sweep", file, "--out", run, "--scheduler", address) as process,
    ):
        try:
            wait_until(lambda: journal_lines(run))
            host.kill()
            _, errors = process.communicate(timeout=120)
        finally:
            process.kill()
    assert (process.returncode, "the cluster was lost" in errors) == (1, True)
    assert "Traceback" not in errors
    assert journal_lines(run)
