"""Tables of link loads: their layouts, counters, and faults."""

from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from orchestrator.errors import InputError
from orchestrator.formats import ReadOptions
from orchestrator.formats.loads.table import read_load_table

T0, T1 = "2024-03-04 10:00", "2024-03-04 10:05"
BY_PORT = {"A:eth1 in": [1, 3], "A:eth1 out": [2.5, 4]}
BY_ENDS = {"A->B": [1, 3], "B->A": [2.5, 4]}


def read(text, columns=None, values=None, **options):
    Path("loads.csv").write_text(text)
    options = ReadOptions(section="traffic", **options)
    return read_load_table(Path("loads.csv"), ("A", "B"), options, columns or {}, values)


def mbps(history):
    rates = [[None if np.isnan(r) else round(r / 1e6, 6) for r in row] for row in history.rates_bps]
    return dict(zip(map(str, history.meters), rates, strict=True))


def counters(*octets, minutes=None, name="ifHCOutOctets"):
    minutes = minutes or range(0, 5 * len(octets), 5)
    rows = [f"2024-03-04 10:{m:02},A,eth1,{n}" for m, n in zip(minutes, octets, strict=True)]
    return "\n".join([f"time,router,interface,{name}", *rows])


MBIT = 300 * 10**6 // 8
"""The octets of 1 Mbit/s for five minutes."""


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (f"time,router,interface,in_mbps,out_mbps\n{T0},A,eth1,1,2.5\n{T1},A,eth1,3,4", BY_PORT),
        (
            "Loads in Mbit/s\n\nDate;Time;Device;ifName;Rx;Tx\n"
            "04.03.2024;10:05;A;eth1;3;4\n04.03.2024;10:00;A;eth1;1;2,5\nTotal;;;;4;6,5",
            BY_PORT,
        ),
        (
            "timestamp,host,port,direction,value\n1709546400,A,eth1,in,1M\n"
            "1709546400,A,eth1,out,2.5 Mbps\n1709546700,A,eth1,in,3M\n1709546700,A,eth1,out,4M",
            BY_PORT,
        ),
        (f"time,A:eth1 in (Mbps),A eth1 out (kB/s)\n{T0},1,312.5\n{T1},3,500", BY_PORT),
        (
            'Time\tin bps {instance="A", ifName="eth1"}\tout bps {instance="A", ifName="eth1"}\n'
            f"{T0}\t1e6\t2500000\n{T1}\t3e6\t4e6",
            BY_PORT,
        ),
        (
            f"router,interface,direction,unit,{T0},{T1}\nA,eth1,rx,Mbps,1,3\nA,eth1,tx,Mbps,2.5,4",
            BY_PORT,
        ),
        (f"time,src,dst,Mbps\n{T0},A,B,1\n{T0},B,A,2.5\n{T1},A,B,3\n{T1},B,A,4", BY_ENDS),
        (f"time,link,out (Mbit/s),in (Mbit/s)\n{T0},A-B,1,2.5\n{T1},A-B,3,4", BY_ENDS),
        (f",A->B (Mbps),B->A (Mbps)\n{T0},1,2.5\n{T1},3,4", BY_ENDS),
    ],
)
def test_each_layout_gives_the_same_loads(text, expected):
    history = read(text)
    assert mbps(history) == expected
    assert [f"{time:%Y-%m-%d %H:%M}" for time in history.times] == [T0, T1]
    assert (history.interval_s, history.doubts) == (300, [])


def test_a_spreadsheets_numbers_are_read():
    assert mbps(read(f"time;A->B (Mbps)\n{T0};1\u00a0200,5")) == {"A->B": [1200.5]}


def test_the_lab_names_columns_and_unit():
    text = f"when,box,nic,up,errors\n{T0},A,eth1,5,0\n{T1},A,eth1,6,0"
    columns = {"time": "when", "router": "box", "interface": "3", "out": "up"}
    history = read(text, columns, demand_unit_bps=1e6)
    assert mbps(history) == {"A:eth1 out": [5, 6]}
    assert history.doubts == ["Columns that are not read: 'errors'."]


def test_a_counter_is_not_used_across_a_reset_or_a_gap():
    high = 2**63
    octets = high, high + MBIT, 5, 5 + 2 * MBIT, 50 * MBIT, 53 * MBIT
    history = read(counters(*octets, minutes=(0, 5, 10, 15, 30, 35)))
    assert history.rates_bps[0] == pytest.approx(
        [1e6, np.nan, 2e6, np.nan, np.nan, np.nan, 3e6], rel=1e-4, nan_ok=True
    )
    assert any("1 counter reset, at 'A:eth1 out'" in note for note in history.notes)


def test_a_counter_of_32_bits_wraps_only_if_the_lab_says_so():
    text = counters(*((2**32 - 1000 + n * MBIT) % 2**32 for n in range(-1, 3)), name="ifOutOctets")
    assert "counters32" in read(text).doubts[0]
    assert mbps(read(text)) == {"A:eth1 out": [1, None, 1]}
    assert mbps(read(text, values="counters32")) == {"A:eth1 out": [1, 1, 1]}


def test_late_polls_and_longer_intervals_keep_the_rate():
    rows = [
        f"{1709546400 + second},{router},eth1,{second * 125_000}"
        for router, seconds in (("A", (0, 303, 598, 900, 1200)), ("B", (140, 440, 745, 1040, 1340)))
        for second in seconds
    ]
    text = "\n".join(["time,router,interface,tx_bytes", *rows])
    assert mbps(read(text)) == {"A:eth1 out": [1] * 4, "B:eth1 out": [1] * 4}
    assert mbps(read(counters(0, MBIT, 4 * MBIT), interval_s=600)) == {"A:eth1 out": [2]}


def test_the_hour_that_repeats_in_autumn_is_two_hours():
    rows = [f"2024-10-27 0{hour}:00,{n}M" for n, hour in zip((4, 3, 2, 1), "1223", strict=True)]
    history = read("\n".join(["time,A->B", *rows]), timezone=ZoneInfo("Europe/Zurich"))
    assert mbps(history) == {"A->B": [4, 3, 2, 1]}
    assert [f"{time:%H%z}" for time in history.times[1:3]] == ["02+0200", "02+0100"]


def test_parallel_links_without_names_are_summed_on_request():
    text = f"time,source,target,load\n{T0},A,B,1M\n{T0},A,B,2M"
    with pytest.raises(InputError, match=r"line 3: A->B has another load .* on line 2"):
        read(text)
    assert mbps(read(text, repeats="sum")) == {"A->B": [3]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no header names a time, a link and a load"),
        ("router,interface,out\nA,eth1,5", "no header"),
        ("time,A->B\n", "line 1: no loads follow"),
        (f"time,A->B\n{T0},-5", "line 2: the load must be a number from 0 up"),
        (f"time,A->B\n{T0},50%", "line 2: .*%"),
        (f"time,A->B\n{T0},1\nsoon,2", "line 3: 'soon' is not a time"),
        (f"time,A->B,B->A\n{T0},1", "line 2: this row has 2 cells"),
        (f"time,router,interface,out\n{T0},A,,1", "line 2: a router, or its interface"),
        (f"time,router,interface,dir,load\n{T0},A,e1,up,1", "line 2: the direction must be"),
        (f"time,router,interface,out,tx\n{T0},A,e1,1,1", "could each be the load"),
        ("time,A->B\n1,1M\n2,1M", "Set `traffic.interval`"),
        (
            f"time,A->B\n{T0},3M\n{T1},2M\n2024-03-04 10:10,1M\n2042-03-04 10:15,1M",
            "Check the first",
        ),
        (counters(5), "read only once"),
        (counters(5, 3, 6, 2), "named like counters, but their values often fall"),
        (counters(*range(12), name="out"), "may be counters"),
    ],
)
def test_a_bad_table_is_refused_with_its_place_and_a_remedy(text, message):
    with pytest.raises(InputError, match=f"loads.csv.*{message}"):
        read(text)
