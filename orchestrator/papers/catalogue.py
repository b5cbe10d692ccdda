"""The papers that can be reproduced, and the experiments of each."""

from collections.abc import Iterator
from dataclasses import dataclass
from importlib import import_module

from orchestrator.errors import InputError, suggest
from orchestrator.papers.tables import Table


@dataclass(frozen=True)
class Paper:
    name: str
    heading: str
    about: str
    modules: tuple[str, ...]
    """Each has a `modelled`. They are imported only when they are run."""

    def modelled(self) -> Iterator[Table]:
        for module in self.modules:
            yield from import_module(f"{__package__}.{module}").modelled()

    def live(self, runtime: str) -> Iterator[Table]:
        from orchestrator.papers.live_experiments import EXPERIMENTS

        return EXPERIMENTS[self.name](runtime)


PAPERS = (
    Paper(
        "senator",
        "SENAtOR",
        'Huin et al., "Bringing Energy Aware Routing closer to Reality with SDN Hybrid Networks" '
        "(2018).",
        ("senator", "senator_exact"),
    ),
    Paper(
        "eee-bundles",
        "Ethernet bundles",
        'Fondo-Ferreiro et al., "QoS-aware energy-efficient algorithms for Ethernet link '
        'aggregates in software-defined networks" (2018).',
        ("eee_bundles",),
    ),
    Paper(
        "inband-single",
        "One in-band controller",
        'Fernández-Fernández et al., "Improved Energy-Aware Routing Algorithm in '
        'Software-Defined Networks" (2016).',
        ("inband_single",),
    ),
    Paper(
        "inband-desra",
        "SNetCA and DESRA",
        'Fernández-Fernández et al., "Energy Efficiency and Network Performance: '
        'A Reality Check in SDN-Based 5G Systems" (2017).',
        ("inband_desra",),
    ),
    Paper(
        "emma",
        "EMMA",
        'Tadesse et al., "Energy-efficient Traffic Allocation in SDN-based Backhaul Networks: '
        'Theory and Implementation" (2017).',
        ("emma",),
    ),
    Paper("guarded", "Guarded", "Wattlab's own strategy, against the papers'.", ("guarded",)),
)


def papers_called(name: str | None) -> tuple[Paper, ...]:
    """All of them, if no name is given."""
    if found := tuple(paper for paper in PAPERS if name in (None, paper.name)):
        return found
    raise InputError(f"{name}: no such paper. {suggest(name or '', (p.name for p in PAPERS))}")
