"""The propagation delay that is added to measured and simulated delays."""

from pathlib import Path

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from orchestrator.control.event_log import LogEntry
from orchestrator.control.path_changes import PathChange
from orchestrator.labfile import load_lab
from orchestrator.model.offered_load import OfferedLoad, traffic_class_indices
from orchestrator.results.flow_stats import (
    DELIVERY_DTYPE,
    FlowStats,
)
from orchestrator.results.propagation_delay import PathLog
from tests.unit.labs import CASES, simulate_case


def test_delay_includes_the_propagation_of_the_path_that_is_left_awake():
    result = simulate_case("delay-after-sleep")
    delay, (check,) = result["delay"], result["expectations"]
    assert (result["verdict"], check["value"]) == ("fail", pytest.approx(0.04, rel=0.02))
    # A fifth of the packets take 40 ms, and the rest 20 ms.
    assert delay["propagation_mean_s"] == pytest.approx(0.024)
    assert delay["mean_s"] == pytest.approx(0.024 + delay["queueing_mean_s"])
    assert delay["propagation"] == "added"
    text = Path(result["folder"], "metrics.prom").read_text()
    values = {s.name: s.value for f in text_string_to_metric_families(text) for s in f.samples}
    count = values["wattlab_packet_delay_seconds_count"]
    assert values["wattlab_packet_delay_seconds_sum"] == pytest.approx(count * delay["mean_s"])
    assert values["wattlab_packet_propagation_seconds_total"] == pytest.approx(count * 0.024)


def test_a_short_detour_shows_in_the_tail_of_the_delays():
    failure = "events=[{at: 1.1s, fail_link: [A, C], for: 0.3s}]"
    timers = "ospf={hello: 100ms, dead: 1s, spf_delay: 0s}"
    result = simulate_case("delay-after-sleep", "strategy=ospf", failure, timers, "duration=3s")
    assert result["delay"]["p99_s"] == pytest.approx(0.04, rel=0.02)
    assert result["delay"]["p50_s"] == pytest.approx(0.02, rel=0.02)


@pytest.mark.parametrize("is_emulated", [False, True])
def test_a_live_packet_gets_the_propagation_of_the_path_in_force_when_it_was_sent(is_emulated):
    offered_load = OfferedLoad(load_lab(CASES / "delay-after-sleep.yml"))
    flow = next(i for i, f in enumerate(offered_load.flows) if (f.source, f.target) == ("A", "C"))
    arcs = {arc.id: arc.index for arc in offered_load.lab.network.arcs}
    log = PathLog(offered_load, frozenset(), is_emulated=is_emulated)
    log.add_paths(0.1, [PathChange("A", "C", None, [([arcs["A->B"], arcs["B->C"]], 1.0)])])
    log.add_log_entry(LogEntry(0.3, "adjacency", "", {"link": "A--B", "is_full": False}))

    stats = FlowStats.empty(0.0, len(offered_load.flows))
    stats.deliveries = np.array(
        [(flow, at_s, 0.05) for at_s in (0.05, 0.15, 0.25, 0.35)], DELIVERY_DTYPE
    )
    stats.set_delays(np.full(4, flow), np.full(4, 0.05), traffic_class_indices(offered_load.flows))
    stats = FlowStats.from_json(stats.to_json())
    log.add_propagation_to(stats)
    assert stats.propagation_sum_s[flow] == pytest.approx(0.005 + 0.04 + 0.04 + 0.005)
    assert stats.delay_max_s[flow] == pytest.approx(0.05 if is_emulated else 0.09)
