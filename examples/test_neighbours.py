"""Fails a link in a live lab, and checks the OSPF adjacencies. To run it in a checkout:

sudo scripts/setup --dev
sudo .venv/bin/pytest examples/test_neighbours.py
"""

import time


def test_a_router_loses_and_regains_a_neighbour(live_lab):
    lab = live_lab("five-nodes", {"strategy.name": "ospf"})

    def neighbours():
        return lab.exec("D", "vtysh", "-c", "show ip ospf neighbor").count("Full")

    def wait_for(count):
        deadline = time.monotonic() + 30
        while neighbours() != count:
            assert time.monotonic() < deadline

    assert neighbours() == 2
    lab.inject({"fail_link": ["D", "A"]})
    wait_for(1)
    lab.restore({"fail_link": ["D", "A"]})
    wait_for(2)
