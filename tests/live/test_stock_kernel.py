"""Propagation by netem. The guest kernel has one slow core, so the labs are small."""

from pathlib import Path
from statistics import fmean

import pytest

from orchestrator.deploy.preflight import has_netem
from tests.live.support import lacking
from tests.support import rows

pytestmark = pytest.mark.stock_kernel

# 200 packets a second fill a link.
# No paths tie here, and ECMP would only make the slow guest import and compile its kernels.
COMMON = """
routing: {max_paths: 1}
ospf: {hello: 1s, dead: 10s}
emulation: {scale: 0.016%, packet_bytes: 1000}
"""


@pytest.fixture
def lab(netns_lab):
    if not has_netem():
        lacking("this kernel has no netem")
    return netns_lab


@pytest.fixture
def assert_delay(capsys):
    def check(what, measured_s, declared_s):
        with capsys.disabled():
            print(f"\n{what}: {measured_s * 1e3:.1f} ms, declared {declared_s * 1e3:.0f} ms")
        assert measured_s == pytest.approx(declared_s, rel=0.15)

    return check


def mean_delay_s(flows):
    heard = [row for row in flows if row["received"] != "0"]
    return fmean(
        [float(row["delay_mean_s"]) for row in heard], [int(row["received"]) for row in heard]
    )


def test_delay_is_the_declared_propagation_before_and_after_a_failure(lab, assert_delay):
    Path("triangle.yml").write_text(f"""{COMMON}
topology:
  links:
    - {{between: [A, B], delay: 50ms}}
    - {{between: [B, C], delay: 70ms}}
    - {{between: [A, C], delay: 80ms}}
  sdn: [A]
traffic: {{demands: [{{from: A, to: C, rate: 5G}}]}}
strategy: {{name: senator, margin: 1s}}
events: [{{at: 4s, fail_link: [A, C]}}]
duration: 14s
""")
    result = lab.run("triangle.yml")
    assert result["delay"]["propagation"] == "emulated"
    flows = rows(lab.out / "flows.csv")
    before = [row for row in flows if float(row["time_s"]) < 3]
    after = [row for row in flows if float(row["time_s"]) > 11]
    assert {row["lost"] for row in before + after} == {"0"}
    assert_delay("the direct link", mean_delay_s(before), 0.080)
    assert_delay("two links, after the failure", mean_delay_s(after), 0.120)


def test_marked_packets_pass_a_full_queue_and_take_only_the_propagation(lab, assert_delay):
    Path("line.yml").write_text(f"""{COMMON}
topology:
  links: [{{between: [A, B], delay: 30ms}}, {{between: [B, C], delay: 50ms}}]
traffic: {{demands: [{{from: A, to: C, rate: 5G}}], low_latency: 10%}}
strategy: ospf
events: [{{at: 0s, spike: {{factor: 3}}}}]
duration: 6s
""")
    result = lab.run("line.yml")
    fast, slow = result["classes"]["low_latency"], result["classes"]["best_effort"]
    assert_delay("marked packets under overload", fast["delay_p50_s"], 0.080)
    assert fast["lost"] == 0
    assert slow["lost"] == result["packets"]["lost_by_cause"]["queue_full"] > 0
    assert slow["delay_p50_s"] > 4 * fast["delay_p50_s"]
