"""A short lab of each kind on a current Debian. scripts/test-platforms runs this inside one."""

import re
import sys
from pathlib import Path

import pytest

from orchestrator.deploy.preflight import check_program
from tests.live.test_managed_routers import assert_rings_lose_no_packet
from tests.live.test_node_view import HOSTS_OWN
from tests.support import rows

pytestmark = pytest.mark.new_debian


@pytest.fixture
def lab(netns_lab):
    return netns_lab


def numbers(version):
    return tuple(map(int, re.findall(r"\d+", version)))


def hosts_files():
    paths = [path for folder in HOSTS_OWN for path in (folder, *folder.rglob("*")) if path.exists()]
    return {path: (path.stat().st_mtime_ns, path.stat().st_size) for path in paths}


@pytest.fixture
def hosts_route():
    """In the host's own configuration, where mgmtd would find it."""
    file = Path("/etc/frr/staticd.conf")
    with file.open("x") as config:
        config.write("ip route 198.19.200.0/24 blackhole\n")
    yield
    file.unlink()


def test_this_is_a_current_debian():
    assert sys.version_info >= (3, 13)
    assert numbers(check_program("iperf3", "iperf3", "iperf3").detail) >= (3, 18)


def test_a_hybrid_lab_sleeps_and_loses_nothing(lab):
    result = lab.run("five-nodes", "duration=4s")
    assert result["packets"]["lost"] == 0
    assert result["links_asleep_max"] > 0
    assert numbers(result["versions"]["FRR"]) >= (10,)
    assert numbers(result["versions"]["Open vSwitch"]) >= (3, 5)


@pytest.mark.usefixtures("hosts_route")
def test_a_node_has_its_own_configuration_and_write_memory_spares_the_hosts(lab):
    before = hosts_files()
    lab.up("five-nodes")
    for node in "DA":
        lab.exec(node, "vtysh", "-c", "write memory")
        saved = lab.exec(node, "cat", "/etc/frr/frr.conf")
        assert "ospf router-id" in saved
        assert "no zebra nexthop kernel enable" in saved
        assert "198.19.200.0" not in saved
        limit = lab.exec(node, "vtysh", "-c", "show zebra dplane")
        assert re.search(r"queue limit: +10000", limit)
    # This node has no daemons, but vtysh writes a file all the same.
    lab.sh("controller", "vtysh -c 'write memory' || true")
    assert lab.exec("controller", "ls", "-A", "/etc/openvswitch") == ""
    assert hosts_files() == before


def test_a_bundle_is_packed(lab):
    result = lab.run("bundle-eee", "emulation.scale=0.1%", "duration=3s", "expect={}")
    (bundle,) = result["bundles"]
    assert bundle["energy"] < 0.95
    assert result["packets"]["loss"] < 0.01


def test_control_runs_in_band(lab):
    result = lab.run("abilene-inband", "traffic.ramp=1s", "duration=4s", "expect={}")
    assert result["arcs_asleep_max"] > 0
    assert result["packets"]["loss"] < 0.01


def test_tcp_flows_end_and_keep_their_rate(lab):
    result = lab.run(
        "emma-backhaul",
        "topology.generate={kind: backhaul, core: 3, edge: 3, link_probability: 60%}",
        "traffic.arrivals={per_second: 0.8, lasting: 10s, rate: 4Mbit, protocol: tcp}",
        "duration=8s",
        "expect={flow_throughput: '>= 95%', flows_refused: '== 0'}",
        "seed=6",
    )
    assert result["flows"]["count"] > 1
    assert all(float(row["throughput"]) > 0 for row in rows(lab.out / "arrivals.csv"))


def test_links_sleep_and_wake_at_managed_routers(lab):
    assert_rings_lose_no_packet(lab, 2, rings=1)
