"""The `senator-exact` strategy, which plans with SENAtOR's integer linear program."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from pydantic import Field

from orchestrator.errors import NoPlanError
from orchestrator.model.demand import Matrix, total_bps
from orchestrator.model.fields import Duration
from orchestrator.model.lab import Lab
from orchestrator.model.network import Network
from orchestrator.model.plan import Plan, Tunnel
from orchestrator.routing.limits import Limits
from orchestrator.strategies.base import (
    Deadline,
    Situation,
    Strategy,
    utilisation_warning,
    with_warnings,
)
from orchestrator.strategies.senator.heuristic import Senator, SenatorOptions, tunnel_endpoints
from orchestrator.strategies.senator.switch_placement import rank_by_degree
from orchestrator.strategies.solvers.allowed_paths import TunnelChoice
from orchestrator.strategies.solvers.problem import Problem

if TYPE_CHECKING:
    from orchestrator.strategies.senator.ilp import SenatorIlp


class SenatorExactOptions(SenatorOptions):
    """The options of `senator-exact`."""

    time_limit: Duration = Field(10.0, gt=0)
    """The time limit for one plan, one placement, or all of a profile's load levels together."""


class SenatorExact(Strategy):
    """Finds the plan with the least power by integer programming, starting from the heuristic's.

    The program is that of Huin et al., "Bringing Energy Aware Routing closer to Reality with SDN
    Hybrid Networks" (2018), section III-B-1, with selected or preconfigured tunnels and with the
    placement of switches.

    It departs from the paper in these ways:

    - A plan must also fit after OSPF has reconverged. Its power is that of the converged state,
      since the network stays in it. The paper has the tunnel state alone.
    - The program is split in two. The first part chooses the sleeping links, with flows aggregated
      by destination, and gives the lower bound. The second finds one path for each demand over the
      other links, in both states. That set of links is then excluded from the first part, and this
      repeats until no set is left that could do better.
    - A tunnel follows OSPF's path to its endpoint, and can only start at a legacy router.
    - Every node stays connected, even without traffic.
    - Arcs are filled to `max_utilisation`, or as far as the heuristic had to fill them.
    - The traffic levels of a day are solved in turn, the busiest first, and each must keep the
      tunnels of the levels before it. Each level's lower bound holds given those tunnels.
    """

    uses_managed_routers = False
    Options = SenatorExactOptions
    options: SenatorExactOptions

    def __init__(self, lab: Lab) -> None:
        super().__init__(lab)
        self._lab = lab
        self._packet_bytes = lab.emulation.packet_bytes
        self._tunnels = TunnelChoice(may_select=True)
        self._prepared_plans: dict[Situation, Plan] = {}

    def place_switches(self, demands: Matrix, count: int) -> tuple[str, ...]:
        """Search for the placement that saves most, starting from the nodes of highest degree."""
        deadline = Deadline(self.options.time_limit)
        network = self.network.with_sdn(rank_by_degree(self.network)[:count])
        switches = self._build_ilp(network, Situation(demands)).place_switches(deadline)
        return tuple(name for name in network.names if name in switches)

    def prepare(self, forecast: Sequence[Matrix]) -> tuple[Tunnel, ...]:
        """Plan each traffic level, the busiest first, and return the tunnels of all the plans."""
        deadline = Deadline(self.options.time_limit)
        levels = sorted(dict.fromkeys(forecast), key=total_bps, reverse=True)
        for position, demands in enumerate(levels):
            situation = Situation(demands)
            levels_left = len(levels) - position
            plan = self._solve(situation, deadline.fraction(1 / levels_left))
            self._prepared_plans[situation] = plan
            preset = {**self._tunnels.preset, **tunnel_endpoints(plan.tunnels)}
            self._tunnels = replace(self._tunnels, preset=preset)
        self._tunnels = replace(self._tunnels, may_select=False)
        return tuple(Tunnel(*pair, endpoint) for pair, endpoint in self._tunnels.preset.items())

    def resume(self, tunnels: tuple[Tunnel, ...]) -> None:
        self._tunnels = TunnelChoice(tunnel_endpoints(tunnels))

    def plan(self, situation: Situation) -> Plan:
        prepared = self._prepared_plans.get(situation)
        return prepared or self._solve(situation, Deadline(self.options.time_limit))

    def _solve(self, situation: Situation, deadline: Deadline) -> Plan:
        ilp = self._build_ilp(self.network, situation)
        ilp.solve(deadline)
        bounds = ilp.bounds
        if ilp.best_plan is not None:
            # If the best plan is the heuristic's, its facts are dropped and worked out again.
            plan = bounds.with_bound_facts(replace(ilp.best_plan, facts={}), bounds.best_watts)
            limit = self.options.max_utilisation
            return with_warnings(plan, utilisation_warning(self.network, plan, limit))
        if bounds.bound_w == math.inf:
            raise NoPlanError("no routing fits the links' capacity")
        raise NoPlanError("no routing that fits the links' capacity was found in `time_limit`")

    def _build_ilp(self, network: Network, situation: Situation) -> "SenatorIlp":
        """Set up the program, with the heuristic's plan as a warm start if it finds one."""
        from orchestrator.strategies.senator.ilp import SenatorIlp

        problem = Problem(
            network=network,
            demands=situation.demands,
            power=self.power,
            packet_bytes=self._packet_bytes,
            failed=situation.failed,
            limits=Limits(self.options.max_utilisation),
        )
        heuristic = _SenatorWithTunnels(replace(self._lab, network=network), self._tunnels)
        try:
            warm_start = heuristic.plan(situation)
        except NoPlanError:
            warm_start = None
        return SenatorIlp(problem, self._tunnels, warm_start)


class _SenatorWithTunnels(Senator):
    """The heuristic with preset tunnels. It adds others only if the `TunnelChoice` allows it."""

    def __init__(self, lab: Lab, tunnels: TunnelChoice) -> None:
        super().__init__(lab)
        self._preset_tunnels = dict(tunnels.preset)
        self._selects_tunnels = tunnels.may_select
