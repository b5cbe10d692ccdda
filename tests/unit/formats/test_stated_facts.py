"""What a file states in its headers, titles and names is followed, or named in a warning."""

import io
from pathlib import Path
from zoneinfo import ZoneInfo

import openpyxl
import pytest

from orchestrator import load_lab
from orchestrator.errors import InputError
from orchestrator.formats import ReadOptions, parse_source, read_series
from orchestrator.formats.series.file_order import order_files

MATRIX = ",A,B,C\nA,0,1,2\nB,3,0,4\nC,5,6,0\n"
CLAB = "topology:\n  nodes: {A: {}, B: {}}\n  links:\n  - endpoints: ['A:e1', 'B:e1']\n"


def read(content, nodes=(), **options):
    content = content if isinstance(content, bytes) else content.encode()
    return parse_source(content, "t", nodes=nodes, options=ReadOptions(**options))


def series(heading, times, **options):
    rows = "".join(f"{time},{rate},2\n" for rate, time in enumerate(times, start=1))
    Path("s.csv").write_text(f"{heading},A->B,B->A\n{rows}")
    return read_series(Path("s.csv"), options=ReadOptions(**options))


def iso_times(found):
    return [time.isoformat(" ", "minutes") for time in found.times]


def lab(text, keys):
    Path("m.csv").write_text(text)
    Path("lab.yml").write_text(f"topology: {{links: [[A, B], [B, C]]}}\ntraffic: {{{keys}}}\n")
    return load_lab("lab.yml")


def saved(book):
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


@pytest.mark.parametrize(
    "text",
    [
        *(f"{mark} source target weight\n1 2 7\n2 3 9\n" for mark in ("#", "%", "//", "##")),
        "#\tsource\ttarget\tweight\n1\t2\t7\n2\t3\t9\n",
        "% source,target,weight\n1,2,7\n2,3,9\n",
        "# source target weight\n10 1 2 7\n11 2 3 9\n",
        "source,target,weight\n1,2.0,7\n2,3.0,9\n",
        "src,dst,interface_cost\n1,2,7\n2,3,9\n",
        "src,src_if,dst,dst_if,cost\n1,5,2,6,7\n2,7,3,8,9\n",
    ],
)
def test_columns_and_nodes_stay_in_place(text):
    source = read(text)
    assert [(k.a, k.b, k.weight) for k in source.links] == [("1", "2", 7), ("2", "3", 9)]
    assert not source.doubts


@pytest.mark.parametrize(
    ("text", "capacity_bps", "delay_s"),
    [
        ("src,dst,Interface Speed (Mbps)\nA,B,100\n", 1e8, 0),
        ("src,dst,ifSpeed\nA,B,64000\n", 64e3, 0),
        ("src,dst,ifSpeed,ifHighSpeed\nA,B,4294967295,40000\n", 4e10, 0),
        ("src,dst,capacity,delay (usec)\nA,B,40GE,300\n", 4e10, 3e-4),
        ("src,dst,delay,unit\nA,B,10,us\nB,C,4,ms\n", 1e10, 1e-5),
        ("src,dst,bw,capacity_unit,delay,delay_unit\nA,B,4,Gbps,300,us\n", 4e9, 3e-4),
        ("A B {'delay': 300, 'delay_unit': 'us'}\n", 1e10, 3e-4),
        ("# units: Gbps, microseconds\nsrc,dst,capacity,delay\nA,B,4,500\n", 4e9, 5e-4),
        ("# Backbone (US)\nsrc,dst,delay\nA,B,5\n", 1e10, 5e-3),
        ("# polled in seconds\nsrc,dst,delay\nA,B,5\n", 1e10, 5e-3),
        ("src,dst,capacity\nA,B,4\n\nAll capacities in Gbit/s\n", 4e9, 0),
        ("src dst delay\nA B 4\n# delays in nanoseconds\n", 1e10, 4e-9),
        (CLAB + "    vars: {bandwidth: 100G, delay: 2ms}\n", 1e11, 2e-3),
    ],
)
def test_units_of_links(text, capacity_bps, delay_s):
    link = read(text).links[0]
    assert (link.capacity_bps, link.delay_s) == pytest.approx((capacity_bps, delay_s))


@pytest.mark.parametrize(
    ("title", "unit_bps", "is_doubted"),
    [
        ("values in thousands of Mbit/s", 1e9, False),
        ("Traffic in kbit/s (millions)", 1e9, False),
        ("Traffic in Mbit/s x 1000", 1e9, True),
        ("Traffic (bytes per second)", 8, False),
        ("Traffic in gigabits per second", 1e9, False),
        ("Traffic in GB per day", 8e9 / 86400, False),
        ("Traffic in Gbit per hour", 1e9 / 3600, False),
        ("Traffic in bytes/5 min", 8 / 300, False),
        ("Traffic of plan B", 1e6, False),
        ("Traffic in packets/s", 1e6, True),
        ("Traffic in GB", 1e6, True),
        ("Traffic in Gbit per month", 1e6, True),
    ],
)
def test_units_in_titles(title, unit_bps, is_doubted):
    source = read(f"{title}\n{MATRIX}")
    assert source.unit_bps == pytest.approx(unit_bps)
    assert ["`traffic.unit`" in doubt for doubt in source.doubts] == [True] * is_doubted


@pytest.mark.parametrize(
    ("text", "a_to_b", "doubts"),
    [
        ("destination\\source" + MATRIX, 3, 0),
        ("to \\ from (Mbps)" + MATRIX, 3, 0),
        ("dst" + MATRIX, 3, 1),
        ("from\\to" + MATRIX, 1, 0),
        ("dst" + MATRIX.replace("\n", "\nsrc,,,\n", 1), 1, 0),
    ],
)
def test_the_corner_says_what_the_rows_are(text, a_to_b, doubts):
    source = read(text)
    assert (source.demands["A", "B"], len(source.doubts)) == (a_to_b, doubts)


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("src,dst,ifMtu\nA,B,9000\n", "not used: 'ifMtu'"),
        ("src,dst\nA,B\nC,D\n", "disconnected"),
        ("src,dst\n2,2.0\n2.0,2.1\n", "the same number"),
        ("# source target\n1 2 5\n2 3 5\n", "`topology.columns`"),
        (CLAB + "    mtu: 9000\n    vars: {cost: [1, 2]}\n", "'cost', 'mtu'"),
    ],
)
def test_warnings(text, doubt):
    assert doubt in " ".join(read(text).doubts)


@pytest.mark.parametrize(
    "text",
    ["src,dst,status\nA,B,up\nB,A,Down\n", "A B {}\nA B {'oper_state': 'down'}\n"],
)
def test_a_link_that_is_down_is_dropped(text):
    source = read(text, directed=False)
    assert len(source.links) == 1
    assert "down were dropped" in source.doubts[0]


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (["10:00-10:15", "10:15-10:30"], ["10:00+00:00", "10:15+00:00"]),
        (["00:00-01:00", "01:00-02:00"], ["00:00+00:00", "01:00+00:00"]),
        (["22:00 - 23:00 CET", "23:00 - 00:00 CET"], ["22:00+01:00", "23:00+01:00"]),
        (["03:00-05:00", "04:00-05:00"], ["03:00-05:00", "04:00-05:00"]),
        (["01:00-04:00", "01:00-05:00"], ["01:00-04:00", "01:00-05:00"]),
    ],
)
def test_ranges_and_offsets(times, expected):
    found = series("time", [f"2024-03-04 {time}" for time in times])
    assert iso_times(found) == [f"2024-03-04 {time}" for time in expected]
    assert not found.doubts


@pytest.mark.parametrize(
    ("heading", "offset"),
    [
        ("time (+02:00)", "+02:00"),
        ("time (UTC+05:30)", "+05:30"),
        ("time GMT-5", "-05:00"),
        ("time [America/New_York]", "-05:00"),
        ("time (YYYY-MM-DD hh:mm)", "+00:00"),
        *((f"time ({zone})", None) for zone in ("IST", "Pacific Time", "Mars/Olympus", "UTC+5.5")),
    ],
)
def test_a_zone_in_the_header(heading, offset):
    found = series(heading, ["2024-03-04 10:00", "2024-03-04 11:00"])
    assert iso_times(found)[0] == f"2024-03-04 10:00{offset or '+00:00'}"
    assert ["`traffic.timezone`" in doubt for doubt in found.doubts] == [True] * (not offset)


def test_a_region_in_the_header_unfolds_the_repeated_hour():
    found = series("time (Europe/Zurich)", ["2024-10-27 02:00"] * 2)
    assert iso_times(found) == ["2024-10-27 02:00+02:00", "2024-10-27 02:00+01:00"]


def test_the_lab_settles_an_ambiguous_zone():
    times = ["2024-03-04 10:00 IST", "2024-03-04 11:00 IST"]
    with pytest.raises(InputError, match=r"line 2: .*`traffic.timezone`"):
        series("time", times)
    found = series("time", times, timezone=ZoneInfo("Asia/Kolkata"))
    assert iso_times(found)[0] == "2024-03-04 10:00+05:30"


@pytest.mark.parametrize(
    ("heading", "times", "order", "last", "doubts"),
    [
        ("time", ["24-03-04 23:00", "24-03-05 00:00"], None, "2024-03-05 00:00", 0),
        ("time", ["24-03-04 23:00", "25-03-04 00:00"], None, "2004-03-25 00:00", 0),
        ("time", ["24/03/04 10:00", "24/03/04 11:00"], None, "2004-03-24 11:00", 1),
        ("time", ["24/03/04 10:00", "24/03/04 11:00"], "year-first", "2024-03-04 11:00", 0),
        ("date,hour,minute", ["2024-03-04,10,0", "2024-03-04,10,5"], None, "2024-03-04 10:05", 0),
    ],
)
def test_parts_of_a_date(heading, times, order, last, doubts):
    found = series(heading, times, date_order=order)
    assert (iso_times(found)[-1], len(found.doubts)) == (f"{last}+00:00", doubts)


@pytest.mark.parametrize("time", ["2024-0#", "# days 23:00:00", "Mon Mar  4 1#:00:00 CET 2024"])
def test_an_unknown_spelling_of_times_is_named(time):
    with pytest.raises(InputError, match=r"line 2: .* is not a time that Wattlab reads"):
        series("time", [time.replace("#", digit) for digit in "12"])


@pytest.mark.parametrize(
    ("names", "date_order", "is_doubted"),
    [
        ("tm_31-01-2024 tm_01-02-2024 tm_02-02-2024", None, False),
        ("12.31.2023.csv 01.01.2024.csv", None, False),
        ("02-01-2024 01-02-2024", None, True),
        ("01-02-2024 02-01-2024", "month-first", False),
        ("31Dec2023 2Jan2024 1Feb2024", None, False),
        ("2024-03-04-2000 2024-03-05-1900", None, False),
        ("t0.25.csv t0.5.csv t1.0.csv", None, True),
        ("d1.9.csv d1.10.csv d1.11.csv", None, False),
    ],
)
def test_files_are_ordered_by_their_names(names, date_order, is_doubted):
    ordered, doubt = order_files(names.split()[::-1], date_order)
    assert (ordered, bool(doubt)) == (names.split(), is_doubted)


def test_a_folder_follows_that_order():
    Path("days").mkdir()
    for rate, name in enumerate(["t0.25.csv", "t0.5.csv"], start=1):
        Path("days", name).write_text(f"src,dst,demand\nA,B,{rate}\n")
    found = read_series(Path("days"))
    assert [matrix.demands["A", "B"] for matrix in found.matrices] == [1, 2]
    assert "decimals" in found.doubts[0]


@pytest.mark.parametrize(
    ("number_format", "value"),
    [('0 "Gbps"', 40), (r"0\ \G\b\p\s", 40), ('#,##0.0,,," Gbit/s"', 4e10), ('0,"K"', 40_000)],
)
def test_a_unit_in_a_number_format(number_format, value):
    book = openpyxl.Workbook()
    book.active.append(["src", "dst", "capacity"])
    book.active.append(["A", "B", value])
    book.active["C2"].number_format = number_format
    assert read(saved(book)).links[0].capacity_bps == 4e10


def test_merged_labels_count_in_each_row():
    book = openpyxl.Workbook()
    for row in ["src", "dst", "demand"], ["A", "B", 1], [None, "C", 2], ["B", "A", 3]:
        book.active.append(row)
    book.active.merge_cells("A2:A3")
    assert read(saved(book)).demands == {("A", "B"): 1, ("A", "C"): 2, ("B", "A"): 3}


def test_an_adjacency_list_is_refused_by_name():
    with pytest.raises(InputError, match="NetworkX adjacency list"):
        read("#a.py\n# GMT Mon Mar  4 10:00:00 2024\n# \n0 1 2\n1 2\n2\n")


@pytest.mark.parametrize(
    ("name", "key"),
    [("bytes", "columns"), ("avg_mbps", "columns"), ("kB/s", "columns"), ("volume (GB)", "unit")],
)
def test_an_unread_column_of_demands_names_the_key(name, key):
    with pytest.raises(InputError, match=f"`traffic.{key}`"):
        lab(f"src,dst,{name}\nA,B,10\n", "matrix: m.csv")


@pytest.mark.parametrize(
    ("text", "key"),
    [
        ("src,dst,volume (GB)\nA,B,3\n", "matrix"),
        ("time,src,dst,volume (GB)\n10:00,A,B,3\n10:05,A,B,3\n", "profile"),
    ],
)
def test_the_lab_turns_a_volume_into_a_rate(text, key):
    schedule = lab(text, f"{key}: m.csv, unit: 1GB/5min").schedule
    assert schedule.steps[0].matrix[0].rate_bps == pytest.approx(80e6)


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        (MATRIX, "matrix: m.csv, node_order: [C, B, A]", ["`traffic.node_order` is not applied"]),
        ("0 1 2\n3 0 4\n5 6 0\n", "matrix: m.csv, node_order: [C, B, A]", []),
        ("0 1 2 3 0 4 5 6 0\n" * 2, "profile: m.csv, node_order: [C, B, A]", []),
        ("src,dst,kB/s\nA,B,1\n", "matrix: m.csv, columns: {demand: kB/s}", ["`traffic.unit`"]),
    ],
)
def test_warnings_about_lab_keys(text, keys, expected):
    warnings = [str(warning) for warning in lab(text, keys).warnings]
    assert len(warnings) == len(expected)
    assert all(part in warning for part, warning in zip(expected, warnings, strict=True))
