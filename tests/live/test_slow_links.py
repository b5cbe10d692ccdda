"""A link that scaling leaves with a few bit/s neither delays the start nor distorts the load."""

import time
from pathlib import Path

import pytest

from tests.support import rows

pytestmark = pytest.mark.slow


def test_ospf_is_neither_starved_nor_counted_on_a_slow_link(lab):
    Path("slow.yml").write_text("""
        topology:
          links:
            - {between: [A, B], capacity: 100Gbit}
            - {between: [B, C], capacity: 9600bit}
            - {between: [C, D], capacity: 256kbit}
          sdn: [C]
        traffic: {demands: [{from: A, to: B, rate: 30Gbit}]}
        duration: 3s
        expect: {max_utilisation: "<= 35%"}
    """)
    began_s = time.monotonic()
    result = lab.run("slow.yml")
    assert time.monotonic() - began_s < 30
    assert result["load"]["max_utilisation"] == pytest.approx(0.3, abs=0.03)
    assert result["load"]["error_max"] < 0.02
    assert {row["load_bps"] for row in rows(lab.out / "links.csv") if row["arc"] != "A->B"} == {"0"}


def test_the_slowest_in_band_link_that_is_accepted_works_and_shows_its_real_load(lab):
    Path("slow.yml").write_text("""
        topology:
          links: [[A, B], [B, C], {between: [C, D], capacity: 32Mbit}]
          controllers: [A]
        strategy: ear
        traffic: {demands: [{from: B, to: C, rate: 3Gbit}], ramp: 0s}
        emulation: {scale: 0.0005}
        duration: 4s
        expect: {loss: "<= 1%"}
    """)
    lab.run("slow.yml")
    loads_bps = [float(row["load_bps"]) for row in rows(lab.out / "links.csv") if row["to"] == "D"]
    assert 0 < max(loads_bps) < 100_000
    assert "no control path" not in (lab.out / "events.jsonl").read_text()
