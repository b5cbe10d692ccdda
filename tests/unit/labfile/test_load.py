import json
import shutil
import tarfile
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from orchestrator.errors import InputError
from orchestrator.labfile import dump_lab, load_lab, ready_labs
from orchestrator.model.plan import max_utilisation
from orchestrator.routing.shortest_paths import OspfView
from tests.support import DATA, lab_from
from tests.unit.generators import damaged, lab_keys
from tests.unit.labs import CASES

LINE = "topology:\n  links: [[A, B], [B, C]]\n"
BAD_LABS = [
    "",
    "topology: [",
    "name: x\n",
    f"{LINE}trafic: {{}}\n",
    f"{LINE}  capacty: 1G\n",
    f"{LINE}  capacity: 10GB\n",
    f"{LINE}  sdn: [A, Q]\n",
    f"{LINE}seed: 1\nseed: 2\n",
    f"{LINE}version: 3\n",
    f"{LINE}name: ../up\n",
    f"{LINE}strategy: senater\n",
    f"{LINE}strategy: {{name: senator, margn: 1s}}\n",
    f"{LINE}power: hp\n",
    f"{LINE}ospf: {{hello: 5s, dead: 2s}}\n",
    f"{LINE}traffic: {{load: 30}}\n",
    f"{LINE}traffic: {{profile: night}}\n",
    f"{LINE}traffic: {{matrix: missing.xml}}\n",
    f"{LINE}traffic:\n  demands:\n    - {{from: A, to: b, rate: 1G}}\n",
    f"{LINE}events:\n  - {{at: 1s, fail_link: [A, C]}}\n",
    f"{LINE}events:\n  - {{at: 2min, fail_link: [A, B]}}\n",
    f"{LINE}events:\n  - {{at: 1s}}\n",
    f"{LINE}expect:\n  los: <= 1%\n",
    f"{LINE}expect:\n  loss: 1%\n",
    f"{LINE}expect:\n  power_saved: >= 1%\n",
    "topology: {source: sndlib/atlantis}\n",
    "topology: {links: [[A, B], [C, D]]}\ntraffic: {demands: [{from: A, to: D, rate: 1G}]}\n",
    "topology: &loop {links: [*loop]}\n",
]


def test_each_error_names_the_file_and_the_place_and_gives_a_hint(golden):
    transcript = ""
    for text in BAD_LABS:
        Path("lab.yml").write_text(text)
        with pytest.raises(InputError) as error:
            load_lab("lab.yml")
        transcript += f"{text.rstrip()}\n--> {error.value}\n\n"
    golden("lab-errors.txt", transcript)


def test_load_scales_the_busiest_arc_under_ospf():
    lab = load_lab("atlanta-senator", ["traffic.load=42%"])
    routes = OspfView(lab.network).routes(lab.schedule.peak)
    assert len(routes) == 210
    assert max_utilisation(lab.network, routes) == pytest.approx(0.42)


@pytest.mark.parametrize(("name", "hops_per_s"), [("norway", 16_000), ("ta2", 16_000 * 30 / 65)])
def test_a_large_lab_is_given_fewer_packets(name, hops_per_s):
    lab = load_lab(f"sndlib/{name}")
    routes = OspfView(lab.network).routes(lab.schedule.peak)
    carried_bps = sum(route.rate_bps * len(route.arcs) for route in routes)
    assert lab.emulation.packets_per_s(carried_bps) == pytest.approx(hops_per_s, rel=0.05)


def test_one_way_demands_are_mirrored_unless_the_lab_says_not():
    assert len(load_lab(DATA / "triangle.txt").schedule.peak) == 4
    assert len(load_lab(DATA / "triangle.txt", ["traffic.mirror=false"]).schedule.peak) == 2


def test_paths_start_from_the_lab_file_but_from_here_in_an_override():
    Path("labs").mkdir()
    shutil.copy(DATA / "triangle.txt", "labs/beside.txt")
    shutil.copy(DATA / "triangle.txt", "here.txt")
    Path("labs/lab.yml").write_text("topology: {source: beside.txt}")
    assert len(load_lab("labs/lab.yml").network.nodes) == 3
    assert len(load_lab("labs/lab.yml", ["topology.source=here.txt"]).network.nodes) == 3


def test_an_override_is_blamed_for_its_own_error():
    with pytest.raises(InputError, match=r"^--set traffic\.lod=1%: .* Did you mean 'load'"):
        load_lab("atlanta-senator", ["traffic.lod=1%"])


def test_of_two_overrides_of_one_key_the_last_is_blamed():
    with pytest.raises(InputError, match=r"^--set traffic\.load=bad: "):
        load_lab("atlanta-senator", ["traffic.load=1%", "traffic={load: 10%}", "traffic.load=bad"])


def test_the_assumed_unit_of_a_matrix_is_shown_even_if_its_file_has_links():
    graph = {
        "nodes": [{"id": "A"}, {"id": "B"}],
        "links": [{"source": "A", "target": "B"}],
        "graph": {"demands": {"A": {"B": 5}}},
    }
    Path("net.json").write_text(json.dumps(graph))
    lab = lab_from(topology={"links": [["A", "B"]]}, traffic={"matrix": "net.json"})
    assert any("net.json" in note and "Mbit/s" in note for note in lab.assumptions)


def test_another_strategy_drops_the_options_of_the_first():
    lab = load_lab("atlanta-senator", ["strategy.name=ospf"])
    assert (lab.strategy, lab.network.sdn) == ("ospf", frozenset())


def assert_survives_a_dump(lab):
    Path("dumped.yml").write_text(dump_lab(lab))
    again = load_lab("dumped.yml")
    assert (again.network.nodes, again.network.links) == (lab.network.nodes, lab.network.links)
    for name in set(vars(lab)) - {"network", "assumptions", "warnings"}:
        assert getattr(again, name) == getattr(lab, name), name
    # A warning starts with its place in the file.
    assert [w.split(": ", 1)[1] for w in again.warnings] == [
        w.split(": ", 1)[1] for w in lab.warnings
    ]


@pytest.mark.parametrize("name", ready_labs())
def test_a_ready_lab_is_the_same_after_being_written_out(name):
    assert_survives_a_dump(load_lab(name))


@given(lab_keys())
def test_any_lab_is_the_same_after_being_written_out(keys):
    assert_survives_a_dump(lab_from(**keys))


@settings(max_examples=300)
@given(st.data())
def test_a_damaged_lab_loads_or_is_refused_by_name(data):
    Path("lab.yml").write_bytes(data.draw(damaged(ready_labs()["five-nodes"].read_bytes())))
    try:
        outcome = f"lab.yml has {len(load_lab('lab.yml').network.links)} links"
    except InputError as error:
        outcome = str(error)
    assert outcome.startswith("lab.yml")


@pytest.mark.parametrize(
    ("lab", "spike", "message"),
    [
        ("emma-backhaul", "{factor: 2}", "TCP.*`traffic.arrivals.protocol: udp`"),
        ("geant-desra", "{from: be1.be, factor: 2}", "be1.be is a controller"),
    ],
)
def test_a_spike_that_would_have_no_effect_is_refused(lab, spike, message):
    with pytest.raises(InputError, match=f"events.0.spike: .*{message}"):
        load_lab(lab, [f"events=[{{at: 1s, spike: {spike}}}]"])


@pytest.mark.parametrize(
    ("short", "override", "full"),
    [
        ("traffic.flows=64", "traffic.flows.skew=1", "traffic.flows={count: 64, skew: 1}"),
        (
            "traffic.flows=[60%, 40%]",
            "traffic.flows.coherence=2s",
            "traffic.flows={shares: [60%, 40%], variation: 0, coherence: 2s}",
        ),
        ("traffic.flows=[60%, 40%]", "traffic.flows.1=10%", "traffic.flows=[60%, 10%]"),
        ("traffic.probes=1M", "traffic.probes.bytes=64", "traffic.probes={rate: 1M, bytes: 64}"),
        ("traffic.profile=[50%]", "traffic.profile.0.at=0s", "traffic.profile=[50%]"),
        ("strategy=guarded", "strategy.margin=2s", "strategy={name: guarded, margin: 2s}"),
        ("seed=1", "topology.links.0.delay=1ms", "topology.links.0={between: [A, B], delay: 1ms}"),
    ],
)
def test_setting_a_key_of_a_short_form_keeps_what_it_stood_for(short, override, full):
    assert dump_lab(load_lab("five-nodes", [short, override])) == dump_lab(
        load_lab("five-nodes", [full])
    )


@pytest.mark.parametrize("headroom", ["150%", "110%", "100.1%", "20%"])
def test_a_share_above_100_percent_is_dumped_so_that_it_loads(headroom):
    lab = load_lab("bundle-eee", [f"strategy.headroom={headroom}"])
    Path("dumped.yml").write_text(dump_lab(lab))
    assert load_lab("dumped.yml").strategy_options == lab.strategy_options


def test_a_name_with_a_joiner_is_dumped_so_that_it_loads():
    name = "خرم\N{ZERO WIDTH NON-JOINER}شهر"
    Path("net.csv").write_text(f"source,target\n{name},B\n", encoding="utf-8")
    Path("dumped.yml").write_text(dump_lab(load_lab("net.csv")), encoding="utf-8")
    assert name in load_lab("dumped.yml").network.names


def test_a_folder_or_archive_of_matrices_is_a_profile():
    Path("day").mkdir()
    for name, lines in {"2": "A,B,2000", "10": "A,B,1000\nB,A,500", "1": "A,B,4000"}.items():
        Path(f"day/{name}.csv").write_text(f"from,to,rate\n{lines}\n")
    with tarfile.open("day.tgz", "w:gz") as archive:
        archive.add("day")
    for profile in ("day/", "day.tgz"):
        lab = lab_from(topology={"links": [["A", "B"]]}, traffic={"profile": profile}, duration=30)
        steps = [
            (step.start_s, {d.pair: d.rate_bps for d in step.demands})
            for step in lab.schedule.steps
        ]
        assert steps == [
            (0, {("A", "B"): 4e9}),
            (10, {("A", "B"): 2e9}),
            (20, {("A", "B"): 1e9, ("B", "A"): 5e8}),
        ]
    Path("again.yml").write_text(dump_lab(lab))
    assert load_lab("again.yml").schedule == lab.schedule


def test_a_ramp_that_outlasts_the_run_is_warned_of():
    (warning,) = load_lab(CASES / "five.yml", ["traffic.ramp=20s"]).warnings
    assert "is longer than `duration`" in warning
