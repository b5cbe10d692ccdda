"""Programs, lab files and results that were written for a released Wattlab keep working.

`interface.json` and `results.tar.xz` were made by the release at commit 7ef868d. Never make them
again with a later version: add that version's own files when it is released.
"""

import json
import tarfile
from pathlib import Path

import pytest

import orchestrator
from tests.released import interface
from tests.result_schema import assert_fits_schema
from tests.support import wattlab, wattlab_json

RELEASED = json.loads(Path(__file__).with_name("interface.json").read_text())
SIMULATED = ("hybrid", "bundles", "in-band", "arrivals")


def unpack_released_results():
    with tarfile.open(Path(__file__).with_name("results.tar.xz")) as archive:
        # Debian 12's Python has no extraction filters, and later ones warn unless one is set.
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall()


def broken_calls(released, current):
    """How a call that fitted the released parameters may fail with the current ones."""
    by_name = {parameter["name"]: parameter for parameter in current}
    for place, old in enumerate(released):
        new = by_name.pop(old["name"], None)
        if new is None:
            yield f"{old['name']} is gone"
        elif old["kind"] != "KEYWORD_ONLY" and (
            current.index(new) != place or new["kind"] != old["kind"]
        ):
            yield f"{old['name']} has moved"
        elif old["default"] not in (None, new["default"]):
            yield f"the default of {old['name']} has changed"
    for new in by_name.values():
        if new["default"] is None and not new["kind"].startswith("VAR_"):
            yield f"{new['name']} is new and required"


@pytest.mark.parametrize(
    ("current", "problems"),
    [
        (lambda a, b=1, c=2, *more, d=3: None, []),
        (lambda a=0, b=1: None, []),
        (lambda a: None, ["b is gone"]),
        (lambda a, c=2, b=1: None, ["b has moved"]),
        (lambda a, *, b=1: None, ["b has moved"]),
        (lambda a, b=2: None, ["the default of b has changed"]),
        (lambda a, b=1, *, c: None, ["c is new and required"]),
    ],
)
def test_a_change_of_parameters_is_a_break_only_if_an_old_call_can_fail(current, problems):
    released = interface.parameters_of(lambda a, b=1: None)
    assert list(broken_calls(released, interface.parameters_of(current))) == problems


def test_every_released_python_name_takes_its_released_arguments():
    released, current = RELEASED["python_names"], interface.python_names()
    assert [name for name in released if name not in current] == []
    broken = [
        f"{name}: {problem}"
        for name, parameters in released.items()
        if parameters is not None
        for problem in broken_calls(parameters, current[name] or [])
    ]
    assert broken == []


@pytest.mark.parametrize("describe", interface.LISTS)
def test_nothing_released_is_gone(describe):
    assert set(RELEASED[describe.__name__]) - set(describe()) == set()


@pytest.mark.parametrize("lab", interface.PLANNED_LABS)
def test_a_plan_has_its_released_keys(lab):
    assert set(RELEASED["plan_keys"][lab]) - set(interface.plan_keys(lab)) == set()


@pytest.mark.parametrize("name", SIMULATED)
def test_a_released_result_runs_again_with_its_keys_columns_and_metrics(name):
    unpack_released_results()
    stored = json.loads(Path(name, "result.json").read_text())
    again = orchestrator.simulate(f"{name}/lab.yml", "again")
    assert_fits_schema(again)
    assert interface.result_keys(Path(name)) - interface.result_keys(Path("again")) == set()
    assert again["verdict"] == stored["verdict"]
    for count in ("sent", "lost"):
        assert again["packets"][count] == stored["packets"][count]
    assert again["power"]["watts"] == pytest.approx(stored["power"]["watts"], rel=0.001)


@pytest.mark.parametrize("name", [*SIMULATED, "live"])
def test_a_released_result_opens_whole(name):
    unpack_released_results()
    stored = json.loads(Path(name, "result.json").read_text())
    summary = wattlab_json("report", name, "--out", "new.html")
    assert summary["verdict"] == stored["verdict"]
    for figure in ("watts", "baseline_watts", "saved"):
        assert summary["power"][figure] == pytest.approx(stored["power"][figure], rel=0.001)
    charts = [Path(page).read_text().count("<svg") for page in (f"{name}/report.html", "new.html")]
    assert charts[1] >= charts[0] > 0


def test_released_results_fit_the_schema():
    unpack_released_results()
    paths = list(Path().rglob("result.json"))
    assert len(paths) == 7
    for path in paths:
        assert_fits_schema(json.loads(path.read_text()))


def test_released_results_can_be_compared():
    unpack_released_results()
    wattlab("compare", "hybrid", "live", "--out", "compared")
    assert "five-nodes" in Path("compared/compare.html").read_text()


def test_a_released_sweep_is_resumed_with_its_columns():
    unpack_released_results()
    tables = [Path("sweep", name) for name in ("runs.csv", "summary.csv")]
    columns = [table.read_text().splitlines()[0] for table in tables]
    keys = interface.json_keys(json.loads(Path("sweep/sweep.json").read_text()))
    vary = ("--vary", "traffic.load=20%,40%", "--jobs", 1)
    wattlab("sweep", "five-nodes", "--set", "duration=3s", *vary, "--out", "sweep")
    for table, released in zip(tables, columns, strict=True):
        assert set(released.split(",")) <= set(table.read_text().splitlines()[0].split(","))
    assert keys - interface.json_keys(json.loads(Path("sweep/sweep.json").read_text())) == set()
