"""A series as `traffic.profile`, and its clock."""

import json
from pathlib import Path

import pytest

from orchestrator.errors import InputError
from orchestrator.labfile import load_lab
from orchestrator.model.demand import total_bps
from tests.support import lab_from, rows, sample, wattlab

TRIANGLE = {"links": [["2", "0"], ["0", "1"], ["1", "2"]]}
STEPS = "".join(f"0 {10 + t} {20 + t} {30 + t} 0 {40 + t} {50 + t} {60 + t} 0\n" for t in range(4))
DATED = "time,0>1,1>0\n" + "".join(
    f"2024-03-31T{time},1,2\n" for time in ("00:30Z", "00:45Z", "01:00Z", "03:00Z")
)


def lab_with(text, **traffic):
    Path("series.txt").write_text(text)
    return lab_from(topology=TRIANGLE, traffic={"profile": "series.txt", **traffic}, duration="8s")


def times(lab):
    return [time.isoformat(timespec="minutes") for time in lab.schedule.clock.times]


def test_a_file_is_played_in_equal_steps_on_the_numbered_nodes():
    lab = lab_with(STEPS, unit="1kbit")
    steps = lab.schedule.steps
    assert [(step.start_s, total_bps(step.matrix)) for step in steps] == [
        *((0, 210e3), (2, 216e3), (4, 222e3), (6, 228e3))
    ]
    assert {demand.pair: demand.rate_bps for demand in steps[0].matrix}["0", "2"] == 20e3
    assert lab.schedule.clock is None


def test_node_order_applies_to_a_series():
    first = lab_with(STEPS, node_order=["1", "2", "0"]).schedule.steps[0].matrix[0]
    assert (first.pair, first.rate_bps) == (("1", "2"), 10e6)


def test_steps_of_zeros_have_no_traffic():
    Path("series").mkdir()
    for number, rate in enumerate((8000, 0, 0, 1000)):
        Path(f"series/m{number}.csv").write_text(f"source,target,demand\n0,1,{rate}\n1,0,{rate}\n")
    lab = lab_from(topology=TRIANGLE, traffic={"profile": "series"}, duration="4s")
    assert [total_bps(lab.schedule.at(t + 0.5)) for t in range(4)] == [16e9, 0, 0, 2e9]
    wattlab("simulate", "lab.yml", "--out", "out")
    sending = {float(row["time_s"]) // 1 for row in rows("out/flows.csv") if float(row["sent"])}
    assert sending == {0, 3}
    assert load_lab("out/lab.yml").schedule == lab.schedule


def test_a_matrix_that_was_not_measured_leaves_a_gap():
    lab = lab_with("hour,0>1,1>0\n0,,\n1,1,1\n2,,\n3,2,2\n")
    assert [step.start_s for step in lab.schedule.steps] == [0, 6]
    assert times(lab) == ["1970-01-01T01:00+00:00", "1970-01-01T03:00+00:00"]


def test_a_series_without_dates_starts_at_midnight():
    lab = lab_with(STEPS, interval="5min")
    assert times(lab)[::3] == ["1970-01-01T00:00+00:00", "1970-01-01T00:15+00:00"]
    assert not lab.schedule.clock.is_dated


def test_numbered_steps_keep_their_gaps():
    lab = lab_with("step,0>1\n7,1\n8,1\n11,1\n", interval="1h", start="2024-03-04 06:00")
    assert [time[11:16] for time in times(lab)] == ["06:00", "07:00", "10:00"]


def test_a_list_of_levels_can_have_a_clock():
    traffic = {"profile": ["30%", "100%"], "interval": "12h", "start": "6:30"}
    assert times(lab_from(topology=TRIANGLE, traffic=traffic))[1] == "1970-01-01T18:30+00:00"


@pytest.mark.parametrize(("key", "value"), [("interval", "1h"), ("start", "2020-01-01")])
def test_the_files_own_times_count(key, value):
    lab = lab_with(DATED, **{key: value})
    assert (times(lab)[0], lab.schedule.clock.interval_s) == ("2024-03-31T00:30+00:00", 900)
    assert any(f"traffic.{key}" in warning for warning in lab.warnings)


def test_the_clock_is_stored_with_its_gaps_and_zones():
    lab = lab_with(DATED, timezone="Europe/Zurich")
    wattlab("simulate", "lab.yml", "--out", "out")
    stored = load_lab("out/lab.yml")
    assert times(stored) == times(lab)
    assert stored.schedule == lab.schedule
    clock = json.loads(Path("out/result.json").read_text())["clock"]
    assert (clock["start"], clock["interval_s"]) == ("2024-03-31T01:30:00+01:00", 900)
    assert [(s["start_s"], s["end_s"], s["start"][11:], s["end"][11:]) for s in clock["spans"]] == [
        (0, 4, "01:30:00+01:00", "02:00:00+01:00"),
        (4, 6, "03:00:00+02:00", "03:15:00+02:00"),
        (6, 8, "05:00:00+02:00", "05:15:00+02:00"),
    ]


def test_hours_that_are_summed_as_one_matrix_get_a_warning():
    Path("m.csv").write_text("hour,source,target,demand\n0,0,1,5\n1,0,1,7\n")
    lab = lab_from(topology=TRIANGLE, traffic={"matrix": "m.csv"})
    assert any("traffic.profile" in warning for warning in lab.warnings)


@pytest.mark.parametrize(
    ("traffic", "message"),
    [
        ({"start": "06:00"}, r"also give `traffic\.interval`"),
        ({"interval": "1h", "start": "noon"}, "not a time such as"),
        ({"interval": "1e12h"}, "after the year 9999"),
        ({"interval": "0s"}, r"traffic\.interval"),
        ({"timezone": "Mars/Olympus"}, "not a time zone"),
        ({"profile": "weak.txt"}, r"weak\.txt: no such file"),
        ({"profile": "dya"}, "day"),
        ({"profile": [{"level": 1, "time": "06:00"}]}, r"needs `traffic\.interval`"),
    ],
)
def test_a_refusal_names_the_cause(traffic, message):
    with pytest.raises(InputError, match=message):
        lab_with(STEPS, **traffic)


def test_the_real_week_of_abilene():
    week = sample("operators/abilene-week.txt")
    traffic = {"profile": str(week), "interval": "5min", "unit": "100B/5min"}
    links = [[str(node), str(node + 1)] for node in range(11)]
    schedule = lab_from(topology={"links": links}, traffic=traffic).schedule
    last = [float(word) for word in week.read_text().split()[-144:]]
    assert total_bps(schedule.steps[-1].matrix) == pytest.approx(
        (sum(last) - sum(last[::13])) * 8 / 3
    )
    assert (len(schedule.steps), f"{schedule.clock.times[-1]:%d %H:%M}") == (2016, "07 23:55")
