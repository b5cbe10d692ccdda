import pytest

from orchestrator.experiment import simulate
from orchestrator.labfile import load_lab
from tests.watching import chromium

EVIL = "</script><img src=x onerror=alert(1)>"
LABS = {
    "hybrid": (
        "five-nodes",
        "traffic.low_latency=10%",
        "events=[{at: 2s, fail_link: [A, C], for: 2s}, {at: 7s, spike: {factor: 2}, for: 1s}]",
    ),
    "bundles": ("bundle-eee", "duration=1s", "traffic.demands.0.rate=2Gbit"),
    "in-band": ("abilene-inband", "duration=3s", "traffic.ramp=1s"),
    "flows": ("emma-backhaul", "duration=20s"),
    "grid": (
        "five-nodes",
        "topology={links: [[A, B], [B, C], [A, D], [B, E], [C, F], [D, E], [E, F], [A, B]]}",
        "version=2",
        "topology.sdn=none",
        "topology.capacity=10G",
        "strategy=ospf",
        "traffic={demands: [{from: A, to: F, rate: 6Gbit}]}",
        "duration=3s",
        "events=[{at: 1s, fail_link: [B, C]}]",
    ),
    "names": (
        "five-nodes",
        f"topology={{links: [['<script>', '=1+1'], ['=1+1', '{EVIL}']], sdn: all}}",
        "traffic={load: 10%}",
        "duration=3s",
        f"events=[{{at: 1s, fail_node: '{EVIL}', for: 1s}}]",
    ),
}


@pytest.fixture(scope="session")
def simulated(tmp_path_factory):
    """The result folder of one of `LABS`. Tests share it, so copy it before you change it."""
    root = tmp_path_factory.mktemp("simulated")

    def folder_of(name):
        if not (root / name).exists():
            simulate(load_lab(LABS[name][0], LABS[name][1:]), root / name)
        return root / name

    return folder_of


@pytest.fixture(scope="package")
def browser():
    with chromium() as browser:
        yield browser
