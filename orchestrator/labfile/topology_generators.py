"""Networks that are generated: `topology.generate`."""

import itertools
import random
from typing import Literal, Self

from pydantic import Field, model_validator

from orchestrator.model.fields import Section, Share
from orchestrator.model.network import Node

Ends = tuple[str, str]

_KEYS = {
    "ring": {"nodes"},
    "grid": {"rows", "columns"},
    "fat-tree": {"k"},
    "backhaul": {"core", "edge", "link_probability", "uplinks", "hosts"},
}


class GeneratorEntry(Section):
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
    def _keys_of_its_kind(self) -> Self:
        if foreign := sorted(self.model_fields_set - {"kind", *_KEYS[self.kind]}):
            keys = ", ".join(sorted(_KEYS[self.kind]))
            raise ValueError(f"a {self.kind} has no `{foreign[0]}`. Its keys are: {keys}")
        return self

    def build(self, seed: int) -> tuple[list[Node], list[Ends]]:
        match self.kind:
            case "ring":
                names = [f"R{number + 1}" for number in range(self.nodes)]
                return list(map(Node, names)), list(itertools.pairwise([*names, names[0]]))
            case "grid":
                return _grid(self.rows, self.columns)
            case "fat-tree":
                return _fat_tree(self.k)
            case "backhaul":
                return self._backhaul(random.Random(f"backhaul {seed}"))

    def _backhaul(self, dice: random.Random) -> tuple[list[Node], list[Ends]]:
        """That of Tadesse et al. 2017, who do not say where edge switches attach. Here it is at
        random, and a core that falls into parts is joined by as few more links as it takes.
        """
        core = [f"C{number + 1}" for number in range(self.core)]
        edge = [f"E{number + 1}" for number in range(self.edge or max(2, self.core // 2))]
        links = [
            e for e in itertools.combinations(core, 2) if dice.random() < self.link_probability
        ]
        part = {name: [name] for name in core}
        for a, b in links:
            _join(part, a, b)
        for name in core:
            if part[name] is not part[core[0]]:
                links.append((dice.choice(part[core[0]]), name))
                _join(part, core[0], name)
        links += [(e, c) for e in edge for c in dice.sample(core, min(self.uplinks, self.core))]
        return [*map(Node, core), *(Node(name, hosts=self.hosts) for name in edge)], links


def _join(part: dict[str, list[str]], a: str, b: str) -> None:
    if part[a] is not part[b]:
        part[a].extend(part[b])
        part.update(dict.fromkeys(part[b], part[a]))


def _grid(rows: int, columns: int) -> tuple[list[Node], list[Ends]]:
    names = {(r, c): f"G{r + 1}-{c + 1}" for r in range(rows) for c in range(columns)}
    links = [
        (name, names[beside])
        for (r, c), name in names.items()
        for beside in ((r, c + 1), (r + 1, c))
        if beside in names
    ]
    return [Node(name, position=(c, -r)) for (r, c), name in names.items()], links


def _fat_tree(k: int) -> tuple[list[Node], list[Ends]]:
    half = k // 2
    nodes = [Node(f"C{n + 1}", position=(2 * n + 0.5, k)) for n in range(half * half)]
    links: list[Ends] = []
    for pod, n in itertools.product(range(k), range(half)):
        x, upper, lower = pod * half + n, f"A{pod + 1}-{n + 1}", f"E{pod + 1}-{n + 1}"
        nodes += [Node(upper, position=(x, half)), Node(lower, position=(x, 0), hosts=half)]
        links += [(f"C{n * half + m + 1}", upper) for m in range(half)]
        links += [(f"A{pod + 1}-{m + 1}", lower) for m in range(half)]
    return nodes, links
