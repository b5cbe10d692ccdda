"""The warnings about results that are not comparable."""

import json
from pathlib import Path

import orchestrator as wl
from orchestrator.report import read_stored_result
from orchestrator.report.comparison import ComparedRun, Comparison, compared_runs
from tests.support import wattlab


def simulated(name, settings=None, **changes):
    wl.simulate(wl.load_lab("five-nodes", {"duration": "1s", **(settings or {})}), name)
    path = Path(name, "result.json")
    result = json.loads(path.read_text())
    for key, value in changes.items():
        result[key] = result[key] | value if isinstance(value, dict) else value
    path.write_text(json.dumps(result))
    return read_stored_result(Path(name))


def test_results_at_different_scales_are_warned_of():
    first, same, other = (
        simulated(name, {"emulation.scale": scale})
        for name, scale in (("a", 0.002), ("b", 0.002), ("c", 0.001))
    )
    assert Comparison(compared_runs([first, same])).warnings == []
    comparison = Comparison(compared_runs([first, other]))
    assert [row["scale"] for row in comparison.rows] == [0.002, 0.001]
    (warning,) = comparison.to_json()["warnings"]
    assert "differ in scale: 0.002, 0.001" in warning
    assert "differ in scale" in comparison.html(Path())


def test_stored_delays_that_leave_out_propagation_are_warned_of():
    kinds = {"a": "modelled", "b": "modelled", "c": "emulated", "d": "added"}
    results = {
        name: simulated(name, delay={"propagation": kind, "propagation_mean_s": 0.01})
        for name, kind in kinds.items()
    }

    def warnings(names):
        return Comparison([ComparedRun(name, results[name]) for name in names]).warnings

    assert "leave out propagation, a mean of 10 ms for a, 10 ms for b." in warnings("ab")[0]
    assert "leave out propagation, a mean of 10 ms for a." in warnings("ac")[0]
    assert warnings("cd") == []


def test_an_invalid_result_is_marked_and_sets_the_exit_status():
    simulated("a", warnings=["Common.", "Its own."])
    simulated("b", verdict="invalid", problems=["ospfd died."], warnings=["Common."])
    messages = wattlab("compare", "a", "b", "--out", "c", status=3).stderr.splitlines()
    assert messages == [
        "senator (b) is invalid, so its figures do not compare. ospfd died.",
        "Common.",
        "senator (a): Its own.",
    ]
    assert "senator (b) (invalid)" in Path("c/compare.html").read_text()
