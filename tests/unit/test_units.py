import pytest

from orchestrator.units import parse_duration, parse_rate, parse_share


@pytest.mark.parametrize(
    ("parse", "text", "value"),
    [
        (parse_rate, "10Gbit", 10e9),
        (parse_rate, "10G", 10e9),
        (parse_rate, "100 Mbps", 100e6),
        (parse_rate, "2.5 Gbit/s", 2.5e9),
        (parse_rate, "10 GBPS", 10e9),
        (parse_rate, "10GbE", 10e9),
        (parse_rate, "1e6", 1e6),
        (parse_duration, "250ms", 0.25),
        (parse_duration, "5min", 300),
        (parse_duration, 7, 7),
        (parse_share, "30 %", 0.3),
        (parse_share, "0.3", 0.3),
        (parse_share, "150%", 1.5),
    ],
)
def test_quantities_are_read_as_people_write_them(parse, text, value):
    assert parse(text) == pytest.approx(value)


@pytest.mark.parametrize(
    ("parse", "text"),
    [
        (parse_rate, "10GB"),
        (parse_rate, "10GBps"),
        (parse_rate, "-1G"),
        (parse_rate, "1e999"),
        (parse_duration, "3 weeks"),
        (parse_duration, "nan"),
        (parse_share, "30"),
    ],
)
def test_doubtful_quantities_are_refused_by_name(parse, text):
    with pytest.raises(ValueError, match=text):
        parse(text)
