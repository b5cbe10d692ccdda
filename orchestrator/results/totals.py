"""How flows fared that the controller set up as they came.

MERGED: The load and the energy of each bundle's members.

MERGED: What the controller and the routers tell of themselves.
"""

from collections import Counter
from statistics import fmean, median
from typing import Any

import numpy as np

from orchestrator.control.event_log import LogEntry
from orchestrator.model.lab import Lab
from orchestrator.model.offered_load import OfferedLoad
from orchestrator.power.eee import port_energy, water_filling_energy
from orchestrator.results.flow_stats import DELAY_BINS, FlowStats, delay_bins, delay_quantile_s
from orchestrator.results.sample import Sample

LONG_FLOW_S = 5.0
COLUMNS = "flow from to start_s end_s rate_bps refused moves setup_s throughput"
IN_USE = 1e-3
"""Of one member's capacity. Below this a direction carries nothing but hellos."""
_ROUNDING = 1e-3
DECISIONS = ("plan", "alarm", "allocation", "flow")
"""The kinds of note that stand for a decision."""


class FlowSetupTotals:
    def __init__(self, offer: OfferedLoad) -> None:
        self._offer = offer
        self._refused_pairs: set[tuple[str, str]] = set()
        self._states: Counter[tuple[int | None, str]] = Counter()
        self.transfers: dict[int, float] = {}
        """The share of its rate that each TCP flow got, by its number."""

    def add_note(self, note: LogEntry) -> None:
        if note.kind == "flow":
            self._states[note.details["flow"], note.details["state"]] += 1
            if note.details["state"] == "refused" and note.details["flow"] is None:
                self._refused_pairs.add((note.details["from"], note.details["to"]))

    def count(self, state: str) -> int:
        return sum(count for (_, what), count in self._states.items() if what == state)

    def lost_by_refusal(self, totals: FlowStats) -> int:
        refused = [
            (f.source, f.target) in self._refused_pairs
            or bool(f.arrival and self._states[f.arrival.number, "refused"])
            for f in self._offer.flows
        ]
        return int((totals.sent - totals.received)[refused].sum())

    def rows(self, totals: FlowStats, measured_s: float) -> list[dict[str, Any]]:
        rows = []
        for index, flow in enumerate(self._offer.flows):
            if (arrival := flow.arrival) and arrival.start_s < measured_s:
                share = totals.received[index] / totals.sent[index] if totals.sent[index] else None
                is_tcp = self._offer.lab.shape.is_tcp and self.transfers
                values = (
                    *(arrival.number, flow.source, flow.target, arrival.start_s, arrival.end_s),
                    arrival.demand.rate_bps,
                    *(self._states[arrival.number, state] for state in ("refused", "moved")),
                    float(totals.setup_s[index]) or None,
                    self.transfers.get(arrival.number) if is_tcp else share,
                )
                rows.append(dict(zip(COLUMNS.split(), values, strict=True)))
        return rows

    def figures(self, totals: FlowStats, joules: float, measured_s: float) -> dict[str, Any]:
        setups_s = totals.setup_s[totals.setup_s > 0].tolist()
        rows = self.rows(totals, measured_s)
        admitted = [row for row in rows if not row["refused"]]
        flow_s = sum(min(row["end_s"], measured_s) - row["start_s"] for row in admitted)
        shares = [
            float(row["throughput"])
            for row in admitted
            if row["end_s"] - row["start_s"] > LONG_FLOW_S and row["throughput"] is not None
        ]
        return {
            "count": len(rows) or int(np.count_nonzero(totals.sent)),
            "refused": self.count("refused") if self._offer.lab.family.admits_flows else None,
            "moved": self.count("moved"),
            "setup_p50_s": median(setups_s) if setups_s else None,
            "setup_max_s": max(setups_s, default=None),
            "throughput_min": min(shares, default=None),
            "throughput_mean": fmean(shares) if shares else None,
            "watts_per_flow": joules / flow_s if flow_s else None,
        }


class BundleTotals:
    def __init__(self, lab: Lab) -> None:
        self._lab, self._bundles = lab, lab.network.bundles
        self._idle = lab.power.naps
        self._bits, self._packets, self._energy_s = np.zeros((3, len(lab.network.arcs)))
        self._length_s = 0.0
        self._slept: set[int] = set()
        self.latest: dict[int, float] = {}
        """Each member's energy in the last sample, by its arc's index."""

    def add(self, sample: Sample) -> None:
        self._length_s += sample.length_s
        self._slept.update(arc.index for arc in sample.arcs_asleep)
        for arc in (arc for members in self._bundles.values() for arc in members):
            load_bps = sample.loads_bps[arc.index]
            packets = load_bps / 8 / self._lab.emulation.packet_bytes
            packets = sample.packets_per_s[arc.index] if sample.packets_per_s else packets
            energy = port_energy(self._idle, load_bps / arc.capacity_bps, packets)
            energy = sample.port_energies[arc.index] if sample.port_energies else energy
            self.latest[arc.index] = 0.0 if arc in sample.arcs_asleep else energy
            self._bits[arc.index] += load_bps * sample.length_s
            self._packets[arc.index] += packets * sample.length_s
            self._energy_s[arc.index] += self.latest[arc.index] * sample.length_s

    def figures(self) -> list[dict[str, Any]]:
        """Each direction that carried traffic. Of a bundle that carried none, the first."""
        length_s = self._length_s or 1.0
        listed: dict[tuple[str, str], dict[str, Any]] = {}
        for (source, target), members in self._bundles.items():
            at, capacities = [a.index for a in members], [a.capacity_bps for a in members]
            load_bps = float(self._bits[at].sum() / length_s)
            packet_bits = self._bits[at].sum() / (self._packets[at].sum() or 1) or 1.0
            energy = float(self._energy_s[at].mean() / length_s)
            bound = float(water_filling_energy(self._idle, capacities, load_bps, packet_bits))
            # The formula is for Poisson arrivals at ports that are on. Others can do better.
            is_bound = self._slept.isdisjoint(at) and bound <= energy + _ROUNDING
            listed[source, target] = {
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
                        "energy": float(self._energy_s[arc.index] / length_s),
                    }
                    for arc in members
                ],
            }
        used = {
            e
            for e, b in listed.items()
            if b["load_bps"] > IN_USE * self._bundles[e][0].capacity_bps
        }
        return [
            bundle
            for ends, bundle in listed.items()
            if ends in used or (ends[::-1] not in used and self._bundles[ends][0].index % 2 == 0)
        ]


class ControlPlaneTotals:
    def __init__(self) -> None:
        self.rules: dict[str, int] = {}
        """Held by each switch now."""
        self.neighbours: dict[str, int] = {}
        """Each router's full OSPF adjacencies now."""
        self.notes: Counter[str] = Counter()
        self.round_trips = np.zeros(DELAY_BINS, np.int64)
        self._most_rules: int | None = None

    def add_note(self, note: LogEntry) -> None:
        self.notes[note.kind] += 1

    def add_status(self, rules: dict[str, int], round_trips_s: list[float]) -> None:
        self.rules = self.rules | rules
        self._most_rules = max([self._most_rules or 0, *rules.values()])
        np.add.at(self.round_trips, delay_bins(np.array(round_trips_s, float)), 1)

    def figures(self) -> dict[str, Any]:
        return {
            "decisions": {kind: self.notes[kind] for kind in DECISIONS},
            "rules_max": self._most_rules,
            "round_trip_p50_s": delay_quantile_s(self.round_trips, 0.5),
            "round_trip_p99_s": delay_quantile_s(self.round_trips, 0.99),
        }
