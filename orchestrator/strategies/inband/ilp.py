"""A relaxation of the in-band problem that has variables for arcs and association, not flows.

MERGED: Adds flows to the cut model, for when capacity binds.
"""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

from orchestrator.model.demand import Demand
from orchestrator.model.network import Arc
from orchestrator.strategies.base import Deadline
from orchestrator.strategies.inband.control_routes import control_flows
from orchestrator.strategies.inband.partial_plan import PartialPlan
from orchestrator.strategies.inband.path_search import Prices
from orchestrator.strategies.solvers.milp import Milp, MilpSolution

_DELAY_CUTS_A_ROUND = 60
_Rows = dict[str, list[tuple[int, float]]]


@dataclass(frozen=True)
class RequiredFlow:
    """A flow that must be routed: always, or if the variable `condition` is set."""

    flow: Demand
    condition: int | None = None

    def holds_in(self, solution: MilpSolution) -> bool:
        return self.condition is None or solution.is_set(self.condition)


class CutModel:
    """The fewest arcs that give every flow a path within its delay bound. Capacity is mostly left
    out. A cut says that one of some arcs is awake, and is added when a solution breaks it.

    What `start` holds is fixed. Further variables and rows may be added to `program`.
    """

    def __init__(self, start: PartialPlan, demands: Sequence[Demand]) -> None:
        self.start, self.fabric = start, start.fabric
        self.program = Milp()
        self.is_awake = {
            arc.index: self.program.variable(
                1, lower=arc.index in start.awake, upper=1, integer=True
            )
            for arc in self.fabric.arcs
        }
        self.answers_to: dict[tuple[str, str], int] = {}
        flows = [*control_flows(start), *demands]
        self.needs = [RequiredFlow(flow) for flow in flows if flow.pair not in start.routes]
        self.bound: float = len(start.awake)
        """No plan has fewer arcs awake. It is infinite once there is proved to be no plan."""
        self._cuts: set[tuple[tuple[int, ...], int | None]] = set()
        self._add_association()
        self._add_room_at_nodes()
        self._cut_off(start.awake, self.needs)

    def solve(self, deadline: Deadline) -> MilpSolution | None:
        """A solution that breaks no cut, if one is found in time."""
        while not deadline.has_passed:
            solution = self.program.solve(deadline.left_s)
            if solution.bound > self.bound:
                is_finite = math.isfinite(solution.bound)
                self.bound = math.ceil(solution.bound - 1e-4) if is_finite else math.inf
            if solution.values is None:
                break
            needs = [need for need in self.needs if need.holds_in(solution)]
            if not self._cut_off(self.awake_in(solution), needs):
                return solution
        return None

    def awake_in(self, solution: MilpSolution) -> set[int]:
        return {index for index, variable in self.is_awake.items() if solution.is_set(variable)}

    def association_in(self, solution: MilpSolution) -> dict[str, str]:
        chosen = (pair for pair, variable in self.answers_to.items() if solution.is_set(variable))
        return self.start.association | dict(chosen)

    def corridor(self, flow: Demand) -> list[Arc]:
        """The arcs that lie on some admissible path of the flow, within its delay bound."""
        fabric, longest = self.fabric, self.start.longest(flow)
        ends = {*fabric.controllers, *flow.pair}
        before, after = (fabric.shortest(end).distance for end in flow.pair)
        return [
            arc
            for arc in fabric.arcs
            if (arc.source == flow.source or (arc.source not in ends and arc.source in before))
            and (arc.target == flow.target or (arc.target not in ends and arc.target in after))
            and before[arc.source] + fabric.lengths[arc.index] + after[arc.target] <= longest
        ]

    def _add_association(self) -> None:
        fabric, start, program = self.fabric, self.start, self.program
        choices = {s: fabric.controllers_of(s) for s in fabric.switches}
        for switch, controllers in choices.items():
            if switch in start.association or not controllers:
                continue
            for controller in controllers:
                chosen = self.answers_to[switch, controller] = program.binary()
                for pair in (switch, controller), (controller, switch):
                    condition = chosen if len(controllers) > 1 else None
                    self.needs.append(RequiredFlow(start.control_flow(*pair), condition))
            program.require(((self.answers_to[switch, c], 1) for c in controllers), least=1, most=1)

        # Where failures have split the network, a quota could leave a switch with no controller.
        if all(len(found) in (0, len(fabric.controllers)) for found in choices.values()):
            taken = Counter(start.association.values())
            for controller in fabric.controllers:
                own = [(v, 1) for (_, c), v in self.answers_to.items() if c == controller]
                program.require(own, most=max(0, start.quota - taken[controller]))

    def _add_room_at_nodes(self) -> None:
        sent: dict[str, float] = dict.fromkeys(self.fabric.leaving, 0.0)
        received = dict(sent)
        for need in self.needs:
            if need.condition is None:
                sent[need.flow.source] += need.flow.rate_bps
                received[need.flow.target] += need.flow.rate_bps
        room_bps = self.start.room_bps
        for node, leaving in self.fabric.leaving.items():
            for back, total_bps in enumerate((sent[node], received[node])):
                if total_bps:
                    arcs = [arc.index ^ back for arc in leaving]
                    shares = ((self.is_awake[i], min(1, room_bps[i] / total_bps)) for i in arcs)
                    self.program.require(shares, least=1)

    def _cut_off(self, awake: Collection[int], needs: Sequence[RequiredFlow]) -> bool:
        """Add cuts that these awake arcs break, and say whether there were any."""
        fabric, cuts_before = self.fabric, len(self._cuts)
        onward = [x if i in awake else math.inf for i, x in enumerate(fabric.lengths)]
        backward = [onward[index ^ 1] for index in range(len(onward))]
        ahead = {name: fabric.tree(name, onward).distance for name in fabric.leaving}
        behind = {name: fabric.tree(name, backward).distance for name in fabric.leaving}
        borders: dict[tuple[str, str | None, int], tuple[int, ...]] = {}
        too_slow = []
        for need in needs:
            source, target = need.flow.pair
            if target not in ahead[source]:
                for back, (near, far) in enumerate([(source, target), (target, source)]):
                    key = near, far if far in fabric.controllers else None, back
                    if key not in borders:
                        reached = (behind if back else ahead)[near]
                        borders[key] = tuple(i ^ back for i in self._border(near, far, reached))
                    self._require_one(borders[key], need.condition)
            elif ahead[source][target] > self.start.longest(need.flow):
                too_slow.append(need)

        too_slow.sort(key=lambda need: self.start.longest(need.flow))
        for need in too_slow[:_DELAY_CUTS_A_ROUND]:
            self._require_one(self._shortcuts(need.flow, onward), need.condition)
        return len(self._cuts) > cuts_before

    def _border(self, near: str, far: str, reached: Collection[str]) -> list[int]:
        """The arcs by which a path from `near` to `far` can leave what `near` has reached."""
        controllers = self.fabric.controllers
        return [
            arc.index
            for node in reached
            if node == near or node not in controllers
            for arc in self.fabric.leaving[node]
            if arc.target not in reached and (arc.target == far or arc.target not in controllers)
        ]

    def _shortcuts(self, flow: Demand, lengths: Prices) -> list[int]:
        """Sleeping arcs of which the flow needs one to keep its bound, even with all else awake."""
        fabric, trial, needed = self.fabric, list(lengths), []
        for arc in self.corridor(flow):
            if trial[arc.index] == math.inf:
                trial[arc.index] = fabric.lengths[arc.index]
                distance = fabric.tree(flow.source, trial, flow.target).distance
                if distance.get(flow.target, math.inf) <= self.start.longest(flow):
                    trial[arc.index] = math.inf
                    needed.append(arc.index)
        return needed

    def _require_one(self, arcs: Iterable[int], condition: int | None) -> None:
        cut = tuple(sorted(arcs)), condition
        if cut not in self._cuts:
            self._cuts.add(cut)
            terms = [(self.is_awake[index], 1) for index in cut[0]]
            if condition is None:
                self.program.require(terms, least=1)
            else:
                self.program.require([*terms, (condition, -1)], least=0)


def add_split_flows(model: CutModel) -> None:
    """Still a relaxation: all that a node sends is one commodity, which may split at will."""
    fabric, program = model.fabric, model.program
    # HiGHS's tolerances are absolute, so rates are brought near 1.
    unit_bps = max(arc.capacity_bps for arc in fabric.network.arcs)
    carried: dict[int, list[tuple[int, float]]] = {arc.index: [] for arc in fabric.arcs}
    wanted: dict[str, dict[str, float]] = {}
    for need in model.needs:
        if need.condition is None:
            wanted.setdefault(need.flow.source, {})[need.flow.target] = need.flow.rate_bps

    for source, rates_bps in wanted.items():
        inflow: _Rows = {name: [] for name in fabric.leaving}
        for arc in fabric.arcs:
            if arc.source == source or arc.source not in fabric.controllers:
                amount = program.variable()
                carried[arc.index].append((amount, 1))
                inflow[arc.target].append((amount, 1))
                inflow[arc.source].append((amount, -1))
        for node, terms in inflow.items():
            if node != source:
                program.require(terms, least=rates_bps.get(node, 0.0) / unit_bps)
    for index, terms in carried.items():
        room = max(0.0, model.start.room_bps[index]) / unit_bps
        program.require([*terms, (model.is_awake[index], -room)], most=0)


class FlowModel:
    """The paper's ILP in full, equations 1 to 7 and 10: a binary for each flow on each arc."""

    def __init__(self, model: CutModel) -> None:
        self._model = model
        self._crosses = [(need, self._add_flow(need)) for need in model.needs]
        shares: dict[int, list[tuple[int, float]]] = {}
        for need, crosses in self._crosses:
            for arc, variable in crosses.items():
                if need.flow.rate_bps:
                    share = need.flow.rate_bps / model.start.room_bps[arc.index]
                    shares.setdefault(arc.index, []).append((variable, share))
        for index, terms in shares.items():
            model.program.require([*terms, (model.is_awake[index], -1)], most=0)

    def routing_in(self, solution: MilpSolution) -> PartialPlan:
        model = self._model
        routing = model.start.copy()
        routing.association = model.association_in(solution)
        for need, crosses in self._crosses:
            if need.holds_in(solution):
                # A search drops any cycle that the solver left beside the path.
                prices = [float("inf")] * len(routing.prices)
                for arc, variable in crosses.items():
                    if solution.is_set(variable):
                        prices[arc.index] = model.fabric.lengths[arc.index]
                path = model.fabric.path(*need.flow.pair, prices)
                if path is None:
                    raise routing.no_room(need.flow)
                routing.add(need.flow, path)
        return routing

    def _add_flow(self, need: RequiredFlow) -> Mapping[Arc, int]:
        model, program, flow = self._model, self._model.program, need.flow
        usable = (a for a in model.corridor(flow) if model.start.room_bps[a.index] >= flow.rate_bps)
        crosses = {arc: program.binary() for arc in usable}
        outflow: _Rows = {flow.source: [], flow.target: []}
        for arc, variable in crosses.items():
            program.require([(variable, 1), (model.is_awake[arc.index], -1)], most=0)
            outflow.setdefault(arc.source, []).append((variable, 1))
            outflow.setdefault(arc.target, []).append((variable, -1))
        for node, terms in outflow.items():
            sent = (node == flow.source) - (node == flow.target)
            if sent and need.condition is not None:
                program.require([*terms, (need.condition, -sent)], least=0, most=0)
            else:
                program.require(terms, least=sent, most=sent)

        if 0 < (longest := model.start.longest(flow)) < float("inf"):
            lengths = model.fabric.lengths
            program.require(((v, lengths[a.index] / longest) for a, v in crosses.items()), most=1)
        return crosses
