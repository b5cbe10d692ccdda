"""Measure how long `wattlab up` and `wattlab down` take.

Run `python benchmarks/startup.py [ROUNDS]` as root. The baseline for `netns` is Mininet. The
baseline for `containerlab` is Containerlab deploying the same nodes without configuring them.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

import yaml
from ratios import WATTLAB, call, report, timed

from orchestrator.deploy.runtimes import RUNTIMES
from orchestrator.deploy.runtimes.containerlab import no_modules_prefix
from orchestrator.labfile import load_lab

ROUNDS = int(sys.argv[1]) if sys.argv[1:] else 3
OVERRIDES = ["--set", "topology.sdn=50%", "--set", "name=benchmark"]


def wattlab(network, runtime):
    up_s = timed(
        lambda: call(*WATTLAB, "up", f"sndlib/{network}", "--runtime", runtime, *OVERRIDES)
    )
    return up_s, timed(lambda: call(*WATTLAB, "down", "benchmark"))


def mininet(name):
    network = load_lab(f"sndlib/{name}").network
    number = {name: position for position, name in enumerate(network.names, start=1)}
    graph = {"nodes": len(number), "links": [(number[k.a], number[k.b]) for k in network.links]}
    unshare = ["unshare", "--net", "--mount", "--pid", "--fork", "--mount-proc"]
    script = ["/usr/bin/python3", Path(__file__).with_name("mininet_baseline.py")]
    return json.loads(
        subprocess.check_output([*unshare, *script], input=json.dumps(graph), text=True)
    )


def idle_containers(name):
    os.environ["CLAB_VERSION_CHECK"] = "disable"
    with tempfile.TemporaryDirectory() as folder:
        call(*WATTLAB, "export", f"sndlib/{name}", "--out", folder, *OVERRIDES)
        path = Path(folder, "benchmark.clab.yml")
        document = yaml.safe_load(path.read_text())
        for node in document["topology"]["nodes"].values():
            del node["exec"]
        path.write_text(yaml.safe_dump(document))
        up_s = timed(lambda: call(*no_modules_prefix(), "containerlab", "deploy", "--topo", path))
        return up_s, timed(lambda: call("containerlab", "destroy", "--cleanup", "--topo", path))


def median_times(name, runtime, baseline):
    """Alternate both, and return the median (Wattlab, baseline) seconds for `up` and `down`."""
    rounds = [(*baseline(name), *wattlab(name, runtime)) for _ in range(ROUNDS)]
    baseline_up, baseline_down, up, down = map(median, zip(*rounds, strict=True))
    return (up, baseline_up), (down, baseline_down)


for name in ("atlanta", "ta2"):
    up, down = median_times(name, "netns", mininet)
    report(f"up on netns, {name}, against Mininet", *up, "s")
report("down on netns, ta2, against Mininet", *down, "s")
if all(finding.ok for finding in RUNTIMES["containerlab"].check_requirements()):
    up, _ = median_times("atlanta", "containerlab", idle_containers)
    report("up on containerlab, atlanta, against idle containers", *up, "s")
