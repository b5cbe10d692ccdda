"""The papers that can be reproduced, and the experiments of each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING

from orchestrator.errors import InputError, suggest
from orchestrator.papers.tables import Table

if TYPE_CHECKING:
    from orchestrator.model.lab import Lab


@dataclass(frozen=True)
class Paper:
    """A paper whose results `wattlab reproduce` recomputes, and its section of the page."""

    name: str
    """The name on the command line."""
    heading: str
    introduction: str
    """The section's first paragraph, which cites the paper."""
    modules: tuple[str, ...]
    """The modules of this package that define `modelled_tables`. They are imported only to run."""

    def run_modelled(self) -> Iterator[Table]:
        """Run the experiments that only plan or simulate, and yield each table as it is done."""
        for module in self.modules:
            yield from import_module(f"{__package__}.{module}").modelled_tables()

    def run_live(self, runtime: str) -> Iterator[Table]:
        """Run the experiments on real routers and switches, and yield each table as it is done."""
        from orchestrator.papers.live_experiments import LIVE_EXPERIMENTS

        return LIVE_EXPERIMENTS[self.name](runtime)


PAPERS = (
    Paper(
        name="senator",
        heading="SENAtOR",
        introduction='Huin et al., "Bringing Energy Aware Routing closer to Reality with SDN '
        'Hybrid Networks" (2018).',
        modules=("senator", "senator_exact"),
    ),
    Paper(
        name="eee-bundles",
        heading="Ethernet bundles",
        introduction='Fondo-Ferreiro et al., "QoS-aware energy-efficient algorithms for Ethernet '
        'link aggregates in software-defined networks" (2018).',
        modules=("eee_bundles",),
    ),
    Paper(
        name="inband-single",
        heading="One in-band controller",
        introduction='Fernández-Fernández et al., "Improved Energy-Aware Routing Algorithm in '
        'Software-Defined Networks" (2016).',
        modules=("inband_single",),
    ),
    Paper(
        name="inband-desra",
        heading="SNetCA and DESRA",
        introduction='Fernández-Fernández et al., "Energy Efficiency and Network Performance: '
        'A Reality Check in SDN-Based 5G Systems" (2017).',
        modules=("inband_desra",),
    ),
    Paper(
        name="emma",
        heading="EMMA",
        introduction='Tadesse et al., "Energy-efficient Traffic Allocation in SDN-based Backhaul '
        'Networks: Theory and Implementation" (2017).',
        modules=("emma",),
    ),
    Paper(
        name="guarded",
        heading="Guarded",
        introduction="`guarded` is Wattlab's own strategy. These tables compare it with the "
        "papers' strategies.",
        modules=("guarded",),
    ),
)


def select_papers(name: str | None) -> tuple[Paper, ...]:
    """Return the paper with this name, or all papers if the name is None."""
    if name is None:
        return PAPERS
    for paper in PAPERS:
        if paper.name == name:
            return (paper,)
    raise InputError(f"{name}: no such paper. {suggest(name, (paper.name for paper in PAPERS))}")


def load_paper_lab(source: str, overrides: Sequence[str]) -> "Lab":
    """Load a topology as a lab of version 1, as the papers' ready labs are, which has no ECMP."""
    from orchestrator.labfile import load_lab

    return load_lab(source, ["version=1", *overrides])
