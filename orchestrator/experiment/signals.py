"""Signals as a flag, so that Ctrl-C never lands in the middle of a step."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

_SIGNALS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]


@dataclass
class Interruption:
    requested: bool = False

    def check(self) -> None:
        if self.requested:
            raise KeyboardInterrupt


@contextmanager
def deferred_signals(*only: signal.Signals) -> Iterator[Interruption]:
    interruption = Interruption()

    def request(*_: object) -> None:
        interruption.requested = True

    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in only or _SIGNALS:
                # nohup asks that a hang-up be ignored.
                if number == signal.SIGINT or signal.getsignal(number) is not signal.SIG_IGN:
                    stack.callback(signal.signal, number, signal.signal(number, request))
        yield interruption
