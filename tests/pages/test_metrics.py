import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from orchestrator.errors import HostError
from orchestrator.experiment import Observer, run, simulate
from orchestrator.labfile import load_lab
from orchestrator.linux.procfs import Process
from orchestrator.monitor.dashboards import dashboards
from orchestrator.monitor.metrics import exposition
from orchestrator.monitor.prometheus_grafana import remove_orphaned_monitors
from tests.live.support import free_port
from tests.pages.conftest import EVIL, LABS
from tests.support import DATA, ROOT
from tests.watching import promtool, require_prometheus

RULES = ROOT / "configs/prometheus/alerts.yml"


def samples(text):
    return [sample for family in text_string_to_metric_families(text) for sample in family.samples]


def stored(folder, name):
    return [
        s for s in samples((folder / "metrics.prom").read_text()) if s.name == f"wattlab_{name}"
    ]


@pytest.mark.parametrize("name", LABS)
def test_promtool_accepts_the_metrics_and_they_agree_with_the_result(simulated, name):
    folder = simulated(name)
    promtool("check", "metrics", text=(folder / "metrics.prom").read_text())
    packets = json.loads((folder / "result.json").read_text())["packets"]
    assert sum(s.value for s in stored(folder, "packets_lost_total")) == packets["lost"]
    delayed = sum(s.value for s in stored(folder, "packet_delay_seconds_count"))
    assert delayed == pytest.approx(packets["received"], rel=1e-3)


def test_metrics_show_sleeping_members_nodes_and_arcs(simulated):
    assert len(stored(simulated("bundles"), "bundle_member_energy_ratio")) == 10
    assert any(s.value for s in stored(simulated("flows"), "node_asleep"))
    links, arcs = (stored(simulated("in-band"), f"{x}_asleep")[0].value for x in ("links", "arcs"))
    assert arcs > 2 * links


def test_node_names_are_escaped_in_labels(simulated):
    nodes = {s.labels["node"] for s in stored(simulated("names"), "node_asleep")}
    assert nodes == {"<script>", "=1+1", EVIL}


def test_counters_only_rise_and_events_come_and_go():
    scrapes = []

    class Scraper(Observer):
        def on_sample(self, recorder):
            found = samples(exposition(recorder, "simulation"))
            scrapes.append({(s.name, *s.labels.values()): s.value for s in found})

    simulate(load_lab(LABS["hybrid"][0], LABS["hybrid"][1:]), Path("out"), Scraper())
    assert all(scrape.keys() == scrapes[0].keys() for scrape in scrapes)
    series = {key: [scrape[key] for scrape in scrapes] for key in scrapes[0]}
    for key, values in series.items():
        if key[0].endswith(("_total", "_bucket", "_count", "_sum")):
            assert values == sorted(values), key
    (failure,) = (v for k, v in series.items() if "failure of link A--C" in k)
    assert (failure[0], max(failure), failure[-1]) == (0, 1, 0)


def test_promtool_accepts_the_configuration_and_every_rule_passes_its_test():
    assert "SUCCESS" in promtool("check", "config", RULES.with_name("prometheus.yml"))
    assert "SUCCESS" in promtool("test", "rules", DATA / "alerts-test.yml")
    tested = set(re.findall(r"alertname: (\w+)", (DATA / "alerts-test.yml").read_text()))
    assert set(re.findall(r"alert: (\w+)", RULES.read_text())) == tested


def test_the_manual_lists_every_metric_and_alert(simulated):
    manual = (ROOT / "docs/monitoring.md").read_text()
    texts = "".join((simulated(name) / "metrics.prom").read_text() for name in LABS)
    simulate(load_lab("five-nodes", ["power=cisco-ncs-5504", "duration=1s"]), Path("cards"))
    texts += Path("cards/metrics.prom").read_text()
    exported = set(re.findall(r"# TYPE wattlab_(\w+)", texts))
    assert {"card_asleep", "lag_members"} <= exported
    alerts = re.findall(r"alert: (\w+)", RULES.read_text())
    assert [name for name in (*exported, *alerts) if f"`{name}`" not in manual] == []


def test_the_shipped_dashboards_are_those_of_their_source():
    shipped = {path.name: path.read_text() for path in (ROOT / "grafana/dashboards").iterdir()}
    assert shipped == dashboards(), "Run python -m orchestrator.monitor.dashboards"


def test_missing_prometheus_is_reported_before_anything_is_deployed(monkeypatch):
    monkeypatch.setattr("orchestrator.deploy.host_commands.which", lambda _: None)
    with pytest.raises(HostError, match="apt-get install prometheus"):
        run(load_lab("five-nodes"), Path("out"), monitor=True)
    assert not Path("out").exists()


def test_the_monitor_of_a_killed_remote_run_is_cleaned_away(tmp_path, monkeypatch):
    require_prometheus()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    program = f"""
import pathlib, sys
from orchestrator.monitor.prometheus_grafana import temporary_monitoring_stack
with temporary_monitoring_stack(lambda text: print(text, flush=True)) as monitor:
    monitor.start("http://127.0.0.1:{free_port()}", pathlib.Path("data"), lambda: None)
    sys.stdin.read()
"""
    variables = os.environ | {"TMPDIR": str(tmp_path), "DOCKER_HOST": f"unix://{tmp_path}/none"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program], env=variables, **pipes) as client:
        assert client.stdout.readline().startswith(b"Prometheus is at http://127.0.0.1:")
        (record,) = tmp_path.glob("wattlab-monitor-*/prometheus.stat")
        prometheus = Process.from_stat_file(record)
        assert remove_orphaned_monitors() == []
        client.kill()
    assert prometheus.is_alive()
    assert remove_orphaned_monitors() == [record.parent.name]
    assert not prometheus.is_alive()
