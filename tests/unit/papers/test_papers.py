import re
import shutil
from pathlib import Path
from xml.etree import ElementTree

import pytest

from benchmarks.bundles import compiled_loop, python_loop, seeded_trace
from orchestrator import simulate
from orchestrator.errors import HostError, InputError
from orchestrator.papers import senator
from orchestrator.papers.catalogue import PAPERS, Paper, select_papers
from orchestrator.papers.eee_bundles import simulate_bundle
from orchestrator.papers.emma import Backhaul, mean_over_seeds, simulate_backhaul
from orchestrator.papers.live_experiments import LIVE_EXPERIMENTS
from orchestrator.papers.page import reproduce
from orchestrator.papers.tables import Table
from orchestrator.report.svg_plot import LinePlot
from tests.support import ROOT, sample, wattlab

OUT = Path("out")


def run_part(monkeypatch, name, runtime, *tables):
    monkeypatch.setattr(Paper, "run_modelled", lambda _: iter(tables))
    monkeypatch.setitem(LIVE_EXPERIMENTS, name, {"netns": iter(tables)}.get)
    reproduce(select_papers(name), OUT, runtime, print)
    return (OUT / "papers.md").read_text()


def table(title, *, charted=True):
    chart = LinePlot("x", "y", {"<a> & b": [(1, 0), (2, 5)], "none": []}, log_y=True)
    return Table(title, "How.", ["Name", "Value"], [["a|<b>", "1"]], chart if charted else None)


def test_a_part_is_run_again_without_losing_the_others(monkeypatch):
    run_part(monkeypatch, "emma", "netns", table("Measured"))
    run_part(monkeypatch, "emma", None, table("Old"))
    run_part(monkeypatch, "senator", None, table("Other"))
    page = run_part(monkeypatch, "emma", None, table("New", charted=False))
    assert re.findall("### (.*)", page) == ["Other", "New", "Measured, live"]
    assert "`wattlab reproduce emma --live --runtime netns`" in page
    assert r"| a\|&lt;b> | 1 |" in page
    figures = re.findall(r"\((figures/.*)\)", page)
    assert {OUT / name for name in figures} == set(OUT.glob("figures/*.svg"))
    assert "<a> & b" in ElementTree.parse(OUT / figures[0]).getroot().itertext()


def test_every_paper_has_live_experiments():
    assert [paper.name for paper in PAPERS] == list(LIVE_EXPERIMENTS)


def test_an_experiment_that_fails_leaves_the_page_as_it_was(monkeypatch):
    def failing(*_):
        yield table("Half")
        raise HostError("no root")

    before = run_part(monkeypatch, "emma", "netns", table("Whole"))
    monkeypatch.setattr(Paper, "run_live", failing)
    with pytest.raises(HostError):
        reproduce(select_papers("emma"), OUT, "netns", print)
    reproduce((), OUT, None, print)
    assert (OUT / "papers.md").read_text() == before


@pytest.mark.parametrize("name", ["papers.md", "figures/emma-live.json"])
def test_somebody_elses_file_is_not_overwritten(name):
    (OUT / "figures").mkdir(parents=True)
    (OUT / name).write_text("mine")
    with pytest.raises(InputError, match=name):
        reproduce(PAPERS, OUT, None, print)
    assert (OUT / name).read_text() == "mine"


def test_the_docs_page_is_what_its_data_give():
    shutil.copytree(ROOT / "docs/figures", OUT / "figures")
    wattlab("reproduce", "--page-only", "--out", OUT)
    assert (OUT / "papers.md").read_text() == (ROOT / "docs/papers.md").read_text()
    with pytest.raises(InputError, match="Did you mean 'senator'"):
        select_papers("senater")


@pytest.mark.parametrize(
    ("source", "least"),
    [
        *(
            ("sndlib/atlanta", 8),
            ("sndlib/germany50", 39),
            ("sndlib/zib54", 27),
            ("sndlib/ta2", 44),
        ),
        *(("sndlib/zib54.txt", 27), ("sndlib/ta2.txt", 44)),
    ],
)
def test_senator_leaves_a_spanning_tree_at_night(source, least):
    source = str(sample(source)) if source.endswith(".txt") else source
    assert len(senator.plan_night(source, 100).plans[0].asleep) >= least


@pytest.mark.parametrize("gbps", [0.5, 2.5, 7])
def test_one_link_follows_equation_1(gbps):
    run = simulate_bundle("equitable", gbps, 0.5, members=1)
    assert run.energy == pytest.approx(run.water_filling, abs=0.01)


def test_the_bundle_algorithms_rank_as_in_the_paper():
    names = "greedy", "bounded-greedy", "conservative", "equitable"
    greedy, bounded, conservative, equitable = (simulate_bundle(name, 32.5, 1.0) for name in names)
    assert conservative.water_filling <= conservative.energy <= 0.83
    assert greedy.delay_s > bounded.delay_s > conservative.delay_s > equitable.delay_s
    assert greedy.loss > bounded.loss >= conservative.loss >= equitable.loss


@pytest.mark.parametrize(("seed", "gbps", "buffer"), [(1, 1, 100), (2, 30, 100), (3, 45, 8)])
def test_the_compiled_loop_agrees_with_plain_python(seed, gbps, buffer):
    trace = seeded_trace(seed, 20_000, gbps * 1e9, buffer)
    totals = compiled_loop(trace)
    assert totals == python_loop(trace)
    assert sum(totals.delivered) > 10_000
    assert (sum(totals.lost) > 0) == (gbps > 40)


def test_emma_saves_as_in_the_paper():
    def watts(core, strategy, seeds):
        return mean_over_seeds(Backhaul(core), strategy, seeds).watts_per_flow

    assert watts(10, "always-on", 20) >= 2 * watts(10, "emma", 20)
    assert watts(40, "always-on", 4) >= 7 * watts(40, "emma", 4)


@pytest.mark.parametrize("strategy", ["emma", "emma-exact"])
def test_the_event_driven_model_agrees_with_simulate(strategy):
    case = Backhaul(core_switches=6, arrivals_per_s=0.5, flow_mbps=30, duration_s=30)
    flows, event_driven = (
        simulate(case.lab(strategy, 1))["flows"],
        simulate_backhaul(case, strategy, 1),
    )
    assert event_driven.watts_per_flow == pytest.approx(flows["watts_per_flow"], rel=1e-3)
    assert event_driven.refused == flows["refused"] / flows["count"] > 0
