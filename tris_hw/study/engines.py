"""Where jobs run: in local processes, or on a Dask cluster. Results come as they are finished."""

import itertools
import logging
import multiprocessing
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import partial
from importlib.metadata import version
from typing import Any

import joblib

from tris_hw.errors import InputError, TrisError
from tris_hw.study.plan import Job
from tris_hw.study.trial import run_job

Entries = Generator[dict[str, Any], None, None]
Engine = Callable[[Iterator[Job]], Entries]
Workers = AbstractContextManager[Engine]

CONNECT_TIMEOUT_S = 10.0
NO_WORKER_TIMEOUT_S = 60.0
_POLL_S = 0.5
_JOBS_IN_FLIGHT = 2000


def open_engine(workers: int | None, scheduler: str | None) -> Workers:
    if scheduler is None:
        return nullcontext(partial(_run_locally, workers or joblib.cpu_count()))
    if workers is not None:
        raise InputError("--workers: a Dask cluster has its own. Leave out it or --scheduler.")
    return _cluster(scheduler)


def _run_locally(workers: int, jobs: Iterator[Job]) -> Entries:
    with joblib.parallel_config(
        "loky", inner_max_num_threads=1, initializer=_follow_parent, initargs=(os.getpid(),)
    ):
        # A batch would hold finished trials back from the journal.
        parallel = joblib.Parallel(workers, batch_size=1, return_as="generator_unordered")
    entries = parallel(joblib.delayed(run_job)(job) for job in jobs)
    try:
        while entry := next(entries, None):
            yield entry
    except BrokenExecutor as error:
        raise TrisError(
            "A worker process died, perhaps for lack of memory. Resume with fewer --workers."
        ) from error
    finally:
        with warnings.catch_warnings(action="ignore"):  # that unfinished jobs are cancelled
            entries.close()


def _follow_parent(parent_id: int) -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it was killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()
    # Windows keeps a dead parent's id, but gives a handle to wait on. POSIX is the reverse.
    has_handle = parent is not None and parent.sentinel is not None

    def watch() -> None:
        while parent.is_alive() if parent and has_handle else os.getppid() == parent_id:
            time.sleep(_POLL_S)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[Engine]:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler: Dask is not installed. Run "
            'pip install ".[dask]" in the folder of the tris-hw sources.'
        ) from None
    try:
        distributed.comm.get_address_host_port(address)
    except ValueError:
        raise InputError(
            f"--scheduler: {address!r} is not an address. Write it like tcp://HOST:8786."
        ) from None
    try:
        client = distributed.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except OSError as error:
        raise TrisError(
            f"{address}: no Dask scheduler answered in {CONNECT_TIMEOUT_S:g} s. "
            "Check the address, and that the scheduler runs."
        ) from error
    # When a cluster goes away, its client logs tracebacks that say no more than our error does.
    log = logging.getLogger("distributed.client")
    level = log.level
    log.setLevel(logging.CRITICAL)
    try:
        yield partial(_run_on_cluster, client, address)
    finally:
        with suppress(OSError):
            client.close(timeout=CONNECT_TIMEOUT_S)
        log.setLevel(level)


def _run_on_cluster(client: Any, address: str, jobs: Iterator[Job]) -> Entries:
    from distributed import KilledWorker

    try:
        # Only the standard library is called, so that a worker without tris-hw can answer.
        probe = client.submit(version, "tris-hw", pure=False)
        _first_finished(client, address, {probe})
        theirs = "none" if probe.exception() else probe.result()
        if theirs != version("tris-hw"):
            raise TrisError(
                f"{address}: the workers' tris-hw is {theirs}, and this is {version('tris-hw')}. "
                "Install the same release on every worker."
            )
        waiting: set[Any] = set()
        while True:
            if len(waiting) <= _JOBS_IN_FLIGHT // 2:
                more = itertools.islice(jobs, _JOBS_IN_FLIGHT - len(waiting))
                waiting |= {client.submit(run_job, job, pure=False) for job in more}
            if not waiting:
                return
            done = _first_finished(client, address, waiting)
            waiting -= done
            yield from client.gather(list(done))
    except (OSError, CancelledError, KilledWorker) as error:
        raise _lost(address) from error


def _first_finished(client: Any, address: str, futures: set[Any]) -> set[Any]:
    """A solve may take any time, so the wait is bounded by the cluster's signs of life."""
    staffed_s = asked_s = time.monotonic()
    while not (done := {future for future in futures if future.done()}):
        time.sleep(0.02)
        if client.status != "running":
            raise _lost(address)
        if time.monotonic() - asked_s > _POLL_S:
            if client.nthreads(callback_timeout=NO_WORKER_TIMEOUT_S):
                staffed_s = time.monotonic()
            asked_s = time.monotonic()
        if asked_s - staffed_s > NO_WORKER_TIMEOUT_S:
            raise TrisError(
                f"{address}: the cluster has had no worker for {NO_WORKER_TIMEOUT_S:g} s. "
                "Start some, then resume."
            )
    return done


def _lost(address: str) -> TrisError:
    return TrisError(f"{address}: the cluster was lost. Check that it runs, then resume.")
