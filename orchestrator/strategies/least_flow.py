"""The `least-flow` strategy, a greedy baseline for routers that knows the traffic matrix."""

from typing import Literal

from pydantic import Field

from orchestrator.model.fields import Share
from orchestrator.model.plan import RELATIVE_TOLERANCE, Plan
from orchestrator.routing.shortest_paths import OspfView
from orchestrator.strategies.base import (
    ControlOptions,
    Situation,
    Strategy,
    utilisation_warning,
    with_warnings,
)


class LeastFlowOptions(ControlOptions):
    """The options of `least-flow`."""

    shutdown: Literal["smooth", "abrupt", "fast"] = "fast"
    max_utilisation: Share = Field(0.8, gt=0, le=1)


class LeastFlow(Strategy):
    """Tries each link once, least loaded first, and sleeps it if OSPF's new paths have room.

    The network stays connected. An arc that is over `max_utilisation` with every link awake may
    stay so, but gets no more traffic.
    """

    Options = LeastFlowOptions
    options: LeastFlowOptions
    plans_for_routers = True
    usual_sdn = 0

    def plan(self, situation: Situation) -> Plan:
        import numpy as np

        from orchestrator.routing.forwarding import Forwarding

        network, limit = self.network, self.options.max_utilisation
        awake = Forwarding(network, situation.failed)
        rates = awake.rate_matrix(situation.demands)
        loads_bps = awake.loads(rates)
        limits_bps = [limit * arc.capacity_bps for arc in network.arcs]
        ceilings_bps = np.maximum(limits_bps, loads_bps) * (1 + RELATIVE_TOLERANCE)

        both_ways_bps = loads_bps[::2] + loads_bps[1::2]
        down = situation.failed
        for link in sorted(network.links, key=lambda link: both_ways_bps[link.index]):
            if link in down or not network.can_sleep(link):
                continue
            trial = Forwarding(network, down | {link})
            if trial.next_hops(link.a, link.b) and (trial.loads(rates) <= ceilings_bps).all():
                down |= {link}

        plan = Plan(OspfView(network, down).routes(situation.demands), down - situation.failed)
        return with_warnings(plan, utilisation_warning(network, plan, limit))
