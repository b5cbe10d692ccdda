"""Our own strategy: the least power within an operator's limits."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Literal

from pydantic import Field

from orchestrator.errors import NoPlanError
from orchestrator.model.demand import Matrix, total_bps
from orchestrator.model.fields import Duration, Number, Section, Share
from orchestrator.model.lab import Lab
from orchestrator.model.network import Link
from orchestrator.model.plan import Plan, Tunnel
from orchestrator.routing.limits import Limits
from orchestrator.strategies.base import Deadline, Situation, Strategy, quota_warning, warned
from orchestrator.strategies.guarded.loop_free_order import is_loop_free, safe_order
from orchestrator.strategies.inband.desra import Desra
from orchestrator.strategies.inband.ear import Ear
from orchestrator.strategies.inband.options import InBandOptions
from orchestrator.strategies.inband.partial_plan import PartialPlan
from orchestrator.strategies.senator.heuristic import Senator
from orchestrator.strategies.solvers.problem import Problem

_BUSIEST_SHARE = 0.3
"""Of a day's budget, set aside for the level that all others start from."""
_SEARCH_SHARE = 0.5
"""Of the budget, which the search gets however long the heuristic took."""
_MAX_NAMED = 5


class GuardedOptions(InBandOptions):
    shutdown: Literal["smooth", "abrupt", "fast"] = "fast"  # type: ignore[assignment,unused-ignore]
    max_utilisation: Share = Field(1.0, gt=0, le=1)
    max_stretch: Number | None = Field(None, ge=1)
    max_rules: int | None = Field(None, ge=1)
    survive: Literal["link"] | None = None
    time_limit: Duration = Field(5.0, gt=0)
    """For one plan, for a placement, or for all the levels of a day together."""
    replan_limit: Duration = Field(0.5, gt=0)
    """For a plan that a running network waits for, after a failure or a spike."""
    placement: Literal["neighbours", "exhaustive", "k-median", "k-center"] = "exhaustive"


class Guarded(Strategy):
    """Follows no paper. It starts from SENAtOR (Huin et al. 2018), or in band from EAR and DESRA
    (Fernández-Fernández et al. 2016 and 2017), and improves on them by iterated local search.
    Integer programs propose further sets of links, and prove a lower bound.

    It sets up no tunnels, since a link stays up until OSPF has left it. It reads a clock, so a plan
    that `time_limit` cut short may differ from run to run.
    """

    Options = GuardedOptions
    options: GuardedOptions
    in_band = None
    is_online = False

    def __init__(self, lab: Lab) -> None:
        super().__init__(lab)
        kinds: list[type[Strategy]] = [Ear, Desra] if self.network.controllers else [Senator]
        self._heuristics = [
            kind(replace(lab, strategy_options=self._options_for(kind))) for kind in kinds
        ]
        self._packet_bytes = lab.emulation.packet_bytes
        # The control loop asks for the order that was just found for `loop_free`.
        self._safe_order = lru_cache(maxsize=1)(safe_order)
        self._budget_s = self.options.time_limit
        self._prepared: dict[Situation, Plan] = {}

    @property
    def limits(self) -> Limits:
        options = self.options
        survives_link = options.survive == "link"
        return Limits(
            options.max_utilisation, options.max_stretch, options.max_rules, survives_link
        )

    def place_controllers(self, demands: Matrix) -> tuple[str, ...]:
        from orchestrator.strategies.guarded.inband_search import best_placement

        problem = Problem(self.network, demands, self.power, self._packet_bytes, limits=self.limits)
        return best_placement(problem, self.options, self.seed, Deadline(self.options.time_limit))

    def prepare(self, forecast: Sequence[Matrix]) -> tuple[Tunnel, ...]:
        """Each level starts from the plan of the next busier one."""
        levels = sorted(dict.fromkeys(forecast), key=total_bps, reverse=True)
        for heuristic in self._heuristics:
            with suppress(NoPlanError):
                heuristic.prepare(levels)
        plan = None
        for demands in levels:
            share = (1 - _BUSIEST_SHARE) / len(levels) + (0 if plan else _BUSIEST_SHARE)
            situation = Situation(demands, in_force=plan)
            deadline = Deadline(share * self.options.time_limit)
            plan = self._prepared[situation] = self._search(situation, deadline)
        self.resume(())
        return ()

    def resume(self, tunnels: tuple[Tunnel, ...]) -> None:
        self._budget_s = min(self.options.time_limit, self.options.replan_limit)

    def plan(self, situation: Situation) -> Plan:
        plan = self._prepared.get(situation) or self._search(situation, Deadline(self._budget_s))
        return self.with_transition_facts(plan, situation)

    def with_transition_facts(self, plan: Plan, situation: Situation) -> Plan:
        """One plan follows different ones as load rises and falls, so this is not kept with it."""
        if self.network.controllers:
            return plan
        in_force, failed, demands = situation.in_force, situation.failed, situation.demands
        before = failed | in_force.asleep if in_force else failed
        stages = self.stages(before, plan.asleep | failed, demands)
        loop_free = is_loop_free(self.network, before, stages, demands)
        return replace(plan, facts={**plan.facts, "loop_free": loop_free})

    def stages(
        self, down_before: frozenset[Link], down_after: frozenset[Link], demands: Matrix
    ) -> list[frozenset[Link]]:
        """See `safe_order`."""
        return list(self._safe_order(self.network, down_before, down_after, tuple(demands)))

    def _search(self, situation: Situation, deadline: Deadline) -> Plan:
        # Late, since they bring in numpy.
        from orchestrator.strategies.guarded.hybrid_search import search_hybrid
        from orchestrator.strategies.guarded.inband_search import InBandSearch
        from orchestrator.strategies.guarded.incumbent import Incumbent, explain_infeasibility

        afresh, starts = Situation(situation.demands, situation.failed), []
        least_s = _SEARCH_SHARE * deadline.left_s
        for heuristic in self._heuristics:
            with suppress(NoPlanError):
                starts.append(heuristic.plan(afresh))
        deadline = Deadline(max(least_s, deadline.left_s))
        problem = Problem(
            self.network, afresh.demands, self.power, self._packet_bytes, afresh.failed, self.limits
        )
        quota = 0
        if isinstance(ear := self._heuristics[0], Ear):
            blank, demands = ear.begin(afresh)
            quota = blank.quota
            referee = Incumbent(replace(problem, demands=tuple(demands)), situation.in_force)
            search = InBandSearch(referee, PartialPlan(blank.fabric, self.options), self.seed)
            problem = search.run(starts, situation.in_force, deadline)
        else:
            referee = Incumbent(problem, situation.in_force)
            search_hybrid(referee, starts, self.seed, deadline)
        if referee.choice is None:
            raise explain_infeasibility(problem, referee.record.bound_w)
        plan = referee.plan_of(referee.choice)
        over_quota = quota_warning(plan.facts.get("association", {}), quota)
        return warned(plan, _survival_warning(plan.facts.get("unprotected", ())), over_quota)

    def _options_for(self, heuristic: type[Strategy]) -> Section:
        """Its own headroom, unless ours is larger, and our control plane."""
        usual = heuristic.Options.model_validate({}).model_dump(by_alias=True)
        ours = self.options.model_dump(include={"control_rate", "switches_per_controller"})
        share = min(usual["max_utilisation"], self.options.max_utilisation)
        shared = {key: value for key, value in ours.items() if key in usual}
        return heuristic.Options.model_validate({**shared, "max_utilisation": share})


def _survival_warning(bridges: Sequence[str]) -> str | None:
    if not bridges:
        return None
    more = f" and {len(bridges) - _MAX_NAMED} more" if len(bridges) > _MAX_NAMED else ""
    return (
        f"The plan gives up `survive: link` for {', '.join(bridges[:_MAX_NAMED])}{more}, since "
        "the network has no way round a bridge."
    )
