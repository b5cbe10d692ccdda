"""The link model with the switches still to be placed."""

from dataclasses import replace

from orchestrator.model.network import Link
from orchestrator.strategies.milp import Solution
from orchestrator.strategies.optimising.link_model import LinkModel
from orchestrator.strategies.optimising.problem import Problem
from orchestrator.strategies.optimising.tariff import Tariff


class PlacementModel(LinkModel):
    """Adds constraints 2, 12, 14 and 15 of Huin et al. 2018."""

    def __init__(self, problem: Problem, count: int) -> None:
        network = problem.network
        self._legacy = Tariff(problem.power, network.with_sdn(()), problem.packet_bytes)
        super().__init__(replace(problem, network=network.with_sdn(network.names)))
        program = self.program
        self._is_switch = {name: program.binary() for name in network.names}
        program.require(((v, 1) for v in self._is_switch.values()), least=count, most=count)
        for link, sleeps in self.sleeps.items():
            routers_asleep = []
            for arc in network.arcs_of(link):
                more_w = self.problem.tariff.saved_w([arc]) - self._legacy.saved_w([arc])
                router_sleeps = program.variable(-more_w, upper=1)
                program.require([(router_sleeps, 1), (sleeps, -1)], most=0)
                program.require([(router_sleeps, 1), (self._is_switch[arc.source], -1)], most=0)
                routers_asleep.append((router_sleeps, -1))
            program.require([(sleeps, 1), *routers_asleep], most=0)

    @property
    def choices(self) -> list[int]:
        return [*super().choices, *self._is_switch.values()]

    def switches_in(self, solution: Solution) -> tuple[str, ...]:
        return tuple(name for name, v in self._is_switch.items() if solution.is_set(v))

    def _saved_w(self, link: Link) -> float:
        return self._legacy.saved_w(self.problem.network.arcs_of(link))

    def _frees(self, node: str) -> list[int] | None:
        return [self._is_switch[node]]
