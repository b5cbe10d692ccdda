"""Generates the topologies of `topology.generate`: rings, grids, fat trees and backhauls."""

import itertools
import random
from typing import Literal, Self

from pydantic import Field, model_validator

from orchestrator.model.fields import Section, Share
from orchestrator.model.network import Node

LinkEnds = tuple[str, str]

_KEYS_BY_KIND = {
    "ring": {"nodes"},
    "grid": {"rows", "columns"},
    "fat-tree": {"k"},
    "backhaul": {"core", "edge", "link_probability", "uplinks", "hosts"},
}


class GeneratorEntry(Section):
    """The `topology.generate` section: a kind of topology, and its size."""

    short_keys = ("kind",)

    kind: Literal["ring", "grid", "fat-tree", "backhaul"]
    nodes: int = Field(8, ge=3, le=10_000)
    rows: int = Field(3, ge=1, le=100)
    columns: int = Field(3, ge=2, le=100)
    k: int = Field(4, ge=2, le=32, multiple_of=2)
    core: int = Field(12, ge=2, le=300)
    edge: int | None = Field(None, ge=2, le=300)
    link_probability: Share = Field(0.5, le=1)
    uplinks: int = Field(1, ge=1)
    hosts: int = Field(10, ge=1, le=200)

    @model_validator(mode="after")
    def _check_keys_match_kind(self) -> Self:
        allowed = _KEYS_BY_KIND[self.kind]
        if unexpected := self.model_fields_set - {"kind", *allowed}:
            keys = ", ".join(sorted(allowed))
            raise ValueError(f"a {self.kind} has no `{min(unexpected)}`. Its keys are: {keys}")
        return self

    def build(self, seed: int) -> tuple[list[Node], list[LinkEnds]]:
        """Generate the nodes and links. Only a backhaul depends on the seed."""
        match self.kind:
            case "ring":
                return _build_ring(self.nodes)
            case "grid":
                return _build_grid(self.rows, self.columns)
            case "fat-tree":
                return _build_fat_tree(self.k)
            case "backhaul":
                return self._build_backhaul(random.Random(f"backhaul {seed}"))

    def _build_backhaul(self, rng: random.Random) -> tuple[list[Node], list[LinkEnds]]:
        """Generate the backhaul of Tadesse et al. 2017: a random core, and edge switches on it.

        The paper does not say where the edge switches attach, so here they do so at random. A
        disconnected core is joined up with as few extra links as possible.
        """
        edge_count = self.edge or max(2, self.core // 2)
        core = [f"C{index + 1}" for index in range(self.core)]
        edge = [f"E{index + 1}" for index in range(edge_count)]
        links = [
            pair for pair in itertools.combinations(core, 2) if rng.random() < self.link_probability
        ]

        components = {name: [name] for name in core}
        for a, b in links:
            _merge_components(components, a, b)
        for name in core:
            main_component = components[core[0]]
            if components[name] is not main_component:
                links.append((rng.choice(main_component), name))
                _merge_components(components, core[0], name)

        uplink_count = min(self.uplinks, self.core)
        for edge_name in edge:
            links += [(edge_name, core_name) for core_name in rng.sample(core, uplink_count)]
        nodes = [Node(name) for name in core] + [Node(name, hosts=self.hosts) for name in edge]
        return nodes, links


def _merge_components(components: dict[str, list[str]], a: str, b: str) -> None:
    """Merge the components of two nodes. All the nodes of a component share one list."""
    if components[a] is not components[b]:
        components[a].extend(components[b])
        components.update(dict.fromkeys(components[b], components[a]))


def _build_ring(size: int) -> tuple[list[Node], list[LinkEnds]]:
    names = [f"R{index + 1}" for index in range(size)]
    return [Node(name) for name in names], list(itertools.pairwise([*names, names[0]]))


def _build_grid(rows: int, columns: int) -> tuple[list[Node], list[LinkEnds]]:
    names = {
        (row, column): f"G{row + 1}-{column + 1}"
        for row in range(rows)
        for column in range(columns)
    }
    nodes = [Node(name, position=(column, -row)) for (row, column), name in names.items()]
    links = [
        (name, names[neighbour])
        for (row, column), name in names.items()
        for neighbour in ((row, column + 1), (row + 1, column))
        if neighbour in names
    ]
    return nodes, links


def _build_fat_tree(k: int) -> tuple[list[Node], list[LinkEnds]]:
    """Generate (k/2)² core switches, and k pods of k/2 aggregation and k/2 edge switches."""
    half = k // 2
    nodes = [Node(f"C{index + 1}", position=(2 * index + 0.5, k)) for index in range(half * half)]
    links: list[LinkEnds] = []
    for pod, index in itertools.product(range(k), range(half)):
        aggregation = f"A{pod + 1}-{index + 1}"
        edge = f"E{pod + 1}-{index + 1}"
        x = pod * half + index
        nodes.append(Node(aggregation, position=(x, half)))
        nodes.append(Node(edge, position=(x, 0), hosts=half))
        links += [(f"C{index * half + uplink + 1}", aggregation) for uplink in range(half)]
        links += [(f"A{pod + 1}-{uplink + 1}", edge) for uplink in range(half)]
    return nodes, links
