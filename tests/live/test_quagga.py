import pytest

from orchestrator.deploy.preflight import check_routing_suite
from tests.live.support import LiveLab, require_runtime


def test_quagga_is_a_full_neighbour_of_frr_and_carries_the_traffic(tmp_path):
    if not check_routing_suite("quagga").ok:
        pytest.skip("Quagga's ospfd is not on PATH")
    with LiveLab(require_runtime("netns"), tmp_path) as lab:
        lab.start("five-nodes", "routing.suite=quagga", "duration=4s")
        lab.reach(0)
        seen = lab.exec("D", "vtysh", "-c", "show version", "-c", "show ip ospf neighbor")
        result = lab.finish()
    assert "Quagga" in seen
    assert "Full" in seen
    assert result["versions"]["Quagga"].startswith("1.")
    assert result["packets"]["lost"] == 0
