"""The strategy `guarded` and its options."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

from orchestrator.errors import NoPlanError
from orchestrator.model.demand import Matrix, total_bps
from orchestrator.model.fields import Section
from orchestrator.model.lab import Lab
from orchestrator.model.network import Link
from orchestrator.model.plan import Plan, Tunnel
from orchestrator.routing.limits import Limits, has_only_routers
from orchestrator.strategies.base import (
    Deadline,
    Situation,
    Strategy,
    quota_warning,
    survival_warning,
    with_warnings,
)
from orchestrator.strategies.guarded.options import GuardedOptions, risk_links
from orchestrator.strategies.inband.desra import Desra
from orchestrator.strategies.inband.ear import Ear
from orchestrator.strategies.inband.partial_plan import PartialPlan
from orchestrator.strategies.senator.heuristic import Senator
from orchestrator.strategies.solvers.problem import Problem

if TYPE_CHECKING:
    from orchestrator.strategies.guarded.routers.planner import RouterPlanner

_PEAK_TIME_SHARE = 0.3
"""The share of `time_limit` reserved for the highest load level, from which the others start."""
_MIN_SEARCH_TIME_SHARE = 0.5
"""The share of a plan's time limit that the search gets, however long the heuristics took."""


class Guarded(Strategy):
    """Minimises power within limits on utilisation, stretch, rules and failure survival.

    The strategy follows no paper. It starts from SENAtOR (Huin et al. 2018), or in band from EAR
    and DESRA (Fernández-Fernández et al. 2016 and 2017), and improves on them by iterated local
    search. Integer programs propose further sets of sleeping links, and prove a lower bound.

    For routers alone it has a search of its own, in the package `routers`.

    It sets up no tunnels, since a link stays up until OSPF has stopped using it. It reads a clock,
    so a plan that `time_limit` cut short may differ from run to run.
    """

    Options = GuardedOptions
    options: GuardedOptions
    in_band = None
    is_online = False
    plans_for_routers = True
    prices_members = True

    def __init__(self, lab: Lab) -> None:
        super().__init__(lab)
        self._has_only_routers = has_only_routers(self.network)
        self._bundles = lab.bundles
        classes: list[type[Strategy]] = [Ear, Desra] if self.network.controllers else [Senator]
        self._heuristics = [
            heuristic_class(replace(lab, strategy_options=self._heuristic_options(heuristic_class)))
            for heuristic_class in classes
        ]
        self._packet_bytes = lab.emulation.packet_bytes
        self._plan_time_limit_s = self.options.time_limit
        self._prepared_plans: dict[Situation, Plan] = {}

    @property
    def limits(self) -> Limits:
        return Limits(
            max_utilisation=self.options.max_utilisation,
            max_stretch=self.options.max_stretch,
            max_rules=self.options.max_rules,
            survives_link=self.options.survives("link"),
            survives_node=self.options.survives("node"),
            shared_risks=self._shared_risks(),
            max_added_delay_s=self.options.max_added_delay,
            max_changes=self.options.max_changes,
        )

    def _shared_risks(self) -> dict[str, list[str]]:
        """Return the options' groups and, if a plan is to survive a link, the topology's too."""
        groups: dict[str, list[Link]] = {}
        if self.options.survives("link") and has_only_routers(self.network):
            groups |= self.network.shared_risks
        for name, entries in self.options.shared_risks.items():
            listed = [k for entry in entries for k in risk_links(self.network.physical, entry)]
            groups[name] = [*groups.get(name, ()), *listed]
        return {name: [link.id for link in links] for name, links in groups.items()}

    @cached_property
    def _routers(self) -> "RouterPlanner":
        # This is imported late, since it brings in Numba.
        from orchestrator.strategies.guarded.routers.planner import RouterPlanner
        from orchestrator.strategies.guarded.routers.prices import power_terms

        terms = power_terms(self.power, self.network.physical, self._packet_bytes)
        return RouterPlanner(
            self.network, self.limits, terms, self._bundles, self.options, self.seed
        )

    def place_controllers(self, demands: Matrix) -> tuple[str, ...]:
        from orchestrator.strategies.guarded.inband_search import best_placement

        problem = self._problem_for(Situation(demands))
        return best_placement(problem, self.options, self.seed, Deadline(self.options.time_limit))

    def prepare_day(self, day: Sequence[Matrix]) -> tuple[Tunnel, ...]:
        return self.prepare(day) if self._has_only_routers else super().prepare_day(day)

    def prepare(self, forecast: Sequence[Matrix]) -> tuple[Tunnel, ...]:
        """Plan every load level in advance, each starting from the plan of the level above it."""
        if self._has_only_routers:
            deadline = Deadline(self.options.time_limit)
            for demands, planned in self._routers.plan_day(forecast, deadline).items():
                self._prepared_plans[Situation(demands)] = planned
            self.resume(())
            return ()
        levels = sorted(dict.fromkeys(forecast), key=total_bps, reverse=True)
        for heuristic in self._heuristics:
            with suppress(NoPlanError):
                heuristic.prepare(levels)
        plan = None
        for demands in levels:
            time_share = (1 - _PEAK_TIME_SHARE) / len(levels)
            if plan is None:
                time_share += _PEAK_TIME_SHARE
            situation = Situation(demands, in_force=plan)
            plan = self._search(situation, Deadline(time_share * self.options.time_limit))
            self._prepared_plans[situation] = plan
        self.resume(())
        return ()

    def resume(self, tunnels: tuple[Tunnel, ...]) -> None:
        """Apply `replan_limit` from now on, since a running network waits for any further plan."""
        self._plan_time_limit_s = min(self.options.time_limit, self.options.replan_limit)
        if self._has_only_routers:
            self._routers.load_kernels()

    def plan(self, situation: Situation) -> Plan:
        plan = self._prepared_plans.get(situation)
        if plan is None:
            plan = self._search(situation, Deadline(self._plan_time_limit_s))
        return plan

    def _search(self, situation: Situation, deadline: Deadline) -> Plan:
        """Run the papers' heuristics, and improve on their plans until the deadline."""
        if self._has_only_routers:
            return self._routers.plan(situation, deadline, self._plan_time_limit_s)
        # These are imported late, since they bring in numpy.
        from orchestrator.strategies.guarded.hybrid_search import search_hybrid
        from orchestrator.strategies.guarded.inband_search import InBandSearch
        from orchestrator.strategies.guarded.incumbent import (
            Incumbent,
            no_plan_error,
            without_unprotectable_lags,
        )

        from_scratch = Situation(situation.demands, situation.failed)
        min_search_s = _MIN_SEARCH_TIME_SHARE * deadline.remaining_s
        heuristic_plans = []
        for heuristic in self._heuristics:
            with suppress(NoPlanError):
                heuristic_plans.append(heuristic.plan(from_scratch))
        deadline = Deadline(max(min_search_s, deadline.remaining_s))

        problem = without_unprotectable_lags(self._problem_for(situation), deadline)
        quota = 0
        first_heuristic = self._heuristics[0]
        if isinstance(first_heuristic, Ear):
            initial, demands = first_heuristic.start_partial_plan(from_scratch)
            quota = initial.quota
            incumbent = Incumbent(replace(problem, demands=tuple(demands)), situation.in_force)
            search = InBandSearch(incumbent, PartialPlan(initial.graph, self.options), self.seed)
            problem = search.run(heuristic_plans, situation.in_force, deadline)
        else:
            incumbent = Incumbent(problem, situation.in_force)
            search_hybrid(incumbent, heuristic_plans, self.seed, deadline)
        if incumbent.best is None:
            raise no_plan_error(problem, incumbent.bounds.bound_w)

        plan = incumbent.build_plan(incumbent.best)
        return with_warnings(
            plan,
            survival_warning(
                [link.id for link in self.network.links if link in problem.bridges]
                if problem.limits.survives_link
                else [],
                "no backup route exists for a link whose failure partitions the network (a bridge)",
            ),
            survival_warning(
                sorted(link.id for link in problem.given_up),
                "no other paths were found with room for the traffic of the whole LAG",
            ),
            quota_warning(plan.facts.get("association", {}), quota),
        )

    def _problem_for(self, situation: Situation) -> Problem:
        return Problem(
            network=self.network,
            demands=situation.demands,
            power=self.power,
            packet_bytes=self._packet_bytes,
            failed=situation.failed,
            limits=self.limits,
        )

    def _heuristic_options(self, heuristic_class: type[Strategy]) -> Section:
        """Return a heuristic's default options, with this strategy's control plane options.

        `max_utilisation` is the lower of the heuristic's default and this strategy's limit.
        """
        defaults = heuristic_class.Options.model_validate({}).model_dump(by_alias=True)
        control_plane = self.options.model_dump(include={"control_rate", "switches_per_controller"})
        options = {key: value for key, value in control_plane.items() if key in defaults}
        options["max_utilisation"] = min(defaults["max_utilisation"], self.options.max_utilisation)
        return heuristic_class.Options.model_validate(options)
