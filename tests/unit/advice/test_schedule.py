"""The schedule's claims, checked with NetworkX on the example's own files."""

import csv
import itertools
import json
import math
import random
from pathlib import Path

import pytest
import yaml

from orchestrator import InputError, advise
from orchestrator.advice import advisor
from orchestrator.advice.summary import summary_rows
from tests.support import ROOT, lab_from, rows, sample, wattlab
from tests.unit.advice.support import DAY, LEVELS, LINKS, NIGHT, small_lab
from tests.unit.strategies.guarded.router_reference import Reference

EXAMPLE = ROOT / "examples/operator"
FULL = 1 + 1e-6


def minutes(text):
    return 60 * int(text[:2]) + int(text[3:5])


def window_at(advice, minute):
    return next(w for w in advice["windows"] if minutes(w["start"]) <= minute < minutes(w["end"]))


class Oracle:
    """Utilisations by brute force. `links` have ends, two costs, a capacity and members."""

    def __init__(self, links):
        self.links = [link | {"delay": 0} for link in links]

    def awake_members(self, window):
        asleep = [name.split("#")[0] for name in window["links_asleep"]] if window else []
        return [k["members"] - asleep.count("--".join(k["between"])) for k in self.links]

    def utilisations(self, window, rates):
        """Return {(failure, link's number, source): utilisation}. None is no failure."""
        demands = [{"from": a, "to": b, "rate": rate} for (a, b), rate in rates.items()]
        case = {"topology": {"links": self.links}, "traffic": {"demands": demands}}
        reference = Reference(case | {"strategy": {}, "power": {}, "routing": {"max_paths": 64}})
        members = self.awake_members(window)
        asleep = frozenset(n for n, count in enumerate(members) if not count)
        found = {}
        for failure in (None, *range(len(self.links))):
            pairs, loads, _ = reference.route(asleep | {failure})
            assert pairs == reference.route(frozenset({failure}))[0]
            for (n, source), load in loads.items():
                capacity = self.links[n]["capacity"]
                found[failure, n, source] = load / (members[n] * capacity)
                if failure is None and members[n] > 1:
                    found["member", n, source] = load / ((members[n] - 1) * capacity)
        return found


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    folder = tmp_path_factory.mktemp("advice") / "out"
    advice = advise(
        EXAMPLE / "regional.yml", folder, price="07:00=0.3,22:00=0.1", grid_intensity=250
    )
    links = yaml.safe_load((EXAMPLE / "regional.yml").read_text())["topology"]["links"]
    oracle = Oracle(
        [{"members": 1} | k | {"capacity": 100, "cost": [k["cost"]] * 2} for k in links]
    )
    with (EXAMPLE / "week.csv").open() as file:
        week = [
            {tuple(pair.split("->")): float(rate) for pair, rate in row.items() if pair != "time"}
            for row in csv.DictReader(file)
        ]
    return advice, oracle, week


def planned_rates(advice, name, week):
    def is_inside(hour):
        return any(window_at(advice, hour % 24 * 60 + m)["name"] == name for m in (0, 59))

    earlier = [rates for hour, rates in enumerate(week[: 5 * 24]) if is_inside(hour)]
    return {pair: 1.2 * max(rates[pair] for rates in earlier) for pair in week[0]}


def test_a_few_windows_cover_the_day_and_more_sleeps_at_night(example):
    advice, _, _ = example
    edges = [(window["start"], window["end"]) for window in advice["windows"]]
    assert [start for start, _ in edges] == ["00:00", *(end for _, end in edges[:-1])]
    assert edges[-1][1] == "24:00"
    assert 1 < len({window["name"] for window in advice["windows"]}) <= 4
    night, evening = window_at(advice, 5 * 60), window_at(advice, 17 * 60)
    assert night["cards_asleep"] > evening["cards_asleep"]
    assert len(night["arcs_asleep"]) == 2 * len(night["links_asleep"])


def test_each_window_survives_every_failure_at_its_peaks_plus_the_margin(example):
    advice, oracle, week = example
    worst = {"before": {}, "after": {}}
    for window in advice["windows"]:
        rates = planned_rates(advice, window["name"], week)
        awake, asleep = oracle.utilisations(None, rates), oracle.utilisations(window, rates)
        assert all(value <= max(1, awake.get(key, 0)) * FULL for key, value in asleep.items())
        assert window["max_utilisation_after_failure"] == pytest.approx(max(asleep.values()))
        worst["before"][window["name"]], worst["after"][window["name"]] = awake, asleep

    ids = ["--".join(link["between"]) for link in oracle.links]
    for number, link in enumerate(advice["links"]):
        for when, by_window in worst.items():
            case = link[when]
            on_link = [
                v for found in by_window.values() for k, v in found.items() if k[1] == number
            ]
            assert case["utilisation"] == pytest.approx(max(on_link, default=0))
            cause = case["failure"]
            if cause:
                cause = "member" if "member" in cause else ids.index(cause.removeprefix("link "))
            named = by_window[case["when"]].get((cause, number, case["arc"].split("->")[0]), 0)
            assert named == pytest.approx(case["utilisation"])


def test_the_year_adds_up_from_the_data_sheet_and_the_tariff(example):
    advice, oracle, _ = example

    def saved_w(window):
        members = oracle.awake_members(window)
        modules = 2 * len(window["links_asleep"])
        # A core router's second card has the third and fourth member of its two LAGs.
        cards = sum(
            all(n <= 2 for n, k in zip(members, oracle.links, strict=True) if core in k["between"])
            for core in ("north", "south", "port")
        )
        return (4 * modules + 504 * cards) / 0.934

    for window in advice["windows"]:
        assert window["baseline_watts"] - window["watts"] == pytest.approx(saved_w(window))
    kwh = [saved_w(window_at(advice, minute)) * 365 / 60_000 for minute in range(1440)]
    money = sum(kwh) * 0.1 + sum(kwh[7 * 60 : 22 * 60]) * 0.2
    year = advice["year"]
    # Hardware is on for the few minutes of each change.
    assert 0.98 * sum(kwh) < year["saved_kwh"] < sum(kwh)
    assert 0.98 * money < year["saved_money"] < money
    assert year["saved_co2_kg"] == pytest.approx(year["saved_kwh"] / 4)
    assert advice["small_saving"] == []


def test_links_wake_early_enough_for_a_line_card(example):
    advice, _, _ = example
    windows = advice["windows"]
    rises = [b for a, b in itertools.pairwise(windows) if b["cards_asleep"] < a["cards_asleep"]]
    assert rises
    for window in rises:
        assert 60 * (minutes(window["start"]) - minutes(window["wake_at"])) >= 32 + 9


def noisy_days(later_factor):
    """Return the square's lab with three days of matrices, of which the last is scaled."""
    rng = random.Random(1)
    peaks = {("a", "c"): 4e9, ("a", "b"): 3e9, ("a", "d"): 2e9, ("b", "d"): 1e9}
    days = [
        {pair: rate * level * rng.uniform(0.8, 1) for pair, rate in peaks.items()}
        for level in LEVELS * 3
    ]
    days[24:] = [{pair: rate * later_factor for pair, rate in day.items()} for day in days[24:]]
    traffic = {
        "demands": [{"from": a, "to": b, "rate": 1} for a, b in peaks],
        "profile": [{"level": 1, "rates": list(day.values())} for day in days],
        "interval": "2h",
    }
    return small_lab(traffic=traffic), days


def test_nothing_from_the_later_days_reaches_the_schedule():
    quiet, busy = (advise(noisy_days(factor)[0], f"out{factor}") for factor in (0.1, 10))
    for key in ("windows", "year", "history", "changes_a_day"):
        assert quiet[key] == busy[key]
    for path in Path("out10/commands").rglob("*.txt"):
        assert path.read_text() == Path("out0.1", *path.parts[1:]).read_text()
    assert quiet["held_out"]["overloads"] == 0 < busy["held_out"]["overloads"]


@pytest.mark.parametrize("is_hurried", [False, True])
@pytest.mark.parametrize("factor", [1.5, 7, 12])
def test_every_overload_is_counted(factor, is_hurried, monkeypatch):
    if is_hurried:
        monkeypatch.setattr(advisor, "_testing_time_s", lambda *_: 50)
    lab, days = noisy_days(factor)
    advice = advise(lab, "out")
    links = [
        {"between": [a, b], "cost": [c, c], "capacity": 1e10, "members": 1} for a, b, c in LINKS
    ]
    oracle = Oracle(links)
    plain, after_failure, caused, awake_plain = set(), set(), set(), set()
    for step, rates in enumerate(days[24:]):
        awake = oracle.utilisations(None, rates)
        awake_plain |= {(step, *k[1:]) for k, v in awake.items() if k[0] is None and v > FULL}
        # The diagonal wakes in the last minute of the night, and drains in its first.
        states = [window_at(advice, 120 * step), *[None] * (step in (0, 3))]
        for window in states:
            for key, value in oracle.utilisations(window, rates).items():
                if value > FULL:
                    (plain if key[0] is None else after_failure).add((step, *key[1:]))
                if value > max(1, awake.get(key, 0)) * FULL:
                    caused.add((step, *key[1:]))

    test = advice["held_out"]
    assert after_failure
    assert (test["overloads"], test["overloads_after_failure"]) == (len(plain), len(after_failure))
    assert test["caused_by_schedule"] == len(caused)
    assert bool(caused) == (factor > 2)
    assert test["all_awake"]["overloads"] == len(awake_plain)
    assert len(rows(Path("out/overloads.csv"))) == len(plain | after_failure)
    assert (test["intervals"], test["exact_peaks"]) == (12, not is_hurried)
    assert ("overloads links" in Path("out/report.html").read_text()) == bool(caused)


def test_windows_follow_the_clock_of_the_series():
    lab = small_lab()
    demands = [{"from": d.source, "to": d.target, "rate": d.rate_bps} for d in lab.schedule.peak]
    traffic = {"demands": demands, "profile": LEVELS * 3, "interval": "2h"}
    advice = advise(small_lab(traffic=traffic | {"start": "2025-03-03T22:00+02:00"}), "out")
    assert [(w["start"], w["end"], w["links_asleep"]) for w in advice["windows"]] == [
        ("00:00", "06:00", ["a--c"]),
        ("06:00", "22:00", []),
        ("22:00", "24:00", ["a--c"]),
    ]
    assert (advice["changes_a_day"], advice["time_zone"]) == (2, "UTC+02:00")


def test_hours_that_the_history_lacks_keep_everything_awake():
    advice = advise(small_lab([NIGHT] * 3), "out")
    assert [(w["end"], w["links_asleep"]) for w in advice["windows"]] == [
        ("06:00", ["a--c"]),
        ("24:00", []),
    ]
    assert advice["held_out"] is None
    assert "untested" in advice["warnings"][0]
    assert "For 18 h of the day" in advice["warnings"][1]


def test_a_gap_is_reported_and_does_not_shift_the_clock():
    levels = [*LEVELS, {"level": NIGHT, "time": "1970-01-04T00:00"}, *LEVELS[1:]]
    advice = advise(small_lab(levels), "out")
    assert "The history has gaps of 2 days in all." in advice["warnings"]
    assert (advice["windows"][0]["end"], advice["held_out"]["intervals"]) == ("08:00", 12)


@pytest.mark.parametrize(
    ("options", "keys", "asleep"),
    [
        ({"windows": 1}, {}, [0]),
        ({"margin": "1000%"}, {}, [0]),
        ({}, {"strategy": {"name": "guarded", "max_changes": 1}}, [0]),
        ({"survive": "none", "windows": 1, "margin": 0}, {}, [2]),
        (
            {},
            {"strategy": {"name": "guarded", "shared_risks": {"duct": [["a", "b"], ["a", "d"]]}}},
            [0],
        ),
    ],
)
def test_options_and_limits_change_what_sleeps(options, keys, asleep):
    advice = advise(small_lab(**keys), "out", **options)
    assert [len(window["links_asleep"]) for window in advice["windows"]] == asleep
    assert any("cut off" in text for text in advice["warnings"]) == ("survive" in options)


def test_a_small_saving_says_why():
    advice = advise(small_lab(power={"name": "big", "node_w": 5000, "port_idle_w": 5}), "out")
    share = 100 * 50 / (4 * 5000 + 50)
    assert f"shutting every port would save {share:.3g}%" in advice["small_saving"][0]
    assert "At most 1 of the 5 links" in advice["small_saving"][-1]
    assert "The saving is small" in Path("out/report.html").read_text()
    assert advice["year"]["saved_money"] is advice["year"]["saved_co2_kg"] is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"price": "0,25"}, "--price: give one number with a decimal point"),
        ({"price": "25:00=1"}, "--price: '25:00' is not a time"),
        ({"price": "07:00=1,7:00=2"}, "each time once"),
        ({"grid_intensity": math.nan}, "--grid-intensity"),
        ({"held_out": "100%"}, "--held-out"),
        ({"prize": 1}, "price"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(InputError, match=message):
        advise(small_lab(), "out", **options)
    assert not Path("out").exists()


def test_a_lab_that_cannot_be_advised_is_refused():
    with pytest.raises(InputError, match="routers alone"):
        advise(lab_from(topology={"links": [["a", "b"]]}, strategy="senator"), "out")
    with pytest.raises(InputError, match="no traffic to plan from"):
        advise(small_lab([0] * 24 + [DAY] * 12), "out")
    assert not Path("out").exists()


def test_the_command_plans_for_routers_whatever_the_labs_strategy():
    small_lab(strategy="ospf")
    done = wattlab("advise", "lab.yml", "--price", "0.5", "--out", "out", "--json")
    advice = json.loads(done.stdout)
    assert advice == json.loads(Path("out/advice.json").read_text())
    assert advice["year"]["saved_money"] == pytest.approx(20 * 8 * 0.365 * 0.5, rel=0.01)
    assert "Planning the day" in done.stderr


def test_the_real_week_of_abilene_saves_power_and_overloads_nothing():
    table, week = sample("operators/abilene-links.txt"), sample("operators/abilene-week.txt")
    traffic = {"profile": str(week), "interval": "5min", "unit": "100B/5min"}
    lab_from(topology=str(table), traffic=traffic, power="cisco-ncs-5504")
    advice = advise("lab.yml", "out")
    arcs = [line.split() for line in table.read_text().splitlines()[2:]]
    oracle = Oracle(
        {"between": [a, b], "cost": [int(cost)] * 2, "capacity": 1e3 * float(kbps), "members": 1}
        for _, a, b, cost, kbps in arcs
        if int(a) < int(b)
    )
    peaks = {}
    for step, line in enumerate(week.read_text().splitlines()[1440:]):
        by_pair = peaks.setdefault(window_at(advice, step * 5 % 1440)["start"], {})
        for index, value in enumerate(line.split()):
            pair = str(index // 12), str(index % 12)
            by_pair[pair] = max(by_pair.get(pair, 0), float(value) * 8 / 3)
    highest = max(
        max(oracle.utilisations(w, peaks[w["start"]]).values()) for w in advice["windows"]
    )
    test = advice["held_out"]
    assert test["max_utilisation_after_failure"] <= highest < 1
    assert (test["intervals"], test["overloads"], test["overloads_after_failure"]) == (576, 0, 0)
    assert advice["year"]["saved_kwh"] > 0


@pytest.mark.parametrize("capacity", ["10G", "3G"])
def test_a_network_that_overloads_while_all_awake_is_not_said_to_survive(capacity):
    links = [{"between": [a, b], "capacity": capacity, "cost": cost} for a, b, cost in LINKS]
    advice = advise(small_lab(links=links), "out", margin=0)
    is_overloaded = capacity == "3G"
    assert dict(summary_rows(advice))["Survives"].startswith("not without") == is_overloaded
    assert any("so nothing sleeps then" in text for text in advice["warnings"]) == is_overloaded


@pytest.mark.parametrize(("share", "low"), [(0, 12), (0.1, 12), (0.5, 0)])
def test_held_out_days_with_hardly_any_traffic_do_not_pass_in_silence(share, low):
    advice = advise(small_lab(LEVELS * 2 + [share * level for level in LEVELS]), "out")
    assert advice["held_out"]["low_intervals"] == low
    assert any("proves nothing" in text for text in advice["warnings"]) == bool(low)
    assert ("hardly tested" in Path("out/report.html").read_text()) == bool(low)


def test_a_lab_that_was_loaded_for_another_strategy_is_warned_of_what_matters():
    warnings = " ".join(advise(small_lab(strategy="senator"), "out")["warnings"])
    assert "no node to act on" not in warnings
    assert "loaded for `senator` without ECMP" in warnings
