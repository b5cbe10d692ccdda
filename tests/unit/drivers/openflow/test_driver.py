"""Make-before-break: a packet gets through after every single change that a switch makes."""

import asyncio
import itertools
import random
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import networkx as nx
import pytest

from orchestrator.control.forwarding_rules import INITIAL_TTL
from orchestrator.deploy.addressing import Addressing
from orchestrator.drivers.openflow.driver import OpenFlowDriver
from orchestrator.labfile import load_lab
from orchestrator.model.plan import Route
from orchestrator.model.state import NetworkState
from tests.unit.drivers.openflow.fake_switch import FakeSwitch

LAB = load_lab("five-nodes", ["topology.sdn=100%"])
NETWORK = LAB.network
NODES = Addressing(NETWORK).nodes
PATHS = sorted(nx.all_simple_paths(nx.Graph((link.a, link.b) for link in NETWORK.links), "D", "E"))


class FakeNetwork:
    """Follows a packet from D to E after each change, and keeps the paths that it took."""

    def __init__(self, seed):
        rng = random.Random(seed)
        self.switches = {
            name: FakeSwitch(node.number, [port.ofport for port in node.ports], rng, self.trace)
            for name, node in NODES.items()
        }
        self.paths = []

    def trace(self):
        self.paths.append(self.path_of({}))

    def path_of(self, transport):
        source, target = (NODES[name].prefix[2] for name in "DE")
        path, ttl = ["D"], INITIAL_TTL
        while True:
            switch, node = self.switches[path[-1]], NODES[path[-1]]
            number, ttl = switch.forward(source, target, ttl, transport)
            if number == node.host_port.ofport:
                break
            arc = next((port.arc for port in node.link_ports if port.ofport == number), None)
            if arc is None or arc.link in self.links_down():
                path.append("dropped")
                break
            path.append(arc.target)
        return path

    def links_down(self):
        return {
            port.arc.link
            for name, node in NODES.items()
            for port in node.link_ports
            if port.ofport in self.switches[name].ports_down
        }

    def modifications(self):
        return sum(switch.modifications for switch in self.switches.values())

    @asynccontextmanager
    async def controller(self) -> AsyncIterator[OpenFlowDriver]:
        driver, writers = OpenFlowDriver(LAB, asyncio.Event(), lambda _: None), []
        async with asyncio.timeout(30), asyncio.TaskGroup() as tasks:
            for switch in self.switches.values():
                ours, theirs = [await asyncio.open_connection(sock=s) for s in socket.socketpair()]
                tasks.create_task(driver.switches.accept(*ours))
                tasks.create_task(switch.serve(*theirs))
                writers.append(ours[1])
            while driver.switches.unresponsive:
                await asyncio.sleep(0)
            yield driver
            for writer in writers:
                writer.close()


def only_this_path(path):
    """One route along the path, with every other link shut."""
    arcs = tuple(
        next(arc for arc in NETWORK.arcs_from(here) if arc.target == there)
        for here, there in itertools.pairwise(path)
    )
    unused = frozenset(NETWORK.links) - {arc.link for arc in arcs}
    return NetworkState((Route("D", "E", 1e9, arcs),), admin_down=unused)


@pytest.mark.parametrize("seed", range(4))
def test_no_packet_is_dropped_while_routes_move_and_links_sleep(seed):
    network = FakeNetwork(seed)

    async def move_through_all_paths():
        first, *others = random.Random(seed).sample(PATHS, len(PATHS))
        async with network.controller() as driver:
            await driver.apply(only_this_path(first))
            for path in others:
                network.paths.clear()
                state = only_this_path(path)
                await driver.apply(state)
                assert {taken[-1] for taken in network.paths} == {"E"}
                assert network.paths[-1] == path
                assert network.links_down() == state.admin_down
                entries = (e for s in network.switches.values() for e in s.entries.values())
                assert sum("nw_ttl" in entry.match for entry in entries) == len(path)

    asyncio.run(move_through_all_paths())


@pytest.mark.parametrize("seed", range(4))
def test_the_first_entry_of_a_new_route_is_installed_last(seed):
    network, path = FakeNetwork(seed), max(PATHS, key=len)

    async def install():
        async with network.controller() as driver:
            await driver.apply(only_this_path(path))

    asyncio.run(install())
    # A packet that matches no entry at its first switch is left to OSPF, and so is not lost.
    assert {tuple(taken) for taken in network.paths} == {("D", "dropped"), tuple(path)}


def test_a_new_controller_changes_nothing_that_is_already_right():
    network, state = FakeNetwork(0), only_this_path(PATHS[0])

    async def modifications_after_a_controller():
        async with network.controller() as driver:
            await driver.apply(state)
        return network.modifications()

    by_the_first = asyncio.run(modifications_after_a_controller())
    assert asyncio.run(modifications_after_a_controller()) == by_the_first > 0
