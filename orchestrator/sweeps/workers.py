"""Where runs are carried out: in this process, in local ones, or on a Dask cluster."""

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
from orchestrator.sweeps.job import SweepJob, perform

_RESUME = "Finished runs are kept: repeat the command to go on."
_CONNECT_S = 10


@dataclass(frozen=True)
class Workers:
    submit: Callable[[SweepJob], Future[bytes]]
    room: Callable[[], int]
    """How many runs may be under way at once. Zero while a cluster has no worker."""
    hear_interrupts: bool = True
    """If so, a run under way ends by itself after Ctrl-C, and is worth waiting for."""


@contextmanager
def local_workers(count: int) -> Iterator[Workers]:
    if count == 1:
        yield Workers(_at_once, lambda: 1)
        return
    with ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _settle_in) as pool:
        try:
            yield Workers(lambda job: pool.submit(perform, job), lambda: count)
        except BrokenProcessPool:
            raise HostError(
                "A worker process died. If memory ran out, lower --jobs; a script must call "
                f'`sweep` under `if __name__ == "__main__":`. {_RESUME}'
            ) from None


def _at_once(job: SweepJob) -> Future[bytes]:
    future: Future[bytes] = Future()
    future.set_result(perform(job))
    return future


def _settle_in() -> None:
    """Ctrl-C is heard only within a run, and a worker does not outlive a sweep that is killed."""

    def leave_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=leave_with_parent, daemon=True).start()


@contextmanager
def dask_workers(address: str, *, live: bool) -> Iterator[Workers]:
    """Dask gives a lost worker's runs to another."""
    try:
        from dask import config
        from distributed import Client, KilledWorker
        from distributed.comm.core import CommClosedError
    except ImportError:
        raise HostError("--scheduler needs Dask: pip install 'wattlab[sweep]'") from None

    # A client that is given a bad address hangs, so it is checked here.
    form = re.fullmatch(r"(?:(tcp|tls)://)?(?:[\w.-]+|\[[\w:.%]+\]):(\d{1,5})", address)
    if not form or int(form[2]) > 65_535:
        raise InputError(f"--scheduler {address}: write tcp://HOST:PORT or tls://HOST:PORT.")
    if form[1] == "tls" and not config.get("distributed.comm.tls.ca-file", None):
        raise InputError(f"--scheduler {address}: set `distributed.comm.tls` in Dask's settings.")

    # What the client would log on losing its scheduler is said below, without a traceback.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL + 1)
    connect: Callable[..., Any] = Client
    try:
        client = connect(address, timeout=_CONNECT_S, set_as_default=False)
    except OSError:
        raise HostError(
            f"--scheduler {address}: no Dask scheduler answers. Start one with `dask scheduler`."
        ) from None

    def room() -> int:
        if client.status != "running":
            raise ConnectionError
        threads = client.nthreads()
        return len(threads) if live else sum(threads.values())

    with client:
        executor = client.get_executor(pure=False)
        try:
            yield Workers(lambda job: executor.submit(perform, job), room, hear_interrupts=False)
        except KilledWorker:
            raise HostError(f"One run ended several workers in turn. {_RESUME}") from None
        except (ConnectionError, TimeoutError, CancelledError, CommClosedError):
            raise HostError(f"The scheduler at {address} has gone. {_RESUME}") from None
