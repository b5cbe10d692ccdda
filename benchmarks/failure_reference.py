"""A check of every link failure under ECMP, and a greedy planner on it. It imports no Wattlab code.

It reads the JSON of `wattlab plan`, finds distances by Floyd and Warshall, and moves all traffic
one hop at a time. Routers use all their equal-cost next hops.
"""

import numpy as np

MARGIN = 1 + 1e-6


class Reference:
    """The network and traffic of a plan document whose links are in no LAG."""

    def __init__(self, document):
        nodes = {node["name"]: index for index, node in enumerate(document["nodes"])}
        arcs = document["arcs"]
        self.tails = np.array([nodes[arc["from"]] for arc in arcs])
        self.heads = np.array([nodes[arc["to"]] for arc in arcs])
        self.costs = np.array([arc["cost"] for arc in arcs], float)
        self.capacities = np.array([arc["capacity_bps"] for arc in arcs])
        self.link_of = np.array([arc["link"] for arc in arcs])
        self.links = list(dict.fromkeys(arc["link"] for arc in arcs))
        self.traffic = np.zeros((len(nodes), len(nodes)))
        for route in document["routes"]:
            self.traffic[nodes[route["from"]], nodes[route["to"]]] += route["rate_bps"]
        self.all_awake = {link: self.route({link}) for link in [None, *self.links]}
        self._order = [None, *self.links]

    def route(self, down):
        """Return which pairs are connected, and each arc's load."""
        up = np.flatnonzero([link not in down for link in self.link_of])
        tails, heads, costs = self.tails[up], self.heads[up], self.costs[up]
        size = len(self.traffic)
        distance = np.where(np.eye(size), 0.0, np.inf)
        np.minimum.at(distance, (tails, heads), costs)
        for via in range(size):
            distance = np.minimum(distance, distance[:, [via]] + distance[via])
        connected = np.isfinite(distance)
        arc, target = np.nonzero(
            connected[tails] & (costs[:, None] + distance[heads] == distance[tails])
        )
        here, there = tails[arc] * size + target, heads[arc] * size + target
        next_hops = np.bincount(here, minlength=size * size)[here]
        waiting, loads = self.traffic.ravel(), np.zeros(len(self.costs))
        while (sent := waiting[here] / next_hops).any():
            loads[up] += np.bincount(arc, sent, len(up))
            waiting = np.bincount(there, sent, size * size)
        return connected, loads

    def harm(self, asleep, failed):
        """Return `cut` or `overload` if the failure is worse than with all awake, else None."""
        connected, loads = self.route({*asleep, failed})
        awake_connected, awake_loads = self.all_awake[failed]
        if (connected != awake_connected).any():
            return "cut"
        if (loads > np.maximum(self.capacities, awake_loads) * MARGIN).any():
            return "overload"
        return None

    def harms(self, asleep):
        """Return the harm of no failure, and of the failure of each awake link."""
        return [self.harm(asleep, failed) for failed in self._order if failed not in asleep]

    def is_safe(self, asleep):
        for failed in self._order:
            if failed not in asleep and self.harm(asleep, failed):
                self._order.remove(failed)
                self._order.insert(0, failed)
                return False
        return True

    def least_flow(self, *, sorts_again):
        """Try each link once, least loaded first, and sleep it if every failure stays safe."""
        asleep, untried = set(), list(self.links)
        loads = self.all_awake[None][1]
        while untried:
            link = min(untried, key=lambda link: loads[self.link_of == link].sum())
            untried.remove(link)
            if self.is_safe(asleep | {link}):
                asleep.add(link)
                loads = self.route(asleep)[1] if sorts_again else loads
        return asleep
