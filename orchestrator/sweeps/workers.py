"""Executes a sweep's jobs in this process, in local worker processes, or on a Dask cluster."""

import logging
import multiprocessing
import os
import re
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from orchestrator.errors import HostError, InputError
from orchestrator.sweeps.job import SweepJob, run_job

_RESUME_HINT = "Finished runs are kept: repeat the command to resume."
_CONNECT_TIMEOUT_S = 10
_MAX_PORT = 65_535
_SCHEDULER_ADDRESS = re.compile(
    r"(?:(?P<scheme>tcp|tls)://)?(?:[\w.-]+|\[[\w:.%]+\]):(?P<port>\d{1,5})"
)
"""An optional scheme, a host name or a bracketed IPv6 address, and a port."""


@dataclass(frozen=True)
class Workers:
    """A pool that executes jobs, and gives each job's zipped result folder as a future."""

    submit: Callable[[SweepJob], Future[bytes]]
    count_slots: Callable[[], int]
    """Returns how many jobs can run at once. That is zero while a cluster has no worker."""
    stop_on_interrupt: bool = True
    """Whether a running job ends by itself after Ctrl-C, and so is worth waiting for."""


@contextmanager
def local_workers(count: int) -> Iterator[Workers]:
    """Provide `count` local worker processes. If `count` is 1, jobs run in this process."""
    if count == 1:
        yield Workers(submit=_run_in_this_process, count_slots=lambda: 1)
        return
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(count, spawn, initializer=_init_worker_process) as pool:
        try:
            yield Workers(submit=lambda job: pool.submit(run_job, job), count_slots=lambda: count)
        except BrokenProcessPool:
            raise HostError(
                "A worker process died. If memory ran out, lower --jobs. A script must call "
                f'`sweep` under `if __name__ == "__main__":`. {_RESUME_HINT}'
            ) from None


@contextmanager
def dask_workers(address: str, *, live: bool) -> Iterator[Workers]:
    """Provide the workers of a Dask scheduler. Dask gives a lost worker's jobs to another.

    A worker takes one live run at a time, or one simulation for each of its threads.
    """
    try:
        from dask import config
        from distributed import Client, KilledWorker
        from distributed.comm.core import CommClosedError
    except ImportError:
        raise HostError("--scheduler needs Dask: pip install 'wattlab[sweep]'") from None

    # A client that is given a malformed address hangs, so the address is checked here.
    match = _SCHEDULER_ADDRESS.fullmatch(address)
    if not match or int(match["port"]) > _MAX_PORT:
        raise InputError(f"--scheduler {address}: write tcp://HOST:PORT or tls://HOST:PORT.")
    if match["scheme"] == "tls" and not config.get("distributed.comm.tls.ca-file", None):
        raise InputError(f"--scheduler {address}: set `distributed.comm.tls` in Dask's settings.")

    # The client would log a traceback on losing its scheduler. A plain error is raised below.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL + 1)
    connect: Callable[..., Any] = Client
    try:
        client = connect(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except OSError:
        raise HostError(
            f"--scheduler {address}: no Dask scheduler answers. Start one with `dask scheduler`."
        ) from None

    def count_slots() -> int:
        if client.status != "running":
            raise ConnectionError
        threads_by_worker = client.nthreads()
        return len(threads_by_worker) if live else sum(threads_by_worker.values())

    with client:
        executor = client.get_executor(pure=False)
        try:
            yield Workers(
                submit=lambda job: executor.submit(run_job, job),
                count_slots=count_slots,
                stop_on_interrupt=False,
            )
        except KilledWorker:
            raise HostError(
                f"Several Dask workers died, one after another, on the same run. {_RESUME_HINT}"
            ) from None
        except (ConnectionError, TimeoutError, CancelledError, CommClosedError):
            raise HostError(
                f"The connection to the scheduler at {address} was lost. {_RESUME_HINT}"
            ) from None


def _run_in_this_process(job: SweepJob) -> Future[bytes]:
    future: Future[bytes] = Future()
    future.set_result(run_job(job))
    return future


def _init_worker_process() -> None:
    """Make a worker ignore Ctrl-C outside a run, and exit if the sweep's process is killed."""

    def exit_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_with_parent, daemon=True).start()
