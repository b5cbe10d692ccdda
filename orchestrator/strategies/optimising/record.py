"""The best that is known of a problem so far, from above and from below."""

import math
from dataclasses import dataclass, replace

from orchestrator.model.plan import Plan

OPTIMAL_GAP = 1e-4
"""A plan this close to the bound, as a share of its watts, counts as optimal."""


@dataclass
class Record:
    watts: float = math.inf
    """Of the best plan."""
    bound_w: float = 0.0
    """No plan draws less. Infinite once it is proven that there is no plan."""

    def offer(self, watts: float) -> bool:
        """Say whether a plan of these watts is the new best."""
        is_best = watts < self.watts
        self.watts = min(self.watts, watts)
        return is_best

    def raise_bound(self, bound_w: float) -> None:
        self.bound_w = max(self.bound_w, bound_w)

    @property
    def is_settled(self) -> bool:
        """Whether the plan is proven optimal, or it is proven that there is none."""
        return self.bound_w >= self.watts * (1 - OPTIMAL_GAP)

    def certified(self, plan: Plan, watts: float) -> Plan:
        """The plan, with the bound and its gap among its facts."""
        # The solver's tolerances can leave a tight bound a little above the optimum.
        bound_w = min(self.bound_w, watts)
        gap = 1 - bound_w / watts if watts else 0.0
        facts = {"bound_watts": bound_w, "gap": gap, "optimal": gap <= OPTIMAL_GAP}
        return replace(plan, facts={**plan.facts, **facts})
