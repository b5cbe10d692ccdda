"""Links that sleep and wake at real FRR routers."""

import os
import re

import pytest

from orchestrator.experiment.manual_events import inject
from tests.lags import seconds_with_loss, states
from tests.routers import write_toggling_rings
from tests.support import events

pytestmark = pytest.mark.slow


def changes(folder):
    """How many times a link was seen to sleep or wake."""
    return sum(len(seen) - 1 for seen in states(folder).values()) // 2


def assert_rings_lose_no_packet(lab, levels, rings=2, **keys):
    result = lab.run(write_toggling_rings(rings, 8, levels, 2 + 2 * rings, **keys))
    assert result["packets"]["lost"] == 0
    assert changes(lab.out) == 2 * rings * (levels - 1)
    assert result["control"]["decisions"]["alarm"] == 0


def test_links_of_rings_sleep_and_wake_without_loss(netns_lab):
    # With 51 levels, this makes 200 changes.
    assert_rings_lose_no_packet(netns_lab, int(os.environ.get("WATTLAB_RING_LEVELS", 4)))


def test_switches_and_managed_routers_take_the_same_steps(netns_lab):
    topology = {"sdn": ["hub", "r0-1", "r0-4"], "managed": "all"}
    assert_rings_lose_no_packet(netns_lab, 3, rings=1, topology=topology)


def raised_costs(lab, *nodes):
    configs = "".join(lab.exec(node, "vtysh", "-c", "show running-config") for node in nodes)
    return {cost for cost in map(int, re.findall(r"ip ospf cost (\d+)", configs)) if cost > 10}


def test_a_new_controller_completes_the_change_in_which_the_old_one_died(netns_lab):
    lab = netns_lab
    # The SPF delay stretches each of the change's eight steps to 0.7 s.
    file = write_toggling_rings(1, 8, 2, 12, ospf={"hello": "250ms", "spf_delay": "300ms"})
    lab.start(file, "traffic.profile=[{at: 0, level: 1}, {at: 4, level: 0.9}]")
    lab.reach(0)
    is_halfway = "vtysh -c 'show running-config' | grep -qE 'ip ospf cost (29|49|69)$'"
    lab.sh("r0-4", f"until {is_halfway}; do sleep 0.05; done")
    inject(lab.name, {"fail_controller": True})
    lab.until(lambda: "failure of the controller starts" in lab.log.read_text())
    # Before the change and after it, one link has the highest cost and the other its own.
    assert raised_costs(lab, "r0-4", "hub") != {65535}
    inject(lab.name, {"fail_controller": True}, restore=True)
    result = lab.finish()

    assert result["packets"]["lost"] == 0
    assert "a new controller has taken over" in [entry["text"] for entry in events(lab.out)]
    asleep = [arc for arc, seen in states(lab.out, 23.5).items() if seen == ["asleep"]]
    assert asleep == ["hub->r0-1", "r0-1->hub"]


def assert_geant_routers_loses_only_in_its_failure(lab):
    result = lab.run("geant-routers")
    assert result["verdict"] == "pass"
    assert seconds_with_loss(lab.out) <= {54.5, 55.0}
    assert result["cards_asleep_max"] > 0
    return result


@pytest.mark.on_request
def test_geant_routers_loses_packets_only_in_its_failure(netns_lab):
    assert_geant_routers_loses_only_in_its_failure(netns_lab)
