"""How flows fared that the controller set up as they came."""

from collections import Counter
from statistics import fmean, median
from typing import Any

import numpy as np

from orchestrator.control.notes import Note
from orchestrator.traffic.offer import Offer
from orchestrator.traffic.tally import Tally

LONG_FLOW_S = 5.0
COLUMNS = "flow from to start_s end_s rate_bps refused moves setup_s throughput"


class ArrivalAccount:
    def __init__(self, offer: Offer) -> None:
        self._offer = offer
        self._refused_pairs: set[tuple[str, str]] = set()
        self._states: Counter[tuple[int | None, str]] = Counter()
        self.transfers: dict[int, float] = {}
        """The share of its rate that each TCP flow got, by its number."""

    def add_note(self, note: Note) -> None:
        if note.kind == "flow":
            self._states[note.details["flow"], note.details["state"]] += 1
            if note.details["state"] == "refused" and note.details["flow"] is None:
                self._refused_pairs.add((note.details["from"], note.details["to"]))

    def count(self, state: str) -> int:
        return sum(count for (_, what), count in self._states.items() if what == state)

    def lost_by_refusal(self, totals: Tally) -> int:
        refused = [
            (f.source, f.target) in self._refused_pairs
            or bool(f.arrival and self._states[f.arrival.number, "refused"])
            for f in self._offer.flows
        ]
        return int((totals.sent - totals.received)[refused].sum())

    def rows(self, totals: Tally, measured_s: float) -> list[dict[str, Any]]:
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

    def figures(self, totals: Tally, joules: float, measured_s: float) -> dict[str, Any]:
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
