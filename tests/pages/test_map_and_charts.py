"""What the scripts of the report do with its map and its charts, and what is left without them."""

import json
import shutil
from collections import Counter
from itertools import combinations, pairwise
from pathlib import Path

import pytest

from orchestrator.report import read_stored_result, report_html
from orchestrator.report.chart_axes import time_axis
from orchestrator.report.comparison import ComparedRun, Comparison
from tests.support import rows
from tests.watching import visit

BOXES = "all => all.map(one => one.getBoundingClientRect().toJSON())"


def choose(page, source, target):
    page.select_option("#path-from", label=source)
    page.select_option("#path-to", label=target)


def listed_paths(page):
    shown = page.locator("#paths [data-share]").evaluate_all(
        "all => all.map(row => [row.lastChild.textContent, Number(row.dataset.share)])"
    )
    return {tuple(text.split(" → ")): share for text, share in shown}


def overlap(one, other):
    axes = ("left", "right"), ("top", "bottom")
    return all(one[low] + 1 < other[high] and other[low] + 1 < one[high] for low, high in axes)


def drag(page, selector, start, end):
    page.locator(selector).first.scroll_into_view_if_needed()
    box = page.locator(selector).first.bounding_box()
    y = box["y"] + box["height"] / 2
    page.mouse.move(box["x"] + start * box["width"], y)
    page.mouse.down()
    page.mouse.move(box["x"] + end * box["width"], y)
    page.mouse.up()


def test_the_paths_of_routers_are_where_the_traffic_went(browser, simulated):
    table = rows(simulated("grid") / "links.csv")
    with visit(browser, simulated("grid") / "report.html") as page:
        choose(page, "A", "F")
        for frame, path_count in ((1, 3), (5, 2)):
            page.fill("#time", str(frame))
            shown, carried = Counter(), Counter()
            for path, share in listed_paths(page).items():
                shown.update(dict.fromkeys(pairwise(path), share))
            for row in table:
                if float(row["time_s"]) == frame / 2:
                    carried[row["from"], row["to"]] += float(row["load_bps"]) / 6e9
            assert len(listed_paths(page)) == path_count
            assert shown == pytest.approx(+carried, abs=1e-3)
        assert "OSPF's shortest paths" in page.text_content("#paths")
        rates = page.locator(".rate.on-path:not(.crowded)").all_text_contents()
        assert set(rates) == {"2G", "4G", "6G"}


def test_the_paths_of_switches_come_from_the_plan_of_that_time(browser, simulated):
    folder = simulated("hybrid")
    plans = [e for e in read_stored_result(folder).log_entries if e["kind"] == "plan"]
    seen = set()
    with visit(browser, folder / "report.html") as page:
        choose(page, "A", "C")
        for frame in (1, 7):
            page.fill("#time", str(frame))
            name = [entry["plan"] for entry in plans if entry["time_s"] < frame / 2][-1]
            routes = json.loads((folder / name).read_text())["routes"]
            (arcs,) = [r["arcs"] for r in routes if (r["from"], r["to"]) == ("A", "C")]
            assert listed_paths(page) == {("A", *(arc[-1] for arc in arcs)): 1}
            assert "From the plan in force" in page.text_content("#paths")
            seen.add(tuple(arcs))
    assert len(seen) == 2


def test_the_map_zooms_and_pans_and_no_state_needs_colour(browser, simulated):
    with visit(browser, simulated("hybrid") / "report.html") as page:
        node = page.locator("[data-node=A] .shape")
        fitted = node.bounding_box()
        for _ in range(3):
            page.click("[data-zoom=in]")
        zoomed = node.bounding_box()
        assert zoomed["x"] != fitted["x"]
        assert zoomed["width"] < 1.3 * fitted["width"], "symbols keep their size"
        drag(page, ".map", 0.5, 0.6)
        map_width = page.locator(".map").bounding_box()["width"]
        assert node.bounding_box()["x"] == pytest.approx(zoomed["x"] + 0.1 * map_width, abs=1)
        assert page.is_hidden("#inspector"), "a drag is no click"
        page.click("[data-zoom=fit]")
        assert node.bounding_box()["x"] == pytest.approx(fitted["x"])
        labels = page.locator(".map :is(.name, .rate):not(.crowded) text").evaluate_all(BOXES)
        assert len(labels) > 5
        assert not any(overlap(*pair) for pair in combinations(labels, 2))

        patterns = page.locator(".arcs .arc").first.evaluate(
            """(arc, styles) => styles.map(style => {
                arc.setAttribute("class", `arc ${style}`);
                return [...arc.children].map(part => getComputedStyle(part).strokeDasharray).join();
            })""",
            ["load5", "overloaded", "draining", "waking", "asleep", "failed"],
        )
        assert len(set(patterns)) == 6


def test_charts_share_a_cursor_and_a_zoom(browser, simulated):
    folder = simulated("hybrid")
    (watts,) = [float(row["watts"]) for row in rows(folder / "power.csv") if row["time_s"] == "3"]
    with visit(browser, folder / "report.html") as page:
        drag(page, ".plot", 0.325, 0.325)
        assert page.text_content("#moment").startswith("3.0 s")
        readouts = page.locator(".readout").all_text_contents()
        assert len(readouts) == 5, "the four charts of the whole run, and that of the failure"
        assert f"senator{watts:,.0f} Wfailure of link A--C" in readouts[0]

        drag(page, ".plot", 0.19, 0.41)
        for number in range(4):
            plot = page.locator(".plot").nth(number)
            ticks = plot.locator(".ticks text").all_text_contents()
            assert (ticks[0], ticks[-1]) == ("2 s", "4 s")
            (band,) = plot.locator(".event").first.evaluate_all(BOXES)
            assert band["width"] / plot.bounding_box()["width"] == pytest.approx(2 / 2.2, abs=0.02)
        page.click("#unzoom")
        assert page.text_content(".ticks text") == "0 s"


def test_a_real_day_has_clock_time_with_scripts_and_without(browser, simulated):
    folder = shutil.copytree(simulated("hybrid"), Path("day"))
    evening_s = 1115316000  # 5 May 2005, 18:00
    stretches = [[0, 5, evening_s, 8640], [5, 10, evening_s + 3 * 86400, 8640]]
    setting = json.loads((folder / "setting.json").read_text())
    setting["clock"] = {"stretches": stretches, "is_dated": True}
    (folder / "setting.json").write_text(json.dumps(setting))
    stored = read_stored_result(folder)
    (folder / "report.html").write_text(report_html(stored))
    axis = time_axis(0, 10, stored.description.clock)
    expected = ["18:00", "6 May", "18:00", "9 May", "06:00"]
    assert list(map(axis.format_tick, axis.ticks)) == expected

    with visit(browser, folder / "report.html") as page:
        page.set_viewport_size({"width": 400, "height": 800})
        page.reload()
        assert page.locator(".ticks").first.locator("text").all_text_contents() == expected
        page.fill("#time", "12")
        assert page.text_content("#moment").startswith("8 May 20:24 · 6.0 s")

    with browser.new_context(java_script_enabled=False) as context:
        page = context.new_page()
        page.goto((folder / "report.html").absolute().as_uri())
        assert page.locator(".ticks").first.locator("text").all_text_contents() == expected
        assert page.locator(".arcs .asleep").count() == 6
        assert page.locator(".name:visible").count() == 5
        assert page.locator(".rate:visible").count()
        assert page.locator("button:visible, input:visible, select:visible").count() == 0


def test_in_a_comparison_each_label_leads_to_its_own_point(browser, simulated):
    names = ["hybrid", "hybrid", "hybrid", "grid"]
    runs = [ComparedRun(f"run {n}", read_stored_result(simulated(k))) for n, k in enumerate(names)]
    Path("compare.html").write_text(Comparison(runs).html(Path()))
    with visit(browser, Path("compare.html")) as page:
        plot = page.locator(".plot").first
        dots, labels = (plot.locator(name).evaluate_all(BOXES) for name in (".dot", ".label"))
        assert not any(overlap(*pair) for pair in combinations(labels, 2))
        assert len({dot["width"] for dot in dots[:3]}) == 3, "no dot hides another"
        for number, (dot, label) in enumerate(zip(dots, labels, strict=True)):
            leaders = plot.locator(f".hue{number} .whisker").evaluate_all(BOXES)
            assert min(abs(label["left"] - dot["right"]), abs(dot["left"] - label["right"])) < 12
            if leaders:
                assert overlap(leaders[0], dot)
                assert leaders[0]["top"] < label["bottom"]
                assert label["top"] < leaders[0]["bottom"]
            else:
                assert label["top"] < dot["top"] + dot["height"] / 2 < label["bottom"]
