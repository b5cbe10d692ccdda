"""Turns signals into a flag, so that Ctrl-C never interrupts a step halfway."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

# Windows has no SIGHUP.
_STOP_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


@dataclass
class Interruption:
    """Records whether a signal has asked the command to stop."""

    requested: bool = False

    def check(self) -> None:
        """Raise `KeyboardInterrupt` if a signal has arrived."""
        if self.requested:
            raise KeyboardInterrupt


@contextmanager
def deferred_signals(*signals: signal.Signals) -> Iterator[Interruption]:
    """Within the block, make signals set a flag and do nothing else.

    By default these are SIGINT, SIGTERM and SIGHUP. Outside the main thread, where Python cannot
    handle signals, the flag is never set.
    """
    interruption = Interruption()

    def set_flag(*_: object) -> None:
        interruption.requested = True

    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in signals or _STOP_SIGNALS:
                # An ignored signal stays ignored, as SIGHUP is under nohup. SIGINT never does.
                if number == signal.SIGINT or signal.getsignal(number) is not signal.SIG_IGN:
                    previous_handler = signal.signal(number, set_flag)
                    stack.callback(signal.signal, number, previous_handler)
        yield interruption
