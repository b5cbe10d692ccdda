from collections import Counter
from pathlib import Path
from xml.etree import ElementTree

import pytest
from prometheus_client.parser import text_string_to_metric_families

from orchestrator.control.planner import Planner
from orchestrator.experiment import simulate
from orchestrator.experiment.result_writer import start_recording
from orchestrator.labfile import load_lab
from orchestrator.model.plan import arc_loads
from orchestrator.results.flow_stats import FlowStats
from orchestrator.results.folder import ResultFolder
from orchestrator.results.sample import DropCause, Sample
from orchestrator.results.verdict import RunContext, evaluate_run
from tests.result_schema import assert_fits_schema
from tests.support import lab_from, rows


def evaluated(lost=0, drops=None, missed=0, surplus_bps=0.0, **more):
    planner = Planner(load_lab("five-nodes", ["duration=3s"]))
    recorder, plan = start_recording(planner, ResultFolder(Path("out"))), planner.first_plan
    loads = arc_loads(planner.lab.network, plan.routes)
    loads[0] += surplus_bps
    more["arcs_asleep"] = plan.resting(planner.lab.network)
    for span_s, dropped in ((0, 1), None), ((1, 3), drops):
        recorder.add_sample(
            Sample(*span_s, loads, [0] * 14, plan.asleep, frozenset(), Counter(dropped), **more)
        )
    stats = FlowStats.empty(0, len(recorder.offered_load.flows), end_s=3)
    stats.sent[0], stats.received[0], stats.missed = 1000, 1000 - lost, missed
    recorder.add_flow_stats(stats)
    result = evaluate_run(recorder, RunContext("netns", {}))
    assert_fits_schema(result)
    return result


@pytest.mark.parametrize(
    ("measured", "verdict"),
    [
        ({}, "pass"),
        ({"cpu_is_saturated": True}, "pass"),
        ({"cpu_is_saturated": True, "lost": 9}, "invalid"),
        ({"lost": 5, "drops": {DropCause.QUEUE_FULL: 5}}, "fail"),
        ({"lost": 5}, "fail"),
        ({"lost": 5, "drops": {DropCause.EMULATOR: 1}}, "invalid"),
        ({"missed": 50}, "invalid"),
    ],
)
def test_a_run_is_invalid_if_the_emulator_could_not_keep_up(measured, verdict):
    assert evaluated(**measured)["verdict"] == verdict


def test_every_lost_packet_has_one_cause():
    packets = evaluated(lost=10, drops={DropCause.QUEUE_FULL: 4, DropCause.NO_ROUTE: 1})["packets"]
    assert +Counter(packets["lost_by_cause"]) == {"queue_full": 4, "no_route": 1, "other": 5}


def test_load_error_is_the_worst_arcs_share_of_capacity():
    assert evaluated(surplus_bps=0.5e9)["load"]["error_max"] == pytest.approx(0.05)


def test_the_files_of_a_result_agree():
    result = simulate(load_lab("five-nodes", ["expect.power_saved=>= 90%"]), Path("out"))
    sent = result["packets"]["sent"]
    assert sum(int(row["sent"]) for row in rows("out/flows.csv")) == sent
    assert sum(int(row["sent"]) for row in rows("out/flow-totals.csv")) == sent
    watts = [float(row["watts"]) for row in rows("out/power.csv")]
    assert sum(watts) / len(watts) == pytest.approx(result["power"]["watts"])

    families = text_string_to_metric_families(Path("out/metrics.prom").read_text())
    metrics = {sample.name: sample.value for family in families for sample in family.samples}
    assert metrics["wattlab_packets_sent_total"] == sent
    assert metrics["wattlab_energy_joules_total"] == pytest.approx(10 * result["power"]["watts"])

    suite = ElementTree.parse("out/junit.xml").find("testsuite")
    assert (suite.get("tests"), suite.get("failures")) == ("3", "1")
    assert suite.find("testcase[failure]").get("name") == "power_saved >= 90%"


def test_the_stored_lab_repeats_the_run():
    first = simulate(load_lab("five-nodes"), Path("first"))
    second = simulate(load_lab("first/lab.yml"), Path("second"))
    assert second | {"folder": "first"} == first


def test_names_are_escaped_in_the_report_and_the_tables():
    simulate(lab_from(topology={"links": [["<script>", "=1+1"]]}, duration=1), Path("out"))
    report = Path("out/report.html").read_text()
    assert "&lt;script&gt;" in report
    assert report.count("<script") == report.count("</script>") == 2
    assert {row["from"] for row in rows("out/flows.csv")} == {"<script>", "'=1+1"}
