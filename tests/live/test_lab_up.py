import json
import re
from tempfile import NamedTemporaryFile

import pytest

from tests.live.support import LiveLab, until
from tests.support import wattlab, wattlab_json

HOST_OF = {
    "A": "198.19.1.1",
    "B": "198.19.2.1",
    "C": "198.19.3.1",
    "D": "198.19.4.1",
    "E": "198.19.5.1",
}


@pytest.fixture(scope="module")
def lab(runtime, tmp_path_factory):
    with LiveLab(runtime, tmp_path_factory.mktemp("standing")) as lab:
        lab.up("five-nodes")
        yield lab


def route_rules(lab, switch):
    dump = lab.exec(switch, "ovs-ofctl", "dump-flows", "br0")
    return [int(count) for count in re.findall(r"n_packets=(\d+).*nw_dst", dump)]


def test_it_is_listed_and_its_name_is_taken(lab):
    (entry,) = [entry for entry in wattlab_json("ls") if entry["name"] == lab.name]
    assert (entry["state"], entry["runtime"]) == ("up", lab.runtime)
    assert "already up" in wattlab("up", *lab.arguments("five-nodes"), status=2).stderr
    assert lab.name not in wattlab_json("clean")["removed"]


def test_the_probe_before_it_came_up_raised_no_alarm(lab):
    log = lab.exec("controller", "cat", "/run/log/controller.log")
    assert "the plan is in force" in log
    assert "alarm" not in log


def test_a_node_sees_its_own_interfaces_and_none_of_the_hosts_state(lab):
    assert "eth1" in lab.exec("D", "ls", "/sys/class/net").split()
    with NamedTemporaryFile(dir="/var/tmp") as file:
        lab.exec("D", "test", "-e", file.name, status=1)


def test_a_legacy_router_has_a_switch_as_its_full_neighbour(lab):
    table = lab.exec("D", "vtysh", "-c", "show ip ospf neighbor")
    assert re.search(r"^198\.18\.0\.[13] .* Full", table, re.M)


def test_no_interface_awaits_an_election_that_would_flood_the_lab_later(lab):
    for node in "AD":
        states = re.findall(
            r"State (\S+),", lab.exec(node, "vtysh", "-c", "show ip ospf interface")
        )
        assert "Point-To-Point" in states
        assert "Waiting" not in states


def test_every_node_reaches_every_other_by_name(lab):
    for source in HOST_OF:
        assert (
            lab.sh(source, "for n in A B C D E; do ping -c1 -W2 $n; done").count("1 received") == 5
        )


def test_flow_rules_carry_and_count_the_data(lab):
    def counted():
        return sum(sum(route_rules(lab, switch)) for switch in "ABC")

    before = counted()
    # The TTL of a packet that D has forwarded.
    lab.sh("D", f"ping -c 20 -i 0.01 -t 254 -I {HOST_OF['D']} {HOST_OF['E']}")
    until(lambda: counted() >= before + 20, 10)


def test_a_switch_caches_no_flow_that_could_overlap_another(lab):
    dump = lab.sh("A", "ping -c1 -W2 E >/dev/null; ovs-appctl dpctl/dump-flows")
    cached = re.findall(r",ipv4\((.*?)\)", dump)
    assert cached
    for match in cached:
        assert re.fullmatch(r"src=[\d.]+,dst=[\d.]+,proto=\d+,tos=\w+,ttl=\d+,frag=no", match)


def test_sleeping_links_are_down_at_both_ends(lab):
    dark = [
        interface["ifname"]
        for node in HOST_OF
        for interface in json.loads(lab.exec(node, "ip", "-json", "link"))
        if interface["ifname"].startswith("eth") and "LOWER_UP" not in interface["flags"]
    ]
    assert len(dark) == 2 * len(wattlab_json("plan", "five-nodes")["links_asleep"]) > 0


def test_tcpdump_sees_ospf(lab):
    assert "OSPFv2" in lab.exec("D", "tcpdump", "-n", "-i", "any", "-c", "1", "proto", "ospf")


def test_there_is_no_route_to_the_outside(lab):
    for node in ("A", "D", "controller"):
        routes = json.loads(lab.exec(node, "ip", "-json", "route"))
        assert routes
        assert all(route["dst"].startswith(("198.18.", "198.19.")) for route in routes)


def test_deleted_rules_are_put_back(lab):
    count = len(route_rules(lab, "C"))
    lab.exec("C", "ovs-ofctl", "del-flows", "br0", "table=1")
    until(lambda: len(route_rules(lab, "C")) == count > 0, 10)


def test_exec_passes_on_status_and_words(lab):
    lab.exec("A", "sh", "-c", "exit 7", status=7)
    assert lab.exec("A", "echo", "$HOME; --json") == "$HOME; --json\n"
    assert "no node 'Q'" in wattlab("exec", lab.name, "Q", "--", "true", status=2).stderr


def test_faults_by_hand(lab):
    def reaches(target):
        return "1 received" in lab.sh("D", f"ping -c1 -W0.3 {target} || true")

    said = wattlab("inject", lab.name, "spike", "--factor=1.1", "--for=0.5s").stdout
    lost, sent = re.search(r"over: ([\d,]+) of ([\d,]+) packets lost", said).groups()
    assert (lost, int(sent.replace(",", ""))) == ("0", pytest.approx(1.1 * 0.5 * 6000, abs=5))
    wattlab("inject", lab.name, "fail", "E", "--silent")
    assert not reaches("E")
    wattlab("inject", lab.name, "restore", "E")
    until(lambda: reaches("E"))
    assert "no link joins A and E" in wattlab("inject", lab.name, "fail", "A", "E", status=2).stderr
