import pytest

from orchestrator.deploy.ecmp_hash import EcmpHash
from tests.support import lab_from


@pytest.mark.parametrize("kind", EcmpHash)
@pytest.mark.parametrize("nodes", [16, 17])
def test_a_run_warns_exactly_if_two_routers_share_a_hash(kind, nodes):
    topology = {"generate": {"kind": "ring", "nodes": nodes}}
    network = lab_from(topology=topology, strategy="ospf").network
    hashes = {str(kind.sysctls(number, lab_seed=1)) for number in range(1, nodes + 1)}
    assert bool(kind.polarisation_warning(network)) == (len(hashes) < nodes)
