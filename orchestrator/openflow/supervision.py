"""Makes the controller's health visible: a heartbeat, and an exit on any error in any task."""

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

_HEARTBEAT_S = 0.25

P = ParamSpec("P")
T = TypeVar("T")


def exit_with(error: BaseException) -> NoReturn:
    """At once. An orderly exit would wait for open connections and for a strategy's thread."""
    if isinstance(error, WattlabError):
        print(error, file=sys.stderr)
    else:
        traceback.print_exception(error)
    sys.stderr.flush()
    os._exit(1)


async def exit_on_error(work: Awaitable[None]) -> None:
    """For a task that nobody awaits, whose error asyncio would only log."""
    try:
        await work
    except (Exception, SystemExit) as error:
        exit_with(error)


async def supervised(work: Awaitable[None], folder: NodeDir) -> None:
    asyncio.get_running_loop().set_exception_handler(_on_loop_error)
    await asyncio.gather(exit_on_error(work), exit_on_error(_beat(folder)))


class PlanningThread(ThreadPoolExecutor):
    """A strategy's error counts even if its plan is not wanted any more."""

    def __init__(self) -> None:
        super().__init__(1)

    def submit(self, fn: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        future = super().submit(fn, *args, **kwargs)
        future.add_done_callback(_exit_if_failed)
        return future


def _exit_if_failed(future: Future[Any]) -> None:
    if not future.cancelled() and (error := future.exception()):
        exit_with(error)


def _on_loop_error(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    error = context.get("exception")
    # Connections break whenever a link or a node fails.
    if error and not isinstance(error, OSError):
        exit_with(error)
    loop.default_exception_handler(context)


async def _beat(folder: NodeDir) -> None:
    while True:
        folder.give("heartbeat", time.monotonic())
        await asyncio.sleep(_HEARTBEAT_S)
