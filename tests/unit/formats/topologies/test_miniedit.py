import pytest

from orchestrator.errors import InputError
from tests.unit.formats.topologies.support import column, ends, read, said, sample

RING = sample("ring.mn")


def test_bandwidths_delays_and_positions_are_kept():
    source = read(RING)
    assert (source.format, ends(source)) == ("MiniEdit", "pc-oslo oslo-s2")
    assert source.nodes == {"pc": (10.5, 20.25), "oslo": (30, 40), "s2": (50, 60)}
    assert column(source, "capacity_bps") == [1e8, 4e8]
    assert column(source, "delay_s") == pytest.approx([2.5e-3, 50e-6])
    assert all(text in said(source) for text in ("Hosts", "Controllers", "microseconds", "'loss'"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (RING.replace("2.5ms", "2.5min"), r"links\[0\]: 'min' is not a unit of delay"),
        (RING.replace('"src": "pc"', '"src": "PC"'), "unknown node 'PC'. Did you mean 'pc'"),
        (RING[:-5], "not valid JSON"),
        (f"My lab\n{RING}", "line 1: not valid JSON"),
    ],
    ids=["unit", "node", "cut", "title"],
)
def test_refusals_name_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        read(text)
