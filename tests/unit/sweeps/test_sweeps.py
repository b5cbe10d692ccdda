import json
import os
import re
import shutil
import signal
import statistics
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

import orchestrator as wl
from orchestrator.sweeps import Grid, SweepAxis, parse_seeds, run_sweep
from orchestrator.sweeps.grid import load_cases, profile_warnings
from orchestrator.sweeps.scale import scale_warnings
from orchestrator.sweeps.summary import SweepRun, estimate_mean, student_t_critical_value, summarise
from tests.live.support import until
from tests.result_schema import assert_fits_schema
from tests.support import ROOT, WATTLAB, rows, wattlab

LAB = "topology: {generate: {kind: ring, nodes: 4}}\nduration: 1s\nstrategy: {margin: 1s}\n"
# Stops the first process that plans with seed 2, and says which it is.
STALLING = """
import os, threading
from pathlib import Path
from orchestrator.strategies.senator.heuristic import Senator

class Stalling(Senator):
    def plan(self, situation):
        if self.seed == 2 and (trap := os.environ.get("TRAP")) and not os.path.lexists(trap):
            Path(trap).symlink_to(str(os.getpid()))
            threading.Event().wait()
        return super().plan(situation)
"""
# Has no plan at 3 Gbit/s, and at 2 Gbit/s none with seed 2.
PICKY = """
from orchestrator import NoPlanError
from orchestrator.strategies.senator.heuristic import Senator

class Picky(Senator):
    def plan(self, situation):
        if (self.network.links[0].capacity_bps, self.seed) in [(2e9, 2), (3e9, 1), (3e9, 2)]:
            raise NoPlanError("not this one")
        return super().plan(situation)
"""


@pytest.fixture(autouse=True)
def _lab(_in_a_scratch_folder):
    Path("lab.yml").write_text(LAB)


def sweep(vary, **options):
    return wl.sweep("lab.yml", vary, "out", jobs=1, **options)


def test_commas_in_brackets_and_quotes_stay_in_their_value():
    axis = SweepAxis.parse("""k=[A, B], {a: [1, 2]},"x,y",it's,>= 5%""")
    assert list(axis.values) == ["[A, B]", "{a: [1, 2]}", '"x,y"', "it's", ">= 5%"]
    assert [parse_seeds(text) for text in ("3", "4-5,9", "7,")] == [[1, 2, 3], [4, 5, 9], [7]]


def test_intervals_follow_students_tables():
    found = [student_t_critical_value(freedom) for freedom in (1, 2, 3, 4, 19, 120)]
    assert found == pytest.approx([12.706, 4.303, 3.182, 2.776, 2.093, 1.980], abs=1e-3)
    assert estimate_mean([1, 2, 3]).margin == pytest.approx(4.303 / 3**0.5, abs=1e-3)
    assert estimate_mean([5]).margin is None


def test_a_row_is_the_mean_of_what_simulate_gives():
    done = sweep({"traffic.load": ["20%", 0.4]}, seeds=2)
    alone = [
        wl.simulate(wl.load_lab("lab.yml", {"traffic.load": "40%", "seed": seed}))["power"]["saved"]
        for seed in (1, 2)
    ]
    saved = done.rows[1].figures["power_saved"]
    assert (saved.mean, saved.count) == (pytest.approx(statistics.fmean(alone)), 2)
    assert saved.margin > 0
    assert float(rows("out/summary.csv")[1]["power_saved_ci95"]) == pytest.approx(saved.margin)
    assert {"20%", "0.4"} <= set(
        ElementTree.parse("out/plots/power_saved.svg").getroot().itertext()
    )
    kept = wl.load_lab(Path("out", rows("out/runs.csv")[3]["folder"], "lab.yml"))
    assert wl.simulate(kept)["power"]["saved"] == alone[1]


def test_only_new_changed_or_spoilt_runs_are_made_again():
    def runs_made(*values):
        logged = []
        grid = Grid("lab.yml", [SweepAxis.parse(f"traffic.load={','.join(values)}")])
        run_sweep(grid, Path("out"), jobs=1, log=logged.append)
        return len(logged) - 1

    shutil.copy(ROOT / "examples/quiet_links.py", "own.py")
    Path("lab.yml").write_text(LAB.replace("{margin", "{name: own.py, margin"))
    assert [runs_made("10%"), runs_made("0.1", "20%"), runs_made("20%")] == [1, 1, 0]
    result = Path("out", rows("out/runs.csv")[0]["folder"], "result.json")
    result.write_text(json.dumps({"verdict": "invalid", "problems": []}))
    assert runs_made("20%") == 1
    Path("own.py").write_text(Path("own.py").read_text() + "# changed\n")
    assert runs_made("20%") == 1


def test_a_point_without_a_plan_is_reported_and_the_rest_goes_on():
    done = sweep({"traffic.load": ["900%", "10%"]})
    assert [row.verdicts for row in done.rows] == [{"no plan": 1}, {"pass": 1}]
    assert "cannot be routed" in done.rows[0].problems[0]
    assert (done.rows[0].figures, done.exit_status) == ({}, 2)


def scales():
    return [float(row["scale"]) for row in rows("out/runs.csv")]


def own_scale(load, lab="lab.yml"):
    return wl.load_lab(lab, {"traffic.load": load}).emulation.scale


def test_all_runs_share_the_scale_of_the_busiest():
    lab, vary = "atlanta-senator", {"traffic.load": ["10%", "30%", "80%"]}
    done = wl.sweep(lab, vary, "out", settings={"strategy": "ospf"}, jobs=1)
    assert scales() == [done.scale] * 3
    assert done.scale == own_scale("80%", lab) < own_scale("10%", lab)
    sent, delays = (
        [row.figures[name].mean for row in done.rows] for name in ("packets_sent", "delay_p50")
    )
    assert sent[2] == pytest.approx(8 * sent[0], rel=0.02)
    # No queue stands at any of these loads.
    assert delays == pytest.approx([delays[0]] * 3, rel=0.05)


def test_a_resumed_sweep_keeps_its_scale_unless_it_shares_no_run():
    sweep({"traffic.load": ["20%"]})
    sweep({"traffic.load": ["10%", "20%", "80%"]})
    assert scales() == [own_scale("20%")] * 3
    assert len(list(Path("out/runs").iterdir())) == 3
    assert sweep({"traffic.load": ["60%"]}).scale == own_scale("60%")


def test_a_scale_that_the_user_states_is_left_alone():
    sweep({})
    assert sweep({"emulation.scale": [0.001, 0.002]}).scale is None
    assert scales() == [0.001, 0.002]
    Path("lab.yml").write_text(LAB + "emulation: {scale: 0.003}\n")
    sweep({})
    assert scales() == [0.003]


def test_a_sweep_folder_opens_without_scale_json_but_not_with_a_bad_one():
    Path("out/runs/0123456789abcdef").mkdir(parents=True)
    Path("out/sweep.json").write_text('{"format": 1, "rows": []}')
    assert sweep({}).rows[0].verdicts == {"pass": 1}
    Path("out/scale.json").write_text('{"scale": "big"}')
    with pytest.raises(wl.InputError, match=r"scale\.json: holds no scale\. Remove it"):
        sweep({})


def test_runs_that_the_shared_scale_leaves_few_packets_are_named():
    assert sweep({"traffic.load": ["40%", "80%"]}).warnings == ()
    done = sweep({"traffic.load": ["1%", "80%"]})
    (warning,) = json.loads(Path("out/sweep.json").read_text())["warnings"]
    output = re.match(r"Runs with traffic.load=1% send as few as (\d+) packets", warning)
    assert int(output[1]) == pytest.approx(done.rows[0].figures["packets_sent"].mean, abs=12)


def test_live_runs_that_an_earlier_scale_overloads_are_named():
    grid = Grid("lab.yml", [SweepAxis.parse("traffic.load=20%,80%")])
    arguments = grid, load_cases(grid), own_scale("20%")
    (warning,) = scale_warnings(*arguments, live=True)
    assert warning.startswith("Runs with traffic.load=80% send up to 4.0 times")
    assert scale_warnings(*arguments, live=False) == []


def test_strategies_that_bring_different_power_profiles_are_warned_of():
    grid = Grid("lab.yml", [SweepAxis.parse("strategy=ospf,desra")])
    (warning,) = profile_warnings(grid, load_cases(grid))
    assert "(hp-5412zl, per-arc)" in warning
    grid = Grid("lab.yml", [SweepAxis.parse("power=ideal,per-arc")])
    assert profile_warnings(grid, load_cases(grid)) == []


def test_a_changed_input_file_gives_a_new_run():
    Path("lab.yml").write_text(LAB + "power: mine.yml\n")
    watts = []
    for port_w in 1, 2:
        Path("mine.yml").write_text(f"{{name: mine, port_idle_w: {port_w}, port_full_w: {port_w}}}")
        watts.append(sweep({}).rows[0].figures["watts"].mean)
    assert watts[1] == pytest.approx(2 * watts[0])


def test_a_file_edited_during_the_sweep_does_not_reach_its_later_runs():
    Path("own.py").write_text(PICKY)
    grid = Grid("lab.yml", seeds=[1, 2], overrides=["strategy=own.py", "traffic.load=1%"])
    done = run_sweep(grid, Path("out"), jobs=1, log=lambda _: Path("own.py").write_text("?"))
    assert done.rows[0].verdicts == {"pass": 2}


def test_means_that_lack_some_seeds_are_marked_everywhere():
    Path("own.py").write_text(PICKY)
    command = ["sweep", "lab.yml", "--set", "strategy=own.py", "--seeds", "2", "--jobs", "1"]
    command += ["--vary", "topology.capacity=1G,2G,3G,4G", "--out", "out"]
    output = wattlab(*command, status=2).stdout.splitlines()
    assert [line.count("(1 of 2)") for line in output[1:5]] == [0, 3, 0, 0]
    assert output[5].startswith("(k of n)")

    for path in Path("out/runs").glob("*/result.json"):
        result = json.loads(path.read_text())
        assert_fits_schema(result, "NoPlanResult" if result["verdict"] == "no plan" else "Result")

    stored = json.loads(Path("out/sweep.json").read_text())["rows"]
    assert [row["left_out"] for row in stored] == [{}, {"no plan": 1}, {"no plan": 2}, {}]
    assert ["loss" in row["partial"] for row in stored] == [False, True, False, False]
    counts = [(row["left_out"], row["no_plan"], row["invalid"]) for row in rows("out/summary.csv")]
    assert counts == [("0", "0", "0"), ("1", "1", "0"), ("2", "2", "0"), ("0", "0", "0")]

    plot = ElementTree.parse("out/plots/power_saved.svg").getroot()
    assert [text for text in plot.itertext() if re.fullmatch(r"\d/2", text)] == ["1/2", "0/2"]
    assert [dot.get("fill") == "#fff" for dot in plot.findall("{*}circle")] == [False, True, False]
    assert [len(line.get("points").split()) for line in plot.findall("{*}polyline")] == [2, 1]


def test_an_invalid_run_and_a_missing_figure_mark_the_mean_and_warnings_are_passed_on():
    def run(point, verdict, loss, *warnings):
        result = {"verdict": verdict, "problems": [], "packets": {"loss": loss}}
        return SweepRun.from_result((point,), 1, result | {"warnings": ["All.", *warnings]}, None)

    runs = [run("a", "pass", 0.1), run("a", "invalid", 0.9)]
    runs += [run("b", "fail", 0.2, "One."), run("b", "pass", None)]
    done = summarise(Grid("lab.yml", [SweepAxis.parse("name=a,b")]), runs, ["loss"], Path(), False)
    assert [row[1] for row in done.table()[1:]] == ["10% (1 of 2)", "20% (1 of 2)"]
    assert done.all_warnings() == ["All.", "Runs with name=b: One."]


def test_user_text_is_escaped_in_tables_and_plots():
    sweep({"assumptions": [["<b>&"], ["y"]], "power.name": ["=1+1"]})
    assert rows("out/summary.csv")[0]["power.name"] == "'=1+1"
    assert '["<b>&"]' in ElementTree.parse("out/plots/loss.svg").getroot().itertext()


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: sweep({"traffic.load": ["10%", "lots"]}), "traffic.load: 'lots' is not a share"),
        (lambda: sweep({"trafic.load": [0.1]}), "Did you mean 'traffic'"),
        (lambda: sweep({"traffic.load": "10%"}), "give a list"),
        (lambda: sweep({"traffic.load": []}), "at least one value"),
        (lambda: sweep({"seed": [1]}), "Use --seeds"),
        (lambda: sweep({}, figures=["los"]), "Did you mean 'loss'"),
        (lambda: sweep({"duration": range(1000)}, seeds=1000), "Split it"),
        (lambda: wl.sweep("lab.yml", {}, "."), "is not empty"),
        (lambda: SweepAxis.parse("traffic.load=[1,"), "list the values"),
        (lambda: wl.sweep("lab.yml", {}, scheduler="no address"), "write tcp://HOST:PORT"),
        (lambda: parse_seeds("0"), "give a count"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(attempt, message):
    with pytest.raises(wl.InputError, match=re.escape(message)):
        attempt()
    assert [path.name for path in Path().iterdir()] == ["lab.yml"]


def test_ctrl_c_keeps_the_runs_that_ended():
    def interrupt_after_one(text):
        if text.startswith("1/"):
            signal.raise_signal(signal.SIGINT)

    done = run_sweep(Grid("lab.yml", seeds=[1, 2, 3]), Path("out"), jobs=1, log=interrupt_after_one)
    assert (done.rows[0].verdicts, done.exit_status) == ({"pass": 1, "not run": 2}, 130)


def test_dask_gives_the_local_table_even_if_a_worker_is_killed(tmp_path):
    distributed = pytest.importorskip("distributed")
    Path("stalling.py").write_text(STALLING)
    command = ["sweep", "lab.yml", "--set", "strategy.name=stalling.py"]
    command += ["--vary", "traffic.load=20%,40%", "--seeds", "3"]
    wattlab(*command, "--jobs", "2", "--out", "local")

    trap, started = tmp_path / "trap", []
    on_loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, **on_loopback) as cluster:
        address = cluster.scheduler_address
        worker = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--no-nanny"]
        worker += ["--nthreads=1", "--host=127.0.0.1", "--dashboard-address=127.0.0.1:0"]
        try:
            for _ in range(2):
                # Elsewhere, so that nothing is read from the sweep's own folder.
                started.append(
                    subprocess.Popen(worker, cwd=ROOT, env=os.environ | {"TRAP": str(trap)})
                )
            until(lambda: len(cluster.scheduler.workers) == 2)
            arguments = [*WATTLAB, *command, "--scheduler", address, "--out", "killed"]
            started.append(driver := subprocess.Popen(arguments))
            until(lambda: trap.is_symlink() or driver.poll() is not None)
            (stalled,) = (p for p in started if str(p.pid) == str(trap.readlink()))
            stalled.kill()
            assert driver.wait(120) == 0
        finally:
            for process in started:
                process.kill()
                process.wait()
    for table in "summary.csv", "runs.csv":
        assert Path("killed", table).read_text() == Path("local", table).read_text()
    assert [row["passed"] for row in rows("killed/summary.csv")] == ["3", "3"]
