"""How a plan says that its strategy gave up a limit.

The sentences hold no figure that changes from plan to plan, so that a run can show each once.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

from orchestrator.model.network import Network
from orchestrator.model.plan import Plan, max_utilisation
from orchestrator.model.units import format_share


def warned(plan: Plan, *warnings: str | None) -> Plan:
    """The plan, with these added to its fact `warning`."""
    if not any(warnings):
        return plan
    text = " ".join(filter(None, [plan.facts.get("warning"), *warnings]))
    return replace(plan, facts={**plan.facts, "warning": text})


def utilisation_warning(network: Network, plan: Plan, limit: float) -> str | None:
    states = plan.routes, plan.tunnel_routes or ()
    if max(max_utilisation(network, routes) for routes in states) <= limit * (1 + 1e-6):
        return None
    return (
        f"The plan gives up `max_utilisation: {format_share(limit)}`, since no routing within it "
        "was found even with every link awake: lower the traffic, or raise the limit."
    )


def quota_warning(association: Mapping[str, str], quota: int) -> str | None:
    if max(Counter(association.values()).values(), default=0) <= quota:
        return None
    return (
        f"The plan gives up `switches_per_controller: {quota}`, since a switch was cut off from "
        "every controller with room."
    )
