"""Two routes for one pair, as the driver installs them on switches."""

import asyncio
import itertools
from collections import Counter
from dataclasses import replace

import pytest

from orchestrator.model.state import NetworkState
from tests.unit.drivers.openflow.test_driver import PATHS, FakeNetwork, only_this_path


def split_among(paths, rates):
    routes = (only_this_path(path).routes[0] for path in paths)
    return NetworkState(
        tuple(replace(route, rate_bps=rate) for route, rate in zip(routes, rates, strict=True))
    )


def shares_after(*states, protocol="udp"):
    network = FakeNetwork(0)

    async def install():
        async with network.controller() as driver:
            for state in states:
                await driver.apply(state)

    asyncio.run(install())
    ports = range(40_000, 40_000 + 1024, 7)
    taken = Counter(tuple(network.path_of({f"{protocol}_src": port})) for port in ports)
    return {path: count / len(ports) for path, count in taken.items()}


@pytest.mark.parametrize("protocol", ["udp", "tcp"])
def test_source_ports_divide_among_three_routes_by_their_rates(protocol):
    paths, rates = PATHS[:3], (5e9, 3e9, 2e9)
    expected = {tuple(path): rate / 10e9 for path, rate in zip(paths, rates, strict=True)}
    taken = shares_after(split_among(paths, rates), protocol=protocol)
    assert taken == pytest.approx(expected, abs=0.01)


def test_routes_that_meet_again_after_they_part_keep_to_their_own_paths():
    for paths in itertools.combinations(PATHS, 2):
        taken = shares_after(split_among(paths, (3e9, 1e9)))
        assert taken == pytest.approx(
            dict(zip(map(tuple, paths), (0.75, 0.25), strict=True)), abs=0.01
        )


def test_a_single_route_replaces_all_rules_of_a_split():
    taken = shares_after(split_among(PATHS[:2], (1e9, 1e9)), only_this_path(PATHS[2]))
    assert taken == {tuple(PATHS[2]): 1}
