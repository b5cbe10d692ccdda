"""An operator's way in, with a live lab as the operator: its database and its counters."""

import subprocess
import threading
from contextlib import contextmanager
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest
import yaml

from orchestrator.deploy.addressing import Addressing
from orchestrator.labfile import load_lab
from orchestrator.routing.igp_loads import igp_loads
from tests.live.support import free_port, until
from tests.live.test_lags import lag, write_lab
from tests.support import wattlab
from tests.watching import answers, query, require_prometheus, values

LINKS = [
    lag("AB", 3, cost=10),
    lag("BD", 2, cost=[10, 30]),
    lag("AC", 2, cost=10),
    lag("CD", 1, cost=10),
    lag("DE", 2, cost=5),
    lag("CE", 1, cost=40),
]
DEMANDS = {"AD": "6G", "AE": "4G", "EA": "3G", "BC": "2G", "DB": "2.5G", "CE": "1G"}
SCALE = 0.0005
WINDOW_S = 8


@contextmanager
def snmp_exporter(pids):
    """Serves each router's kernel counters under the names that snmp_exporter gives them."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            lines = []
            for row in Path(f"/proc/{pids[self.path[1:]]}/net/dev").read_text().splitlines()[2:]:
                name, *counts = row.replace(":", " ").split()
                lines.append(f'ifHCInOctets{{ifName="{name}"}} {counts[0]}\n')
                lines.append(f'ifHCOutOctets{{ifName="{name}"}} {counts[8]}\n')
            self.send_response(200)
            self.send_header("Content-Type", "text/plain; version=0.0.4")
            self.end_headers()
            self.wfile.write("".join(sorted(lines)).encode())

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


@contextmanager
def scraping_prometheus(exporter, routers):
    targets = [
        {"targets": [exporter], "labels": {"instance": name, "__metrics_path__": f"/{name}"}}
        for name in routers
    ]
    job = {"job_name": "snmp", "scrape_interval": "500ms", "static_configs": targets}
    Path("prometheus.yml").write_text(yaml.safe_dump({"scrape_configs": [job]}))
    address = f"127.0.0.1:{free_port()}"
    command = ["prometheus", "--config.file=prometheus.yml", "--storage.tsdb.path=tsdb"]
    with subprocess.Popen([*command, "--log.level=error", f"--web.listen-address={address}"]) as p:
        try:
            until(lambda: answers(f"http://{address}/-/ready"))
            yield f"http://{address}"
        finally:
            p.terminate()


def process_in(lab, node):
    """Returns a process whose /proc entry shows the node's interfaces."""
    namespace = lab.exec(node, "readlink", "/proc/self/ns/net").strip()
    for link in sorted(Path("/proc").glob("[0-9]*/ns/net"), key=lambda p: int(p.parts[2])):
        try:
            if (
                str(link.readlink()) == namespace
                and "zebra" in (link.parents[1] / "comm").read_text()
            ):
                return link.parts[2]
        except OSError:
            continue
    raise AssertionError(f"{node} runs no zebra")


def interface_table(network):
    """The operator's inventory: each router's interfaces, and the members of its bundles."""
    addressing = Addressing(network)
    rows = ["router,interface,address,capacity,lag"]
    for arc in network.logical.arcs:
        port = addressing.port(arc)
        rows.append(f"{arc.source},{port.veth},{port.address.ip},{arc.capacity_bps:.0f}bps,")
        for number, member in enumerate(network.member_arcs(arc) if arc.link.lag else ()):
            name = f"{port.veth}m{number}"
            rows.append(f"{arc.source},{name},,{member.capacity_bps:.0f}bps,{port.veth}")
    return "\n".join(rows)


def described(network):
    return sorted(
        (arc.source, arc.target, arc.cost, arc.capacity_bps, len(network.member_arcs(arc)))
        for arc in network.logical.arcs
    )


def loads_by_ends(network, matrix):
    loads = next(igp_loads(network.logical, [matrix]))
    return {(arc.source, arc.target): loads[arc.index] for arc in network.logical.arcs}


@pytest.mark.slow
def test_a_live_labs_database_and_counters_give_back_its_network_and_its_loads(netns_lab):
    require_prometheus()
    live = netns_lab
    file = write_lab(LINKS, DEMANDS, strategy={"name": "ospf", "bundles": "ospf"}, duration="600s")
    original = load_lab(file)
    routers = original.network.names
    wattlab("up", *live.arguments(file), "--play")
    pids = {name: process_in(live, name) for name in routers}
    with snmp_exporter(pids) as exporter, scraping_prometheus(exporter, routers) as origin:
        # Wait until every router has been scraped, with traffic flowing, for a whole window.
        flowing = f'rate(ifHCInOctets{{ifName="host"}}[2s] offset {WINDOW_S + 1}s) > 1000'
        until(lambda: len(values(origin, flowing)) == len(routers), every_s=0.25)
        now_s = int(query(origin, "vector(time())")[0]["value"][0])
        dump = live.exec("A", "vtysh", "-c", "show ip ospf database router json")
        Path("database.json").write_text(dump)
        Path("interfaces.csv").write_text(interface_table(original.network))

        loads = {
            "prometheus": origin,
            "out_query": f"rate(ifHCOutOctets[{WINDOW_S}s]) * 8 / {SCALE}",
            "in_query": f"rate(ifHCInOctets[{WINDOW_S}s]) * 8 / {SCALE}",
            "to": datetime.fromtimestamp(now_s, UTC).isoformat(),
            "last": f"{WINDOW_S}s",
            "edge_interfaces": "host",
        }
        document = {
            "topology": {"source": "database.json", "interfaces": "interfaces.csv"},
            "traffic": {"loads": loads, "interval": f"{WINDOW_S}s"},
            "strategy": "ospf",
        }
        Path("imported.yml").write_text(yaml.safe_dump(document))
        imported = load_lab("imported.yml")
        counted = {
            (series["metric"]["instance"], series["metric"]["ifName"]): float(series["value"][1])
            for series in query(origin, loads["out_query"].replace("s])", f"s] @ {now_s})"))
        }

    assert described(imported.network) == described(original.network)
    assert not [warning for warning in imported.warnings if "traffic.loads" in warning]
    (step,) = imported.schedule.steps
    predicted = loads_by_ends(imported.network, step.matrix)
    offered = loads_by_ends(original.network, original.schedule.peak)
    assert offered["A", "B"] > 5e9 < offered["A", "C"], "ECMP splits A's traffic"
    for arc in imported.network.logical.arcs:
        ends, margin_bps = (arc.source, arc.target), 0.03 * arc.capacity_bps
        assert predicted[ends] == pytest.approx(counted[arc.source, arc.interface], abs=margin_bps)
        assert predicted[ends] == pytest.approx(offered[ends], abs=margin_bps)
