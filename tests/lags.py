"""Reads what LAGs and their members did from a result folder, simulated or live."""

import itertools
import math
from collections import defaultdict
from pathlib import Path
from statistics import fmean

from tests.support import events, rows

SPLIT_STRATEGY = '''
from dataclasses import replace
from wattlab import OspfView, Plan, Strategy


class Split(Strategy):
    """Sends two thirds of each demand by way of B, and the rest by way of C."""

    def plan(self, situation):
        routes = []
        for avoided, share in ("C", 2 / 3), ("B", 1 / 3):
            view = OspfView(self.network, frozenset(self.network.links_between("A", avoided)))
            for route in view.routes(situation.demands):
                routes.append(replace(route, rate_bps=share * route.rate_bps))
        return Plan(tuple(routes))
'''


def _column_by_arc(folder, column, start_s, end_s):
    values = defaultdict(list)
    for row in rows(Path(folder, "links.csv")):
        if start_s <= float(row["time_s"]) < end_s:
            values[row["arc"]].append(row[column])
    return values


def mean_loads_bps(folder, start_s=0, end_s=math.inf):
    loads = _column_by_arc(folder, "load_bps", start_s, end_s)
    return {arc: fmean(map(float, values)) for arc, values in loads.items()}


def states(folder, start_s=0, end_s=math.inf):
    """The states that each arc went through, in order."""
    seen = _column_by_arc(folder, "state", start_s, end_s)
    return {arc: [state for state, _ in itertools.groupby(values)] for arc, values in seen.items()}


def seconds_with_loss(folder):
    """The start of each interval in which a packet was sent that never arrived."""
    return {float(row["time_s"]) for row in rows(Path(folder, "flows.csv")) if row["lost"] != "0"}


def adjacency_changes(folder):
    return [entry["text"] for entry in events(folder) if entry["kind"] == "adjacency"]
