"""Real-time scheduling, which lets one thread run ahead of a lab's daemons.

A nice value cannot do that, because it counts only among the processes of one session.
"""

import os
from contextlib import suppress

_CALLING_THREAD = 0
_LOWEST_REAL_TIME_PRIORITY = 1


class RealTimePriority:
    """Switches the calling thread to SCHED_RR and back.

    The threads and programs that it starts do not inherit the priority.
    """

    def __init__(self) -> None:
        self._original_policy = os.sched_getscheduler(_CALLING_THREAD)
        self._original_param = os.sched_getparam(_CALLING_THREAD)
        self._is_enabled = False

    def set_enabled(self, enabled: bool) -> None:
        """Turn real-time scheduling on or off. If a container forbids that, nothing changes."""
        if enabled == self._is_enabled:
            return
        if enabled:
            policy = os.SCHED_RR | os.SCHED_RESET_ON_FORK
            param = os.sched_param(_LOWEST_REAL_TIME_PRIORITY)
        else:
            policy = self._original_policy
            param = self._original_param
        with suppress(PermissionError):
            os.sched_setscheduler(_CALLING_THREAD, policy, param)
            self._is_enabled = enabled

    def close(self) -> None:
        self.set_enabled(False)
