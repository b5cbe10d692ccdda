"""The `ospf` strategy, which is the baseline."""

from orchestrator.model.bundle_policy import ALL_AWAKE
from orchestrator.model.plan import Plan
from orchestrator.routing.shortest_paths import OspfView
from orchestrator.strategies.base import Situation, Strategy


class Ospf(Strategy):
    """Routes on OSPF's shortest paths, with every link awake."""

    uses_sdn = False
    uses_managed_routers = False
    usual_bundles = ALL_AWAKE

    def plan(self, situation: Situation) -> Plan:
        return Plan(OspfView(self.network, situation.failed).routes(situation.demands))
