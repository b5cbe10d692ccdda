"""SENAtOR's integer linear program as a strategy."""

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
from orchestrator.strategies.base import Deadline, Situation, Strategy, utilisation_warning, warned
from orchestrator.strategies.senator.heuristic import Senator, SenatorOptions
from orchestrator.strategies.senator.switch_placement import by_degree
from orchestrator.strategies.solvers.allowed_paths import TunnelChoice
from orchestrator.strategies.solvers.problem import Problem

if TYPE_CHECKING:
    from orchestrator.strategies.senator.ilp import SenatorIlp


class SenatorExactOptions(SenatorOptions):
    time_limit: Duration = Field(10.0, gt=0)
    """For one plan, for a placement, or for all the levels of a day together."""


class SenatorExact(Strategy):
    """The integer linear program of Huin et al., "Bringing Energy Aware Routing closer to Reality
    with SDN Hybrid Networks" (2018), section III-B-1, with selected or pre-configured tunnels and
    with the placement of switches. It starts from the paper's heuristic.

    It departs from the paper in these ways:

    - A plan must also fit after OSPF has reconverged, and its watts are those of that state, in
      which the network stays. The paper has the tunnel state alone.
    - The program is split in two. One part chooses links, with flows summed by destination, and
      gives the bound. The other finds each demand one path over those links, in both states. The
      set is then cut off from the first part, until none is left that could do better.
    - A tunnel follows OSPF's path to its endpoint, and only a legacy router enters one.
    - Every node stays attached, even without traffic.
    - Arcs are filled to `max_utilisation`, or as far as the heuristic had to fill them.
    - The levels of a day are solved in turn, the busiest first, each bound to the tunnels of those
      before it. Each level's bound holds given those tunnels.
    """

    Options = SenatorExactOptions
    options: SenatorExactOptions

    def __init__(self, lab: Lab) -> None:
        super().__init__(lab)
        self._lab = lab
        self._packet_bytes = lab.emulation.packet_bytes
        self._tunnels = TunnelChoice(selects=True)
        self._prepared: dict[Situation, Plan] = {}

    def place_switches(self, demands: Matrix, count: int) -> tuple[str, ...]:
        deadline = Deadline(self.options.time_limit)
        network = self.network.with_sdn(by_degree(self.network)[:count])
        switches = self._program(network, Situation(demands)).place(deadline)
        return tuple(name for name in network.names if name in switches)

    def prepare(self, forecast: Sequence[Matrix]) -> tuple[Tunnel, ...]:
        deadline = Deadline(self.options.time_limit)
        levels = sorted(dict.fromkeys(forecast), key=total_bps, reverse=True)
        for done, situation in enumerate(map(Situation, levels)):
            plan = self._solve(situation, deadline.part(1 / (len(levels) - done)))
            self._prepared[situation] = plan
            preset = {**self._tunnels.preset, **_endpoints(plan.tunnels)}
            self._tunnels = replace(self._tunnels, preset=preset)
        self._tunnels = replace(self._tunnels, selects=False)
        return tuple(Tunnel(*pair, endpoint) for pair, endpoint in self._tunnels.preset.items())

    def resume(self, tunnels: tuple[Tunnel, ...]) -> None:
        self._tunnels = TunnelChoice(_endpoints(tunnels))

    def plan(self, situation: Situation) -> Plan:
        prepared = self._prepared.get(situation)
        return prepared or self._solve(situation, Deadline(self.options.time_limit))

    def _solve(self, situation: Situation, deadline: Deadline) -> Plan:
        program = self._program(self.network, situation)
        program.solve(deadline)
        record = program.record
        if program.plan is not None:
            # The heuristic's facts are about its own plan.
            plan = record.certified(replace(program.plan, facts={}), record.watts)
            limit = self.options.max_utilisation
            return warned(plan, utilisation_warning(self.network, plan, limit))
        if record.bound_w == math.inf:
            raise NoPlanError("no routing fits the links' capacity")
        raise NoPlanError("no routing that fits the links' capacity was found in `time_limit`")

    def _program(self, network: Network, situation: Situation) -> "SenatorIlp":
        from orchestrator.strategies.senator.ilp import SenatorIlp

        limits = Limits(self.options.max_utilisation)
        demands, failed = situation.demands, situation.failed
        problem = Problem(network, demands, self.power, self._packet_bytes, failed, limits)
        heuristic = _BoundSenator(replace(self._lab, network=network), self._tunnels)
        try:
            start = heuristic.plan(situation)
        except NoPlanError:
            start = None
        return SenatorIlp(problem, self._tunnels, start)


class _BoundSenator(Senator):
    """The heuristic, held to some tunnels and perhaps free to add others."""

    def __init__(self, lab: Lab, tunnels: TunnelChoice) -> None:
        super().__init__(lab)
        self._preset, self._selects_tunnels = dict(tunnels.preset), tunnels.selects


def _endpoints(tunnels: Sequence[Tunnel]) -> dict[tuple[str, str], str]:
    return {(tunnel.node, tunnel.destination): tunnel.endpoint for tunnel in tunnels}
