from pathlib import Path

import pytest

from orchestrator.experiment import simulate
from orchestrator.labfile import load_lab
from tests.support import events, rows

BUSY = [
    "topology.generate={kind: backhaul, core: 6, edge: 6, link_probability: 60%}",
    "traffic.arrivals={per_second: 0.8, lasting: 10s, rate: 4Mbit, protocol: tcp}",
    "topology.capacity=9Mbit",
    "strategy.hysteresis=0s",
    "duration=10s",
    "expect={}",
    "seed=6",
]
FEW_NODES = [
    "topology.generate={kind: backhaul, core: 2, edge: 2, link_probability: 100%}",
    "topology.capacity=100Mbit",
]


def test_tcp_flows_wake_switches_keep_their_rate_and_survive_a_move(lab):
    result = lab.run("emma-backhaul", *BUSY)
    moved = [row for row in rows(lab.out / "arrivals.csv") if row["moves"] != "0"]
    assert moved
    assert min(float(row["throughput"]) for row in moved) >= 0.95
    assert result["flows"]["throughput_min"] >= 0.95
    assert "ended" in {event.get("state") for event in events(lab.out)}

    modelled = simulate(load_lab("emma-backhaul", BUSY), Path("modelled"))
    assert result["power"]["watts"] == pytest.approx(modelled["power"]["watts"], rel=0.1)
    assert result["power"]["saved"] > 0.1
    assert result["flows"]["refused"] > 0


@pytest.mark.parametrize(("end", "signal"), [("client", "KILL"), ("server", "TERM")])
def test_an_iperf3_that_is_ended_makes_the_run_invalid(lab, end, signal):
    lab.start("emma-backhaul", *BUSY, *FEW_NODES)
    # Inside the tester, /proc has only the lab's own processes.
    find = rf"grep -las '^iperf3.--{end}' /proc/[0-9]*/cmdline | cut -d/ -f3 | sort -n"
    lab.until(lambda: lab.sh("tester", find.replace(end, "client")))
    lab.sh("tester", f"kill -{signal} $({find})")
    result = lab.finish(status=3)
    assert result["verdict"] == "invalid"
    assert "iperf3 failed on flow" in result["problems"][0]
