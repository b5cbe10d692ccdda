"""Brute force for small networks of routers, with NetworkX. It imports nothing from Wattlab.

A case is the content of a lab file. Rates are plain bit/s, and delays are seconds.
"""

import itertools
import math
from collections import Counter
from functools import cache

import networkx as nx

MARGIN = 1 + 1e-6
HEADROOM = 0.2


class Reference:
    """Links are numbered as in the case, and an arc is a link's number and its source."""

    def __init__(self, case):
        self.links = case["topology"]["links"]
        self.demands = case["traffic"]["demands"]
        self.options = case["strategy"]
        self.power = case["power"]
        self.max_paths = case["routing"]["max_paths"]
        self.nodes = sorted({end for link in self.links for end in link["between"]})
        self.managed = case["topology"].get("managed", self.nodes)
        self.survive = self.options.get("survive", [])
        self.failures = [{n} for n in range(len(self.links))] if "link" in self.survive else []
        if "node" in self.survive:
            self.failures += [self.links_where(lambda ends, n=n: n in ends) for n in self.nodes]
        for group in self.options.get("shared_risks", {}).values():
            self.failures.append(self.links_where(lambda ends, g=group: ends in map(set, g)))
        self.route = cache(self._route)

    def links_where(self, test):
        return {n for n, link in enumerate(self.links) if test(set(link["between"]))}

    def _route(self, down):
        """Return the connected pairs, the arcs' loads, and each demand's cost and worst delay."""
        graph = nx.MultiDiGraph()
        graph.add_nodes_from(self.nodes)
        for n, link in enumerate(self.links):
            if n not in down:
                (a, b), (there, back) = link["between"], link["cost"]
                graph.add_weighted_edges_from([(a, b, there)], number=n)
                graph.add_weighted_edges_from([(b, a, back)], number=n)
        distance = dict(nx.all_pairs_dijkstra_path_length(graph))
        loads, paths = Counter(), {}

        def forward(node, target, rate):
            hops = sorted(
                (edge["number"], after)
                for _, after, edge in graph.out_edges(node, data=True)
                if edge["weight"] + distance[after][target] == distance[node][target]
            )[: self.max_paths]
            delays = [0.0]
            for n, after in hops:
                loads[n, node] += rate / len(hops)
                delays.append(self.links[n]["delay"] + forward(after, target, rate / len(hops)))
            return max(delays)

        for demand in self.demands:
            source, target = demand["from"], demand["to"]
            if target in distance[source]:
                delay = forward(source, target, demand["rate"])
                paths[source, target] = distance[source][target], delay
        return {(a, b) for a in distance for b in distance[a]}, loads, paths

    def is_valid(self, asleep, members):
        """Check every limit, given how many members of each link are awake."""
        for failure in [set(), *self.failures]:
            pairs, loads, _ = self.route(frozenset(asleep | failure))
            awake_pairs, awake_loads, _ = self.route(frozenset(failure))
            if pairs != awake_pairs:
                return False
            for (n, source), load in loads.items():
                link = self.links[n]
                capacity = members[n] * link["capacity"]
                # Only with all its members awake can an arc be no worse than it has to be.
                excuse = awake_loads[n, source] if members[n] == link["members"] else 0
                limit = max(capacity, excuse)
                if not failure:
                    limit = capacity * self.options.get("max_utilisation", 1)
                    if "link" in self.survive and link["members"] > 1:
                        limit = min(limit, max(capacity - link["capacity"], excuse))
                if load > limit * MARGIN:
                    return False
        awake_paths = self.route(frozenset())[2]
        return all(
            cost <= awake_paths[pair][0] * self.options.get("max_stretch", math.inf) * MARGIN
            and delay <= awake_paths[pair][1] + self.options.get("max_added_delay", math.inf)
            for pair, (cost, delay) in self.route(frozenset(asleep))[2].items()
        )

    def fewest_members(self, asleep):
        def peak(n, failure):
            loads = self.route(frozenset(asleep | failure))[1]
            return max(loads[n, end] for end in self.links[n]["between"]) / MARGIN

        counts = []
        for n, link in enumerate(self.links):
            count = 0 if n in asleep else link["members"]
            if count > 1 and set(link["between"]) & set(self.managed):
                load = peak(n, set()) / link["capacity"]
                needed = max(
                    max(1, math.ceil(load)) + ("link" in self.survive),
                    load / (1 - HEADROOM),
                    load / self.options.get("max_utilisation", 1),
                    *(peak(n, failure) / link["capacity"] for failure in self.failures),
                )
                count = min(count, math.ceil(needed))
            counts.append(count)
        return counts

    def watts(self, asleep, members):
        idle_w, full_w = self.power["port_idle_w"], self.power["port_full_w"]
        loads = self.route(frozenset(asleep))[1]
        load_w = sum(load / self.links[n]["capacity"] for (n, _), load in loads.items())
        return 2 * idle_w * sum(members) + (full_w - idle_w) * load_w

    def least_watts(self):
        """Return the least power of any valid set of sleeping links, or infinity."""
        may_sleep = self.links_where(lambda ends: ends & set(self.managed))
        least = math.inf
        for count in range(len(self.links) - len(self.nodes) + 2):
            for asleep in map(set, itertools.combinations(may_sleep, count)):
                members = self.fewest_members(asleep)
                if self.is_valid(asleep, members):
                    least = min(least, self.watts(asleep, members))
        return least
