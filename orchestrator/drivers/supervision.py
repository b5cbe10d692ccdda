"""Makes the controller's health visible: it writes a heartbeat, and exits on any task's error."""

import asyncio
import os
import sys
import time
import traceback
from collections.abc import Awaitable, Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NoReturn, ParamSpec, TypeVar

from orchestrator.deploy.node_dir import NodeDir
from orchestrator.errors import WattlabError

_HEARTBEAT_INTERVAL_S = 0.25

P = ParamSpec("P")
T = TypeVar("T")


async def run_supervised(work: Awaitable[None], node_dir: NodeDir) -> None:
    """Run the controller's main task beside the heartbeat. An error anywhere ends the process."""
    asyncio.get_running_loop().set_exception_handler(_on_loop_error)
    await asyncio.gather(exit_on_error(work), exit_on_error(_write_heartbeats(node_dir)))


async def exit_on_error(work: Awaitable[None]) -> None:
    """Await the work, and end the process if it fails.

    asyncio would only log the error of a task that nobody awaits.
    """
    try:
        await work
    except (Exception, SystemExit) as error:
        _exit_now(error)


class PlanningThread(ThreadPoolExecutor):
    """The thread that runs the strategy.

    An error in the strategy ends the process, even if nobody waits for that plan any more.
    """

    def __init__(self) -> None:
        super().__init__(max_workers=1)

    def submit(self, fn: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        future = super().submit(fn, *args, **kwargs)
        future.add_done_callback(_exit_if_failed)
        return future


def _exit_now(error: BaseException) -> NoReturn:
    """Print the error and end the process at once.

    An orderly exit would wait for open connections and for the strategy's thread.
    """
    if isinstance(error, WattlabError):
        print(error, file=sys.stderr)
    else:
        traceback.print_exception(error)
    sys.stderr.flush()
    os._exit(1)


def _exit_if_failed(future: Future[Any]) -> None:
    if not future.cancelled() and (error := future.exception()):
        _exit_now(error)


def _on_loop_error(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    error = context.get("exception")
    # An OSError is expected: connections break whenever a link or a node fails.
    if error and not isinstance(error, OSError):
        _exit_now(error)
    loop.default_exception_handler(context)


async def _write_heartbeats(node_dir: NodeDir) -> None:
    while True:
        node_dir.set_flag("heartbeat", time.monotonic())
        await asyncio.sleep(_HEARTBEAT_INTERVAL_S)
