"""Series in one file: tables in each layout, and NumPy arrays."""

import gzip
import io
import pickle
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from orchestrator.errors import InputError
from orchestrator.formats import ReadOptions, is_series, read_series, read_source, size_limits
from tests.support import wattlab_json
from tests.unit.generators import damaged

STEPS = "".join(f"0 {10 + t} {20 + t} {30 + t} 0 {40 + t} {50 + t} {60 + t} 0\n" for t in range(4))
START = datetime(2024, 3, 13, 23, tzinfo=UTC)


def write(content):
    Path("series").write_bytes(content if isinstance(content, bytes) else content.encode())
    return Path("series")


def read(content, nodes=(), **options):
    return read_series(write(content), nodes=nodes, options=ReadOptions(**options))


def demands(series):
    return [matrix.demands for matrix in series.matrices]


def totals(series):
    return [sum(matrix.demands.values()) for matrix in series.matrices]


def npy(array, **options):
    file = io.BytesIO()
    np.save(file, array, **options)
    return file.getvalue()


def long_table(times, heading="time"):
    rows = "".join(f"{time};A;B;{rate}\n" for rate, time in enumerate(times, start=1))
    return f"{heading};source;target;demand\n{rows}"


def iso_times(series):
    return [time.isoformat() for time in series.times]


def test_a_matrix_to_a_row():
    shown = wattlab_json("inspect", write(STEPS))
    assert (shown["matrices"], shown["nodes"], shown["interval_s"]) == (4, 3, None)
    assert shown["totals_bps"] == [210e6, 216e6, 222e6, 228e6]


def test_one_row_is_one_matrix():
    matrix = read_source(str(write(STEPS.split("\n")[0])), nodes="ABC")
    assert (matrix.demands["A", "C"], matrix.demands["C", "A"]) == (20, 50)


def test_a_series_is_refused_where_one_matrix_is_wanted():
    with pytest.raises(InputError, match=r"series of 4 matrices.*traffic\.profile"):
        read_source(str(write(STEPS)))


def test_hours_are_not_summed():
    rows = "0,A,B,1000\n0,B,C,500\n1,A,B,2000\n1,B,C,700\n2,A,B,3000\n2,B,C,900\n"
    path = write(f"hour,source,target,demand\n{rows}")
    assert is_series(path)
    assert (totals(read_series(path)), read_series(path).interval_s) == ([1500, 2700, 3900], 3600)


def test_inspect_gives_the_start_and_the_interval():
    text = "time,source,target,demand\n2024-03-04T10:00,A,B,1\n2024-03-04T11:00,A,B,2\n"
    shown = wattlab_json("inspect", write(text))
    assert (shown["start"], shown["interval_s"]) == ("2024-03-04T10:00:00+00:00", 3600)
    assert (shown["last"], shown["totals_bps"]) == ("2024-03-04 11:00", [1e6, 2e6])


@pytest.mark.parametrize(
    "text",
    [
        "time,source,target,demand\n2024-03-04,A,B,1\n2024-03-04,B,A,2\n",
        "source,target,capacity,date\nA,B,10,2020-01-01\nB,C,10,2021-01-01\n",
        "source,target,weight,cost2\nA,B,1,2\nB,C,1,2\n",
        "".join(f"{a} {a + 1} 10 5\n" for a in range(9)),
        "0 1 2 3 4 5 6 7 8\n" * 9,
        ",".join(map(str, range(12))) + "\n" + "5,7,5,7,5,7,5,7,5,7,5,7\n" * 12,
        ",r-1,r-2,r-3\nr-1,0,1,2\nr-2,3,0,4\nr-3,5,6,0\n",
        "source,target,port1,port2\nA,B,1,2\nB,C,1,2\n",
        ",R1,R2,R3,R4,R5,R6,R7,R8,R9\nR1,0,1,1,1,1,1,1,1,1\nR2,1,0,1,1,1,1,1,1,1\n",
        "TM,1,2,3,4,5,6,7,8,9\n" + "".join(f"{row}{',5' * 9}\n" for row in range(1, 10)),
        "Traffic from 2 to 3 in time 4\nis low\n",
        "index,source,target,demand\n0,A,B,1\n1,A,B,2\n",
        "slot,source,target,demand\n0,A,B,1\n1,B,A,2\n",
        "core-1,core-2\ncore-2,edge-1\n",
        "r-1 r-2 10\nr-2 r-3 10\n",
    ],
)
def test_links_and_single_matrices_are_no_series(text):
    assert not is_series(write(text))


@st.composite
def rate_arrays(draw):
    """Node names, and a rate for each time, source and target."""
    names = draw(st.sampled_from([["A", "B", "C"], ["r-1", "r-2", "Zürich", "x y"], [*"01234"]]))
    shape = (draw(st.integers(2, 17)), len(names), len(names))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    rates = rng.integers(1, 40_000, shape) / 4 * (rng.random(shape) > 0.2)
    return names, rates * (1 - np.eye(len(names)))


def table_rows(layout, names, rates, rng):
    """Lay the rates out as rows of cells, in plain Python."""
    count = len(names)
    pairs = [(a, b) for a in range(count) for b in range(count)]
    if "no diagonal" in layout:
        pairs = [(a, b) for a, b in pairs if a != b]
    times = [f"{START + timedelta(minutes=15 * t):%Y-%m-%d %H:%M}" for t in range(len(rates))]
    wide = [[matrix[a][b] for a, b in pairs] for matrix in rates.tolist()]
    tall = [list(column) for column in zip(*wide, strict=True)]
    ends = [[names[a], names[b]] for a, b in pairs]
    timed = [[time, *row] for time, row in zip(times, wide, strict=True)]
    long = [
        [row[0], *pair, rate] for row in timed for pair, rate in zip(ends, row[1:], strict=True)
    ]
    by_pair = list(zip(ends, tall, strict=True))
    shuffled = [long[index] for index in rng.permutation(len(long))]
    return {
        "bare rows": wide,
        "bare rows, no diagonal": wide,
        "bare pairs": tall,
        "bare squares": [row for matrix in rates.tolist() for row in matrix],
        "numbered rows": [[number, *row] for number, row in enumerate(wide)],
        "timed rows": timed,
        "timed rows, numbered columns": [
            ["time", *(f"V{i + 1}" for i in range(len(pairs)))],
            *timed,
        ],
        "timed rows, named columns": [["time", *(f"{a}->{b}" for a, b in ends)], *timed[::-1]],
        "timed rows, hyphens": [["", *(f"{a}-{b}" for a, b in ends)], *timed],
        "timed pairs": [["src", "dst", *times], *([*pair, *row] for pair, row in by_pair)],
        "timed labels": [["pair", *times], *([f"{a}>{b}", *row] for (a, b), row in by_pair)],
        "named pairs": [[*pair, *row] for pair, row in by_pair],
        "timed long": [["time", "from", "to", "rate"], *shuffled],
        "timed long, no header": long,
    }[layout]


@pytest.mark.parametrize(
    "layout",
    [
        *("bare rows", "bare rows, no diagonal", "bare pairs", "bare squares", "numbered rows"),
        *("timed rows", "timed rows, numbered columns", "timed rows, named columns"),
        *("timed rows, hyphens", "timed pairs", "timed labels", "named pairs"),
        *("timed long", "timed long, no header"),
    ],
)
@settings(max_examples=10)
@given(rate_arrays(), st.sampled_from([",.", ";,", "\t.", "|.", "\t,"]))
def test_a_table_reads_back(layout, drawn, marks):
    names, rates = drawn
    if layout == "named pairs":
        names = [name if name.isalpha() else f"r{name}" for name in names]
    delimiter, decimal_mark = marks
    lines = (
        delimiter.join(str(cell).replace(".", decimal_mark) for cell in row) + "\n"
        for row in table_rows(layout, names, rates, np.random.default_rng(1))
    )
    # With as many times as pairs, the shape alone cannot tell.
    fits_both = len(rates) in (len(names) ** 2, len(names) ** 2 - len(names))
    axis = ("last" if layout == "bare pairs" else "first") if fits_both else None
    series = read("".join(lines), names, time_axis=axis)
    assert demands(series) == expected_demands(names, rates)
    if layout.startswith("timed"):
        assert series.times == [START + timedelta(minutes=15 * t) for t in range(len(rates))]


def expected_demands(names, rates):
    return [
        {(names[a], names[b]): rate for (a, b), rate in np.ndenumerate(matrix) if rate}
        for matrix in rates
    ]


@pytest.mark.parametrize(
    "arrange",
    [
        lambda rates: rates,
        lambda rates: np.asfortranarray(rates.astype(">f4")),
        lambda rates: rates[..., np.newaxis],
        lambda rates: np.moveaxis(rates, 0, -1),
        lambda rates: rates.reshape(len(rates), -1),
        lambda rates: rates.reshape(len(rates), -1).T,
    ],
)
@settings(max_examples=15)
@given(rate_arrays())
def test_an_array_reads_back(arrange, drawn):
    names, rates = drawn
    assert demands(read(npy(arrange(rates)), names)) == expected_demands(names, rates)


def test_a_shape_that_fits_both_ways_needs_the_key():
    content = npy(np.arange(1, 28).reshape(3, 3, 3))
    with pytest.raises(InputError, match=r"traffic\.time_axis"):
        read(content, "ABC")
    assert [m["A", "B"] for m in demands(read(content, "ABC", time_axis="first"))] == [2, 11, 20]
    assert [m["A", "B"] for m in demands(read(content, "ABC", time_axis="last"))] == [4, 5, 6]


def test_only_the_measured_one_of_abilenes_five_values_is_read():
    series = read((" ".join(["2", "9", "9", "9", "9"] * 144) + "\n") * 2)
    assert totals(series) == [2 * 132] * 2


def test_a_square_array_is_one_matrix():
    matrix = read_source(str(write(npy([[0, 1], [2, 0]]))), nodes="AB")
    assert matrix.demands == {("A", "B"): 1, ("B", "A"): 2}


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


@pytest.mark.parametrize("content", [npy(np.array([Trap()] * 9)), pickle.dumps(Trap())])
def test_pickles_are_never_loaded(content):
    with pytest.raises(InputError):
        read(content)
    assert not Path("unpickled").exists()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (npy(np.array([None] * 9)), "pickled Python objects"),
        (npy(np.array(["a"] * 9)), "holds text"),
        (npy(np.ones((2, 3, 3)))[:-8], "8 bytes of the array are missing"),
        (npy(np.ones((2, 3, 3))) * 2, "more data follows"),
        (npy(np.ones((2, 2, 3, 3))), r"shape \(2, 2, 3, 3\)"),
        (npy(np.ones((0, 3, 3))), r"shape \(0, 3, 3\)"),
        (npy(np.ones((2, 4, 4))), "not matrices for the network's 3 nodes"),
        (npy(np.moveaxis(-np.eye(18)[7].reshape(2, 3, 3), 0, 2)), r"index \[2, 1, 0\].*not -1"),
        (npy(np.ones((2, 3, 3))).replace(b"(2, 3, 3), }    ", b"(9999999,3,3), }"), "8,000,000"),
        (STEPS + "0 1 2\n", "line 5: this row has 3 cells"),
        (STEPS.replace("41", "4l"), "line 2: .*'l'"),
        (STEPS.replace("42", "-42"), "line 3: .*not -42"),
        (STEPS.replace("10", "#N/A", 1), "line 1: .*not '#N/A'"),
        (STEPS.replace("42", "inf"), "line 3: .*not inf"),
        ("time,A->B,A->B\n0,1,2\n", "two columns"),
        ("time,A->B (MB/s),B->A (bytes/s)\n0,1,2\n", "line 1: .*not a unit of bits"),
        ("time,A-B-C,B-A\n0,1,2\n", "'A-B-C' does not name one pair"),
        ("time;A->B\n0;1.250\n1;2.500\n", "1.250 may be 1250"),
        ("time,from,to,rate\n0,A,B,1\n1,A,,2\n", "line 3: a source or a target is missing"),
        ("from,to,rate\nA,B,1\n", r"one matrix.*traffic\.matrix"),
        (long_table(["2024-03-04", "soon"]), "line 3: 'soon' is not a time"),
        (long_table(["2024-03-04", "2024-02-30"]), "line 3: '2024-02-30' is not a date"),
        (long_table(["13/04/2024", "04/14/2024"]), "line 3: .*in the order of the others"),
        (long_table(["03/04/2024", "04/04/2024"]), r"03 April or 04 March.*traffic\.date_order"),
        (long_table(["2024-03-04 10:00Z", "2024-03-04 11:00"]), r"line 3.*traffic\.timezone"),
        (
            long_table(["2024-03-04 10:00 CST", "2024-03-04 11:00 CST"]),
            "line 2: .*`traffic.timezone`",
        ),
        (long_table([1, 2, 1]), r"line 4: A to B .* on line 2.*traffic\.repeats"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_the_cause(content, message):
    with pytest.raises(InputError, match=f"^series.*{message}"):
        read(content, "ABC")


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%dT%H:%M:%S.000Z", "%Y-%m-%d %H:%M:%S+0000", "%Y/%m/%d %H:%M UTC"),
        *("%Y-%m-%d-%H-%M", "%Y%m%d-%H%M", "%Y%m%d%H%M", "%d.%m.%Y %H:%M", "%d.%m.%y, %H:%M"),
        *("%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d-%b-%Y %H:%M", "%B %d, %Y %I:%M%p"),
        *("%a, %d %b %Y %H:%M:%S GMT", "unix", "unix ms", "spreadsheet"),
    ],
)
def test_dates_in_their_usual_spellings(spelling):
    times = [START + timedelta(minutes=30 * step) for step in range(28)]
    write_time = {
        "unix": lambda time: int(time.timestamp()),
        "unix ms": lambda time: int(time.timestamp()) * 1000,
        "spreadsheet": lambda time: f"{time.timestamp() / 86400 + 25569:.5f}",
    }.get(spelling, lambda time: time.strftime(spelling))
    assert read(long_table(map(write_time, times))).times == times


def test_midnight_shows_the_order_of_day_and_month():
    for texts in ["03/04/24 23:00", "04/04/24 00:00"], ["04/03/24 23:00", "04/04/24 00:00"]:
        assert iso_times(read(long_table(texts)))[0] == "2024-04-03T23:00:00+00:00"


def test_the_lab_can_state_the_order_of_day_and_month():
    text = long_table(["03/04/2024", "04/04/2024"])
    assert read(text, date_order="day-first").interval_s == 86_400
    assert read(text, date_order="month-first").interval_s == 31 * 86_400


def test_times_in_different_zones_are_sorted_as_instants():
    series = read(long_table(["2024-10-27 02:00+01:00", "2024-10-27 02:30 CEST"]))
    assert (totals(series), series.interval_s) == ([2, 1], 1800)


def test_a_zone_tells_the_two_hours_apart_when_the_clocks_go_back():
    text = long_table(f"2024-10-27 {hour}:00" for hour in ("01", "02", "02", "03"))
    series = read(text, timezone=ZoneInfo("Europe/Zurich"))
    assert [time[11:] for time in iso_times(series)] == [
        *("01:00:00+02:00", "02:00:00+02:00", "02:00:00+01:00", "03:00:00+01:00")
    ]
    assert (totals(series), series.gaps) == ([1, 2, 3, 4], [])


@pytest.mark.parametrize(
    ("text", "start"),
    [
        (long_table(["23:00", "00:00", "01:00"]), "1970-01-01T23"),
        (long_table([23, 0, 1], "Hour"), "1970-01-01T23"),
        (long_table([60, 120, 180], "time (min)"), "1970-01-01T01"),
        (long_table(["0;23", "1;0", "1;1"], "day;hour"), "1970-01-01T23"),
        (long_table([f"2024-03-04;{h}" for h in (8, 9, 10)], "date;hour"), "2024-03-04T08"),
        (long_table([f"{h}:00;2024-03-04" for h in (8, 9, 10)], "Time;Date"), "2024-03-04T08"),
        ("".join(f"2024-03-04 0{h}:00 A B {h}\n" for h in (1, 2, 3)), "2024-03-04T01"),
        ("# hour A>B\n5 1\n6 2\n7 3\n", "1970-01-01T05"),
    ],
)
def test_hours_in_other_forms(text, start):
    series = read(text)
    assert (totals(series), series.interval_s) == ([1, 2, 3], 3600)
    assert iso_times(series)[0].startswith(start)


def test_gaps_are_counted():
    series = read(long_table(f"2024-03-04 10:{minute:02}" for minute in (0, 5, 10, 30, 35)))
    assert (series.interval_s, series.gaps) == (300, [3])
    assert (
        "lacks 3 matrices, in 1 gap. The longest gap ends at 2024-03-04 10:30" in series.notes[-1]
    )


@pytest.mark.parametrize(("rule", "rates"), [("sum", [4, 2]), ("mean", [2, 2]), ("max", [3, 2])])
def test_the_lab_says_what_repeats_give(rule, rates):
    assert totals(read(long_table([1, 2, 1]), repeats=rule)) == rates


def test_overlapping_exports_count_once_with_a_warning():
    series = read("t,A>B\n0,5\n1,6\nt,A>B\n1,6\n2,7\n")
    assert totals(series) == [5, 6, 7]
    assert "traffic.repeats" in series.doubts[0]


def test_a_pollers_round_is_one_matrix():
    rows = (f"2024-03-04 10:{m:02}:0{s},A,{t},1\n" for m in (0, 5, 10) for s, t in enumerate("BCD"))
    series = read("time,from,to,rate\n" + "".join(rows))
    assert (totals(series), series.interval_s) == ([3, 3, 3], 300)
    assert "traffic.interval" in series.doubts[0]


def test_a_row_of_blanks_was_not_measured_but_a_row_of_zeros_was():
    series = read("t,A>B,B>A\n0,1,NaN\n1,,\n2,0,0\n")
    assert [matrix.lists_rates for matrix in series.matrices] == [True, False, True]
    assert "Pairs without a value at some time count as 0 then (1)." in series.notes


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("t,A>B (Gbps)\n0,1\n1,2\n", {"demand_unit_bps": 1}),
        ("Traffic in Gbit/s\nt,A>B,B>A\n0,1,0\n1,2,0\n", {}),
        ("t,A>B\n,Gbps\n0,1\n1,2\n", {}),
        ("0:00,from,to,1:00\n[Gbps],,,[Gbps]\n1,A,B,2\n", {}),
        (",1000,0,0,,0,0,0,\n,2000,0,0,,0,0,0,\n", {}),
        ("t,A>B\n0,1G\n1,2000 Mbps\n", {}),
        ("t,from,to,rate,unit\n0,A,B,1,Gbps\n1,A,B,2000000,kbps\n", {}),
        ("t,from,to,Gbps\n0,A,B,1\n1,A,B,2\n", {}),
        ("t,A>B\n0,1000000\n1,2000000\n", {"demand_unit_bps": 1e3}),
        ("t;A>B\n0;1.000\n1;2.000\n", {"decimal_mark": ","}),
        (
            "5,0,1,1000\n6,0,1,2000\n",
            {"columns": {"time": "1", "source": "2", "target": "3", "demand": "4"}},
        ),
        (
            "when,from,to,avg,rate\n0,A,B,1000,9\n1,A,B,2000,9\n",
            {"columns": {"time": "when", "demand": "avg"}},
        ),
    ],
)
def test_units_and_columns(text, options):
    matrices = read(text, **options).matrices
    assert [sum(m.demands.values()) * m.unit_bps for m in matrices] == pytest.approx([1e9, 2e9])


def test_a_numeric_column_that_is_not_read_is_named():
    assert "'packets'" in read("t,from,to,rate,packets\n0,A,B,1,7\n1,A,B,2,7\n").doubts[0]


def test_a_workbook_holds_a_series_beside_its_links():
    book = openpyxl.Workbook()
    for row in ("source", "target", "capacity"), ("A", "B", 10):
        book.active.append(row)
    sheet = book.create_sheet("Traffic")
    for row in ("time", "A>B"), (datetime(2024, 3, 4, 9), 1.125), (datetime(2024, 3, 4, 10), 2):
        sheet.append(row)
    book.save("book.xlsx")
    series = read_series(Path("book.xlsx"))
    assert (totals(series), series.interval_s) == ([1.125, 2], 3600)
    assert not is_series(Path("book.xlsx"))


def test_inspect_shows_which_nodes_the_rates_meet():
    Path("links.csv").write_text("source,target\n10,2\n2,1\n")
    shown = wattlab_json("inspect", write(STEPS), "--topology", "links.csv")
    assert shown["node_order"] == ["1", "2", "10"]


def test_a_folder_joins_the_series_in_its_files():
    Path("week").mkdir()
    Path("week/day10.txt.gz").write_bytes(gzip.compress(STEPS.encode()))
    Path("week/day9.npy").write_bytes(npy(np.ones((2, 3, 3))))
    assert totals(read_series(Path("week"))) == [6, 6, 210, 216, 222, 228]


@pytest.mark.parametrize(
    ("limit", "noun"), [("MAX_SERIES_RATES", "rates"), ("MAX_MATRICES", "mat")]
)
def test_a_limit_is_checked_before_any_rate_is_read(monkeypatch, limit, noun):
    monkeypatch.setattr(size_limits, limit, 3)
    with pytest.raises(InputError, match=f"more than 3 {noun}"):
        read("hour,A>B\n" + "0,1\n" * 5 + "1,junk\n")


@pytest.mark.parametrize(
    "content",
    [
        STEPS.encode(),
        npy(np.ones((2, 3, 3))),
        long_table(["13/04/2024 10:00", "13/04/2024 11:00", "14/04/2024 9:00 PM"]).encode(),
        b"Load in Mbps\nhour,A->B,B->A,total\n0,1.5,2,3.5\n1,3,4,7\n",
        b"src,dst,00:00,01:00\nA,B,1,2\nB,A,3,4\n",
    ],
    ids=["rows", "npy", "long", "wide", "pairs"],
)
@given(data=st.data())
def test_a_damaged_file_is_read_or_refused_by_name(content, data):
    path = write(data.draw(damaged(content)))
    try:
        is_series(path)
        outcome = read_series(path).matrices[0].origin
    except InputError as error:
        outcome = str(error)
    assert outcome.startswith("series")
