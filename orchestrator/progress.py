"""Lets a long search say how far it is, if the command that it runs in wants to know."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

_INTERVAL_S = 3.0
_T = TypeVar("_T")


@dataclass
class _Listener:
    log: Callable[[str], None]
    interval_s: float
    logged_s: float = 0.0


_listener: ContextVar[_Listener | None] = ContextVar("listener", default=None)


@contextmanager
def progress_to(log: Callable[[str], None], interval_s: float = _INTERVAL_S) -> Iterator[None]:
    """Within the block, pass this thread's progress to `log`, at most once in each interval."""
    token = _listener.set(_Listener(log, interval_s))
    try:
        yield
    finally:
        _listener.reset(token)


def with_progress(items: Iterable[_T], total: int, activity: str) -> Iterator[_T]:
    """Yield the items, and report how many are done once the loop has lasted an interval."""
    listener = _listener.get()
    started_s = time.monotonic()
    for done, item in enumerate(items):
        now_s = time.monotonic()
        if listener and done and now_s >= max(started_s, listener.logged_s) + listener.interval_s:
            listener.logged_s = now_s
            listener.log(f"{activity}: {done:,} of {total:,}")
        yield item
