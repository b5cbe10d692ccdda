"""The baseline."""

from orchestrator.model.plan import Plan
from orchestrator.routing.shortest_paths import OspfView
from orchestrator.strategies.base import Situation, Strategy


class Ospf(Strategy):
    """Plain OSPF: shortest paths, every link awake, no controller."""

    uses_sdn = False

    def plan(self, situation: Situation) -> Plan:
        return Plan(OspfView(self.network, situation.failed).routes(situation.demands))
