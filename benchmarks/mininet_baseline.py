"""Read a topology from stdin, start and stop it in Mininet, and print both times.

`startup.py` runs this script with the system's Python in separate namespaces. Mininet would
otherwise create interfaces, start Open vSwitch and change resource limits on the host.
"""

import json
import subprocess
import sys
import time
from functools import partial

import mininet.net
from mininet.link import TCLink
from mininet.node import OVSSwitch
from mininet.topo import Topo

mininet.net.fixLimits = lambda: None
subprocess.run(
    "mount -t tmpfs tmpfs /run && mount -t sysfs sysfs /sys && mkdir /run/openvswitch"
    " && ovsdb-tool create /run/conf.db"
    " && ovsdb-server /run/conf.db --remote=punix:/run/openvswitch/db.sock --detach"
    " && ovs-vsctl --no-wait init && ovs-vswitchd --detach",
    shell=True,
    check=True,
    stdout=subprocess.DEVNULL,
    stderr=subprocess.DEVNULL,
)
graph = json.load(sys.stdin)

began = time.perf_counter()
topology = Topo()
for number in range(1, graph["nodes"] + 1):
    topology.addLink(topology.addSwitch(f"s{number}"), topology.addHost(f"h{number}"))
for a, b in graph["links"]:
    topology.addLink(f"s{a}", f"s{b}", bw=10)
switch = partial(OVSSwitch, datapath="user")
network = mininet.net.Mininet(topology, switch=switch, link=TCLink, controller=None)
network.start()
started = time.perf_counter()
network.stop()
print(json.dumps([started - began, time.perf_counter() - started]))
