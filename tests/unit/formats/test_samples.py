"""The public data sets, against the counts in their index."""

import csv
import re

import pytest

from orchestrator.formats import open_capture, read_series, read_source
from tests.support import lab_from, sample


def indexed(folder):
    with sample("index.tsv").open() as file:
        entries = csv.DictReader(file, delimiter="\t")
        found = [
            e for e in entries if e["file"].startswith(folder) and e["total_demand"] + e["nodes"]
        ]
    assert found
    return found


def counted(entry, what):
    match = re.search(rf"(\d+) {what}", entry["oddities"])
    return int(match[1]) if match else 0


@pytest.mark.parametrize("folder", ["sndlib", "zoo", "repetita", "clab", "matrices"])
def test_every_file_gives_its_published_counts(folder):
    for entry in indexed(folder):
        source = read_source(str(sample(entry["file"])))
        links = int(entry["link_lines"] or 0) - counted(entry, "self-loops")
        links -= counted(entry, "of the parallel links are reverse arcs")
        if "directed arcs" in entry["oddities"]:
            links //= 2
        total = sum(source.demands.values()) + source.self_demand
        assert len(source.nodes) == int(entry["nodes"] or len(source.nodes)), entry["file"]
        assert len(source.links) == links, entry["file"]
        assert total == pytest.approx(float(entry["total_demand"] or 0)), entry["file"]
        assert source.one_way == ("both ways 0 " in entry["oddities"]), entry["file"]
        assert not (source.geographic and "pixel" in entry["oddities"]), entry["file"]


def test_captures_give_their_published_bytes():
    for entry in indexed("pcap"):
        capture = open_capture(sample(entry["file"]))
        assert capture.ip_bytes == int(entry["total_demand"])
        assert capture.packets + capture.skipped == counted(entry, "packets;")
        (chunk,) = capture.chunks()
        assert len({*chunk["source"], *chunk["destination"]}) == int(entry["nodes"])


def test_a_day_of_geant():
    series = read_series(sample("matrices/geant-20050505.tar.gz"))
    assert [m.time.hour * 60 + m.time.minute for m in series.matrices] == list(range(0, 1440, 15))
    assert sum(series.matrices[0].demands.values()) == pytest.approx(42565.533834)


def test_the_switch_network_keeps_every_weight_and_capacity():
    path = sample("operators/switch-topology.csv")
    with path.open() as file:
        listed = [
            (r["node_1"], r["node_2"], float(r["link_capacity_bps"]) or 10e9, int(r["igp_weight"]))
            for r in csv.DictReader(file)
        ]
    demand = {"from": listed[0][0], "to": listed[0][1], "rate": "1G"}
    lab = lab_from(topology=str(path), strategy="ospf", traffic={"demands": [demand]})
    assert [(k.a, k.b, k.capacity_bps, k.weight) for k in lab.network.links] == listed
    assert (len(lab.network.nodes), len(listed)) == (158, 261)
    assert any("without a capacity (1 of 261" in warning for warning in lab.warnings)


def test_abilene_keeps_every_weight_and_capacity():
    path = sample("operators/abilene-links.txt")
    rows = [line.split() for line in path.read_text().splitlines()[2:]]
    listed = {(a, b): (int(weight), int(kbps) * 1e3) for _, a, b, weight, kbps in rows}
    read = {}
    for k in lab_from(topology=str(path), strategy="ospf").network.links:
        read[k.a, k.b] = (k.weight, k.capacity_bps)
        read[k.b, k.a] = (k.reverse_weight or k.weight, k.capacity_bps)
    assert read == listed
    assert len(listed) == 30


def test_a_week_of_abilene_lands_on_the_right_pairs():
    week = sample("operators/abilene-week.txt")
    lab = lab_from(
        topology=str(sample("operators/abilene-links.txt")),
        strategy="ospf",
        traffic={"profile": str(week), "unit": "100B/5min", "overload": "allow"},
    )
    lines = week.read_text().splitlines()
    assert len(lab.schedule.steps) == len(lines) == 2016
    for step, line in list(zip(lab.schedule.steps, lines, strict=True))[::100]:
        listed = {
            (str(index // 12), str(index % 12)): float(value) * 8 / 3
            for index, value in enumerate(line.split())
            if float(value) and index // 12 != index % 12
        }
        assert {demand.pair: demand.rate_bps for demand in step.matrix} == pytest.approx(listed)


def test_the_zoo_keeps_the_speeds_that_it_has():
    path = sample("zoo/Geant2012.gml")
    speeds = [float(speed) for speed in re.findall(r"LinkSpeedRaw (\S+)", path.read_text())]
    capacities = [link.capacity_bps for link in read_source(str(path)).links]
    assert sorted(capacities) == sorted(speeds + [10e9] * (61 - len(speeds)))
