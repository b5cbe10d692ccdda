"""Lets one thread go ahead of a lab's daemons. Niceness cannot: it counts only within a session."""

import os
from contextlib import suppress


class RealTimePriority:
    """For the calling thread. The threads and programs that it starts are scheduled as usual."""

    def __init__(self) -> None:
        self._usual = os.sched_getscheduler(0), os.sched_getparam(0)
        self._is_on = False

    def set(self, wanted: bool) -> None:
        if wanted != self._is_on:
            first = os.SCHED_RR | os.SCHED_RESET_ON_FORK, os.sched_param(1)
            # A container may refuse it.
            with suppress(PermissionError):
                os.sched_setscheduler(0, *(first if wanted else self._usual))
                self._is_on = wanted

    def close(self) -> None:
        self.set(False)
