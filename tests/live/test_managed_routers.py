"""Links that sleep and wake at real FRR routers."""

import os
import re

import pytest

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


def test_a_new_controller_completes_the_change_in_which_the_old_one_died(netns_lab):
    lab = netns_lab
    event = {"at": 3.5, "for": 3, "fail_controller": True}
    file = write_toggling_rings(1, 8, 2, 8, events=[event])
    lab.start(file, "traffic.profile=[{at: 0, level: 1}, {at: 3, level: 0.9}]")
    lab.reach(3.5)
    config = lab.exec("r0-4", "vtysh", "-c", "show running-config")
    assert max(map(int, re.findall(r"ip ospf cost (\d+)", config))) > 10
    result = lab.finish()

    assert result["packets"]["lost"] == 0
    assert "a new controller has taken over" in [entry["text"] for entry in events(lab.out)]
    asleep = [arc for arc, seen in states(lab.out, 15.5).items() if seen == ["asleep"]]
    assert asleep == ["hub->r0-1", "r0-1->hub"]


def assert_geant_routers_loses_only_in_its_failure(lab):
    result = lab.run("geant-routers")
    assert result["verdict"] == "pass"
    assert seconds_with_loss(lab.out) <= {54.5, 55.0}
    assert result["cards_asleep_max"] > 0
    return result


def test_geant_routers_loses_packets_only_in_its_failure(netns_lab):
    assert_geant_routers_loses_only_in_its_failure(netns_lab)
