"""The dashboards and the Compose file, on a real Prometheus and against their makers' schemas."""

import json
import math
import os
import re
import stat
import subprocess
from collections import Counter
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import jsonschema
import pytest
import yaml

from orchestrator.cli.lifecycle import export
from orchestrator.control.decision_log import LinkState
from orchestrator.errors import InputError
from orchestrator.experiment import Observer, simulate
from orchestrator.labfile import load_lab
from orchestrator.monitor import compose, http_server
from orchestrator.monitor.compose import export_monitoring
from orchestrator.monitor.dashboards import dashboards
from orchestrator.monitor.http_server import MetricsServer
from orchestrator.monitor.panels import STATE_COLOURS
from tests.live.support import free_port, until
from tests.support import ROOT, sample, wattlab_json
from tests.watching import answers, query, require_prometheus, values

DASHBOARDS = {name: json.loads(text) for name, text in dashboards().items()}
PANELS = [panel for dashboard in DASHBOARDS.values() for panel in dashboard["panels"]]
# One member of A--B carries all traffic. C--A and S--B stay awake to keep C and S connected.
LAB = """
name: parts
topology:
  links:
    - {between: [A, B], members: 4, capacity: 10G}
    - {between: [A, S], members: 2}
    - [S, B]
    - [B, C]
    - [C, A]
    - [B, D]
  sdn: all
traffic: {demands: [{from: A, to: B, rate: 6G}, {from: D, to: B, rate: 1G}]}
power: {based_on: cisco-ncs-5504, card_ports: 2, card_wake_time: 0s}
duration: 10s
"""


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    """The history at the end of a simulation of `LAB`, as if B--D had failed and S slept."""

    class Keeper(Observer):
        def on_sample(self, recorder):
            self.recorder = recorder

    folder, keeper = tmp_path_factory.mktemp("parts"), Keeper()
    (folder / "lab.yml").write_text(LAB)
    simulate(load_lab(folder / "lab.yml"), folder / "out", keeper)
    history, latest = keeper.recorder, keeper.recorder.latest
    network = history.lab.network
    (failed,), (asleep,) = network.links_between("B", "D"), network.links_between("B", "S")
    history.latest = replace(
        latest,
        sample=replace(
            latest.sample,
            failed=frozenset([failed]),
            asleep=latest.sample.asleep | {asleep},
            arcs_asleep=latest.sample.arcs_asleep.union(network.arcs_of(asleep)),
        ),
        link_states=latest.link_states | {failed: LinkState.FAILED, asleep: LinkState.ASLEEP},
    )
    return history


def interpolated(compose_file, **variables):
    text = re.sub(
        r"\$\{(\w+):-(.*?)}", lambda m: variables.get(m[1], m[2]), compose_file.read_text()
    )
    return yaml.safe_load(text)["services"]


@pytest.fixture(scope="module")
def prometheus(history, tmp_path_factory):
    """This machine's Prometheus, started as the Compose file says, scraping that history."""
    require_prometheus()
    folder = tmp_path_factory.mktemp("monitoring")
    with closing(MetricsServer("127.0.0.1", 0)) as server:
        server.attach_run(history, "simulation", {})
        compose_file = export_monitoring(folder, server.server_address[1])
        services = interpolated(compose_file, WATTLAB_PROMETHEUS_PORT=str(free_port()))
        flags = services["prometheus"]["command"]
        for volume in services["prometheus"]["volumes"]:
            source, target, *_ = volume.split(":")
            flags = [flag.replace(f"={target}", f"={source}") for flag in flags]
        origin = services["grafana"]["environment"]["WATTLAB_PROMETHEUS_URL"]
        with subprocess.Popen(["prometheus", *flags, "--log.level=error"], cwd=folder) as process:
            try:
                until(lambda: answers(f"{origin}/-/ready") and values(origin, "wattlab_run_info"))
                yield origin
            finally:
                process.terminate()


def expression(target):
    return target["expr"].replace("$lab", "parts").replace("$__rate_interval", "1m")


def series_of(prometheus, title, target=0):
    (panel,) = (panel for panel in PANELS if panel["title"] == title)
    return panel, query(prometheus, expression(panel["targets"][target]))


def table(prometheus, target):
    """The rows of the node graph's nodes (0) or edges (1), by id."""
    rows = [series["metric"] for series in series_of(prometheus, "Topology", target)[1]]
    assert len({row["id"] for row in rows}) == len(rows)
    return {row["id"]: row for row in rows}


def shown(prometheus, title):
    """What a panel shows now for each entry of its legend: a state's name, or a number."""
    panel, found = series_of(prometheus, title)
    (mapping,) = panel["fieldConfig"]["defaults"].get("mappings", [None])
    return {
        re.sub(r"{{(\w+)}}", lambda m, s=series: s["metric"][m[1]], legend): (
            mapping["options"][value]["text"] if mapping else float(value)
        )
        for series in found
        for legend, value in [(panel["targets"][0]["legendFormat"], series["value"][1])]
    }


def test_prometheus_accepts_every_query_and_has_the_alert_rules(prometheus):
    for panel in PANELS:
        for target in panel["targets"]:
            query(prometheus, expression(target))
    assert until(lambda: values(prometheus, 'ALERTS{alertname="WattlabLinkFailed"}')) == [1]


def test_the_node_graph_colours_sleeping_nodes_and_draws_a_lag_as_one_link(prometheus):
    nodes, edges = table(prometheus, 0), table(prometheus, 1)
    states = {"A": "awake", "B": "awake", "C": "awake", "D": "awake", "S": "asleep"}
    assert {name: (row["mainstat"], row["color"]) for name, row in nodes.items()} == {
        name: (state, STATE_COLOURS[state]) for name, state in states.items()
    }
    # Grafana takes a table with a `source` for the edges, and fails on an edge without its nodes.
    assert not any("source" in row for row in nodes.values())
    assert all({row["source"], row["target"]} <= nodes.keys() for row in edges.values())
    assert {
        name: (r["color"], r["mainstat"], r.get("secondarystat")) for name, r in edges.items()
    } == {
        "A--B": ("#f2e05a", "60%", "1 awake"),
        "A--S": (STATE_COLOURS["asleep"], "0%", "0 awake"),
        "S--B": (STATE_COLOURS["asleep"], "0%", None),
        "B--C": (STATE_COLOURS["asleep"], "0%", None),
        "C--A": ("#38bdf8", "0%", None),
        "B--D": (STATE_COLOURS["failed"], "10%", None),
    }


def test_the_panels_of_lags_and_cards_show_the_lab(prometheus, history):
    members = shown(prometheus, "LAG members")
    assert (members["A--B member 1"], members["A--B member 4"]) == ("awake", "asleep")
    assert Counter(members.values()) == {"awake": 1, "asleep": 5}
    assert shown(prometheus, "Members awake") == {"A--B": 1, "A--S": 0}
    assert shown(prometheus, "Capacity of LAGs") == {"A--B": 10e9, "A--S": 0}
    assert shown(prometheus, "Utilisation of LAGs") == {"A--B": pytest.approx(0.6), "A--S": 0}
    # A has 7 ports and B has 7, on cards of two. The first members come first.
    cards = shown(prometheus, "Line cards")
    awake = {"A card 1", "A card 2", "B card 1", "B card 2", "C card 1", "D card 1"}
    assert {card for card, state in cards.items() if state == "awake"} == awake
    assert len(cards) == 4 + 4 + 2 + 1 + 1
    assert shown(prometheus, "Cards that are nearly idle") == dict.fromkeys(awake, 1)
    saved = shown(prometheus, "Power saved by line cards")
    assert math.isclose(saved["A"], 2 * 504 / 0.934)
    assert saved["D"] == 0


def test_draining_and_waking_links_are_told_apart(prometheus, history):
    links, before = {link.id: link for link in history.lab.network.links}, history.latest
    changes = {"A--B#2": LinkState.WAKING, "A--S#2": LinkState.WAKING, "B--C": LinkState.DRAINING}
    states = before.link_states | {links[name]: state for name, state in changes.items()}
    history.latest = replace(before, link_states=states)
    try:
        until(lambda: "waking" in shown(prometheus, "Link states").values())
        assert shown(prometheus, "Link states") == {link.id: s for link, s in states.items()}
        colours = {name: row["color"] for name, row in table(prometheus, 1).items()}
        assert colours["A--B"] == "#f2e05a"
        assert colours["A--S"] == STATE_COLOURS["waking"]
        assert colours["B--C"] == STATE_COLOURS["draining"]
    finally:
        history.latest = before
        until(lambda: "waking" not in shown(prometheus, "Link states").values())


def test_the_exported_servers_listen_on_loopback_and_can_read_their_files():
    previous_umask = os.umask(0o077)
    try:
        written = wattlab_json("export", "--monitoring", "--out", "out")
    finally:
        os.umask(previous_umask)
    assert written == {"compose": "out/compose.yaml", "metrics_port": http_server._DEFAULT_PORT}
    assert (
        f'"127.0.0.1:{compose.DEFAULT_METRICS_PORT}"'
        in (ROOT / "configs/prometheus/prometheus.yml").read_text()
    )
    services = interpolated(Path(written["compose"]))
    assert "--web.listen-address=127.0.0.1:9090" in services["prometheus"]["command"]
    settings = services["grafana"]["environment"]
    assert settings["GF_SERVER_HTTP_ADDR"] == "127.0.0.1"
    assert settings["GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION"] == "true"

    in_containers = {}
    for service in services.values():
        assert service["network_mode"] == "host"
        assert "ports" not in service
        for source, target, *_ in (v.split(":") for v in service["volumes"] if v.startswith(".")):
            for path in (Path("out", source), *Path("out", source).rglob("*")):
                assert stat.S_IMODE(path.stat().st_mode) == (0o755 if path.is_dir() else 0o644)
                in_containers[str(target / path.relative_to(Path("out", source)))] = path
    assert settings["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"] in in_containers
    provisioned = {
        kind: yaml.safe_load(
            in_containers[f"/etc/grafana/provisioning/{kind}/wattlab.yml"].read_text()
        )
        for kind in ("dashboards", "datasources")
    }
    folder = provisioned["dashboards"]["providers"][0]["options"]["path"]
    (source,) = provisioned["datasources"]["datasources"]
    assert settings[source["url"].lstrip("$")] == "http://127.0.0.1:9090"
    for name in DASHBOARDS:
        variables = json.loads(in_containers[f"{folder}/{name}"].read_text())["templating"]["list"]
        assert variables[0]["current"] == {"text": source["name"], "value": source["uid"]}


def test_export_names_the_next_commands_and_refuses_what_it_would_ignore(monkeypatch):
    lines = []
    monkeypatch.setattr("orchestrator.cli.lifecycle.print_line", lines.append)
    export(Path("out"), "five-nodes", monitoring=True, metrics_port=9500)
    assert lines[0].endswith("wattlab up five-nodes --play --metrics-port 9500")
    assert "127.0.0.1:9500" in Path("out/prometheus/prometheus.yml").read_text()
    with pytest.raises(InputError, match="not empty"):
        export(Path("out"), monitoring=True)
    for message, options in {
        "Give a lab": {},
        "serves no metrics": {"lab": "five-nodes", "metrics_port": 9500},
        "Prometheus itself": {"monitoring": True, "metrics_port": 9090},
        "none is given": {"monitoring": True, "overrides": ["seed=2"]},
        "no such file or ready lab": {"lab": "six-nodes", "monitoring": True},
    }.items():
        with pytest.raises(InputError, match=message):
            export(Path("other"), **options)
    assert not Path("other").exists()


def test_the_compose_file_meets_the_specification():
    schema = json.loads(sample("schemas/compose-spec.json").read_text())
    document = yaml.safe_load(export_monitoring(Path("out"), 9464).read_text())
    jsonschema.Draft202012Validator(schema).validate(document)


def test_the_dashboards_meet_grafanas_schemas():
    def check(value, kind, definition):
        schema = json.loads(sample(f"schemas/{kind}.jsonschema.json").read_text())
        jsonschema.validate(value, schema | {"$ref": f"#/definitions/{definition}"})

    for dashboard in DASHBOARDS.values():
        check(dashboard, "dashboard", "Dashboard")
    for panel in PANELS:
        kind = panel["type"].replace("-", "").lower()
        check(panel["options"], kind, "Options")
        if custom := panel["fieldConfig"]["defaults"].get("custom"):
            check(custom, kind, "FieldConfig")
        for target in panel["targets"]:
            check(target, "prometheus", "Dataquery")


@pytest.mark.on_request
@pytest.mark.parametrize("name", DASHBOARDS)
def test_grafanas_linter_accepts_the_dashboard(name):
    options = ["--strict", "--config", ROOT / "grafana/dashboard-lint.yml"]
    subprocess.run(
        ["dashboard-linter", "lint", *options, ROOT / "grafana/dashboards" / name], check=True
    )
