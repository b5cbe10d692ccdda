"""The `ospf` strategy, which is the baseline of a hybrid network."""

from orchestrator.model.plan import Plan
from orchestrator.routing.shortest_paths import OspfView
from orchestrator.strategies.base import Situation, Strategy


class Ospf(Strategy):
    """Routes on OSPF's shortest paths, with every link awake and no controller."""

    uses_sdn = False

    def plan(self, situation: Situation) -> Plan:
        return Plan(OspfView(self.network, situation.failed).routes(situation.demands))
