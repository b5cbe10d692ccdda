"""Keeps a run's totals for flow set-up, bundles and the control plane.

Each class gives one section of `result.json`: `flows`, `bundles` and `control`.
"""

from collections import Counter
from statistics import fmean, median
from typing import Any, get_args

import numpy as np

from orchestrator.control.event_log import LogEntry
from orchestrator.model.lab import Lab
from orchestrator.model.network import Arc
from orchestrator.model.offered_load import OfferedLoad
from orchestrator.power.eee import port_energy, water_filling_energy
from orchestrator.results.flow_stats import DELAY_BINS, FlowStats, delay_bins, delay_quantile_s
from orchestrator.results.sample import Sample
from orchestrator.results.schema import BundleFigures, ControlFigures, DecisionKind, FlowFigures

LONG_FLOW_S = 5.0
"""Only flows that last longer than this count towards the throughput figures."""
IN_USE_THRESHOLD = 1e-3
"""A share of one member's capacity. Below this load, a bundle carries only OSPF hellos."""
DECISION_KINDS: tuple[DecisionKind, ...] = get_args(DecisionKind)
"""The kinds of log entry that record a decision of the controller."""
_ENERGY_TOLERANCE = 1e-3


class FlowSetupTotals:
    """Tracks the admission, set-up time and throughput of flows that are set up on arrival."""

    def __init__(self, offered_load: OfferedLoad) -> None:
        self._offered_load = offered_load
        self._refused_pairs: set[tuple[str, str]] = set()
        self._state_counts: Counter[tuple[int | None, str]] = Counter()
        """How often each flow entered each state. A flow that is a node pair has no number."""
        self.tcp_throughputs: dict[int, float] = {}
        """Each TCP flow's throughput as a share of its rate, by the flow's number."""

    def add_log_entry(self, entry: LogEntry) -> None:
        if entry.kind != "flow":
            return
        details = entry.details
        self._state_counts[details["flow"], details["state"]] += 1
        if details["state"] == "refused" and details["flow"] is None:
            self._refused_pairs.add((details["from"], details["to"]))

    def count(self, state: str) -> int:
        """Return how many times any flow entered a state, such as `refused` or `moved`."""
        return sum(count for (_, entered), count in self._state_counts.items() if entered == state)

    def lost_by_refusal(self, totals: FlowStats) -> int:
        """Return the number of lost packets of the flows that the controller refused."""
        is_refused = [
            (flow.source, flow.target) in self._refused_pairs
            or bool(flow.arrival and self._state_counts[flow.arrival.number, "refused"])
            for flow in self._offered_load.flows
        ]
        return int(totals.lost[is_refused].sum())

    def rows(self, totals: FlowStats, measured_s: float) -> list[dict[str, Any]]:
        """Return a row of `arrivals.csv` for each flow that has arrived."""
        rows = []
        for index, flow in enumerate(self._offered_load.flows):
            arrival = flow.arrival
            if not arrival or arrival.start_s >= measured_s:
                continue
            rows.append(
                {
                    "flow": arrival.number,
                    "from": flow.source,
                    "to": flow.target,
                    "start_s": arrival.start_s,
                    "end_s": arrival.end_s,
                    "rate_bps": arrival.demand.rate_bps,
                    "refused": self._state_counts[arrival.number, "refused"],
                    "moves": self._state_counts[arrival.number, "moved"],
                    "setup_s": float(totals.setup_s[index]) or None,
                    "throughput": self._throughput(totals, index, arrival.number),
                }
            )
        return rows

    def figures(self, totals: FlowStats, joules: float, measured_s: float) -> FlowFigures:
        """Return `flows` of `result.json`."""
        setups_s = totals.setup_s[totals.setup_s > 0].tolist()
        rows = self.rows(totals, measured_s)
        admitted = [row for row in rows if not row["refused"]]
        flow_seconds = sum(min(row["end_s"], measured_s) - row["start_s"] for row in admitted)
        throughputs = [
            float(row["throughput"])
            for row in admitted
            if row["end_s"] - row["start_s"] > LONG_FLOW_S and row["throughput"] is not None
        ]
        admits_flows = self._offered_load.lab.is_reactive
        return {
            "count": len(rows) or int(np.count_nonzero(totals.sent)),
            "refused": self.count("refused") if admits_flows else None,
            "moved": self.count("moved"),
            "setup_p50_s": median(setups_s) if setups_s else None,
            "setup_max_s": max(setups_s, default=None),
            "throughput_min": min(throughputs, default=None),
            "throughput_mean": fmean(throughputs) if throughputs else None,
            "watts_per_flow": joules / flow_seconds if flow_seconds else None,
        }

    def _throughput(self, totals: FlowStats, index: int, number: int) -> float | None:
        """Return a flow's throughput as a share of its rate: TCP's own, or the share delivered."""
        if self._offered_load.lab.shape.is_tcp and self.tcp_throughputs:
            return self.tcp_throughputs.get(number)
        return totals.received[index] / totals.sent[index] if totals.sent[index] else None


class BundleTotals:
    """Adds up the load and the energy of each bundle's members.

    As in `result.json`, a port's "energy" is its mean power as a share of its full power.
    """

    def __init__(self, lab: Lab) -> None:
        self._lab = lab
        self._bundles = lab.network.bundles
        self._lpi = lab.power.lpi
        arc_count = len(lab.network.arcs)
        self._bits = np.zeros(arc_count)
        self._packets = np.zeros(arc_count)
        self._full_power_s = np.zeros(arc_count)
        """By arc, the time at full power that would have used as much energy."""
        self._length_s = 0.0
        self._arcs_that_slept: set[int] = set()
        self.latest_energy: dict[int, float] = {}
        """Each member's energy in the latest sample, by its arc's index."""

    def add_sample(self, sample: Sample) -> None:
        self._length_s += sample.length_s
        self._arcs_that_slept.update(arc.index for arc in sample.arcs_asleep)
        for members in self._bundles.values():
            for arc in members:
                self._add_member_sample(sample, arc)

    def figures(self) -> list[BundleFigures]:
        """Return `bundles` of `result.json`: each direction of a bundle that carried traffic.

        A bundle that carried none in either direction is listed in its first direction.
        """
        figures = {pair: self._direction_figures(*pair) for pair in self._bundles}
        in_use = {
            pair
            for pair, members in self._bundles.items()
            if figures[pair]["load_bps"] > IN_USE_THRESHOLD * members[0].capacity_bps
        }
        listed = []
        for (source, target), members in self._bundles.items():
            is_first_direction = members[0].index % 2 == 0
            if (source, target) in in_use or (
                is_first_direction and (target, source) not in in_use
            ):
                listed.append(figures[source, target])
        return listed

    def _add_member_sample(self, sample: Sample, arc: Arc) -> None:
        load_bps = sample.loads_bps[arc.index]
        if sample.packets_per_s:
            packets_per_s = sample.packets_per_s[arc.index]
        else:
            packets_per_s = load_bps / 8 / self._lab.emulation.packet_bytes
        if arc in sample.arcs_asleep:
            energy = 0.0
        elif sample.port_energies:
            energy = sample.port_energies[arc.index]
        else:
            energy = port_energy(self._lpi, load_bps / arc.capacity_bps, packets_per_s)
        self.latest_energy[arc.index] = energy
        self._bits[arc.index] += load_bps * sample.length_s
        self._packets[arc.index] += packets_per_s * sample.length_s
        self._full_power_s[arc.index] += energy * sample.length_s

    def _direction_figures(self, source: str, target: str) -> BundleFigures:
        members = self._bundles[source, target]
        length_s = self._length_s or 1.0
        indexes = [arc.index for arc in members]
        capacities_bps = [arc.capacity_bps for arc in members]
        bits = self._bits[indexes].sum()
        load_bps = float(bits / length_s)
        packet_bits = (bits / (self._packets[indexes].sum() or 1)) or 1.0
        energy = float(self._full_power_s[indexes].mean() / length_s)
        bound = float(water_filling_energy(self._lpi, capacities_bps, load_bps, packet_bits))
        # Water-filling is a lower bound only for Poisson arrivals at ports that stay up.
        is_bound = self._arcs_that_slept.isdisjoint(indexes) and bound <= energy + _ENERGY_TOLERANCE
        return {
            "id": members[0].id,
            "from": source,
            "to": target,
            "load_bps": load_bps,
            "energy": energy,
            "water_filling": min(bound, energy) if is_bound else None,
            "members": [
                {
                    "id": arc.id,
                    "utilisation": float(self._bits[arc.index] / length_s / arc.capacity_bps),
                    "energy": float(self._full_power_s[arc.index] / length_s),
                }
                for arc in members
            ],
        }


class ControlPlaneTotals:
    """Collects what the controller and the routers report about themselves."""

    def __init__(self) -> None:
        self.rules: dict[str, int] = {}
        """The number of flow entries that each switch holds now."""
        self.neighbours: dict[str, int] = {}
        """The number of Full OSPF adjacencies that each router has now."""
        self.log_entry_counts: Counter[str] = Counter()
        """The number of log entries of each kind."""
        self.round_trip_histogram = np.zeros(DELAY_BINS, np.int64)
        """A delay histogram of the OpenFlow round-trip times."""
        self._max_rules: int | None = None

    def add_log_entry(self, entry: LogEntry) -> None:
        self.log_entry_counts[entry.kind] += 1

    def add_status(self, rules: dict[str, int], round_trips_s: list[float]) -> None:
        """Record a status report of the controller, whose keys are these parameters' names."""
        self.rules = self.rules | rules
        self._max_rules = max([self._max_rules or 0, *rules.values()])
        np.add.at(self.round_trip_histogram, delay_bins(np.array(round_trips_s, float)), 1)

    def figures(self) -> ControlFigures:
        """Return `control` of `result.json`."""
        return {
            "decisions": {kind: self.log_entry_counts[kind] for kind in DECISION_KINDS},
            "rules_max": self._max_rules,
            "round_trip_p50_s": delay_quantile_s(self.round_trip_histogram, 0.5),
            "round_trip_p99_s": delay_quantile_s(self.round_trip_histogram, 0.99),
        }
