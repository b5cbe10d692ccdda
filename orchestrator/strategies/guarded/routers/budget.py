"""The effort that a search may spend, as time or as a count that is the same on every machine."""

import math

from orchestrator.strategies.base import Deadline


class Budget:
    """Seconds or, if `steps` is given, a number of steps with no regard to the clock."""

    def __init__(
        self, seconds: float, steps: float | None = None, whole: "Budget | None" = None
    ) -> None:
        self._deadline = Deadline(seconds)
        self._steps = steps
        self._total = seconds if steps is None else steps
        self._whole = whole

    @property
    def remaining_s(self) -> float:
        return self._deadline.remaining_s if self._steps is None else math.inf

    @property
    def progress(self) -> float:
        """The share that has been spent, from 0 to 1."""
        left = self._deadline.remaining_s if self._steps is None else self._steps
        return 1 - left / self._total if left > 0 else 1.0

    @property
    def is_spent(self) -> bool:
        return self.progress == 1 or bool(self._whole and self._whole.is_spent)

    def spend(self, steps: int = 1) -> bool:
        """Take steps, and return whether there was anything left for them."""
        if self.is_spent:
            return False
        if self._steps is not None:
            steps = min(steps, math.ceil(self._steps))
            self._steps -= steps
            if self._whole:
                self._whole.spend(steps)
        return True

    def part(self, share: float) -> "Budget":
        """Return a share of what is left. What it does not spend stays in this budget."""
        steps = None if self._steps is None else share * self._steps
        return Budget(share * self._deadline.remaining_s, steps, self)
