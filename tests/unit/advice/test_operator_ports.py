"""What an operator's table says about ports, cards and areas, from the table to the commands."""

from pathlib import Path

import pytest

from orchestrator import InputError, advise, load_lab
from orchestrator.labfile import dump_lab
from tests.support import ROOT, lab_from
from tests.unit.advice.support import LEVELS, small_lab
from tests.unit.formats.lsdb.support import junos, routers

SQUARE = [(1, 2, 10, 10), (2, 3, 10, 10), (3, 4, 10, 10), (4, 1, 10, 10), (1, 3, 50, 50)]
TABLE = """router,interface,address,capacity,lag,card,srlg,neighbor_interface
a,Hu0/1,10.1.0.1,10G,,0
b,Hu0/1,10.1.0.2,10G,,0
b,Hu0/2,10.1.1.1,10G,,0
c,Hu0/1,10.1.1.2,10G,,0
c,Hu0/2,10.1.2.1,10G,,0
d,Hu0/1,10.1.2.2,10G,,0
d,Hu0/2,10.1.3.1,10G,,0
a,Hu0/2,10.1.3.2,10G,,0
a,Hu7/1.10,10.1.4.1,10G,,7
c,Hu0/3,10.1.4.2,10G,,0
"""
"""Only the diagonal can sleep, and with it card 7 of a."""
TRAFFIC = {"demands": [{"from": "a", "to": "c", "rate": "1G"}], "profile": LEVELS, "interval": "2h"}


def stored_lab(table=TABLE, traffic=TRAFFIC):
    lsas = routers(*SQUARE)
    for lsa in lsas:
        lsa.area = 7
    Path("dump.txt").write_text(junos(lsas))
    Path("ports.csv").write_text(table)
    lab = lab_from(
        topology={"source": "dump.txt", "interfaces": "ports.csv", "sdn": "none"},
        traffic=traffic,
        strategy="guarded",
        power={"name": "cards", "node_w": 100, "port_idle_w": 10, "card_w": 500},
    )
    Path("stored.yml").write_text(dump_lab(lab))
    return load_lab("stored.yml")


@pytest.mark.parametrize(
    ("table", "asleep", "warning"),
    [
        (TABLE + "a,Hu7/1,,10G", ["a--c"], "under the subinterfaces Hu7/1.10 of a"),
        (TABLE + "a,HundredGigE7/1.30,192.0.2.1", [], "Hu7/1 of a never sleep"),
        (TABLE.replace("a,Hu0/2", "a,Hu7/1.20"), [], "Hu7/1 of a never sleep"),
    ],
)
def test_a_link_sleeps_only_if_it_has_its_port_to_itself(table, asleep, warning):
    advice = advise(stored_lab(table), "out")
    assert advice["windows"][0]["links_asleep"] == asleep
    assert any(warning in text for text in advice["warnings"])
    assert advice["shared_risks"] == ["port Hu7/1 of a"] * (".20" in table)


def test_an_edge_interface_of_the_loads_keeps_its_port_awake():
    rows = [f"2024-03-04 10:00,a,{name},1G,1G" for name in ("Hu0/1", "Hu7/1.30")]
    Path("loads.csv").write_text("\n".join(["time,router,interface,in,out", *rows]))
    network = stored_lab(
        traffic={"loads": {"file": "loads.csv", "edge_interfaces": "*.30"}}
    ).network
    assert [link.id for link in network.links if not network.can_sleep(link)] == ["a--c"]


def test_the_members_of_a_shared_bundle_stay_awake():
    link = {"between": ["a", "b"], "capacity": "100G", "members": 4}
    links = [link | {"interfaces": [f"ae0.{unit}"] * 2} for unit in (10, 20)]
    links += [{"between": list(ends), "capacity": "100G"} for ends in ("bc", "cd", "da")]
    advice = advise(small_lab(links=links), "out")
    assert not any(window["links_asleep"] for window in advice["windows"])
    assert not any("takes orders" in text for text in advice["warnings"])


@pytest.mark.parametrize(("row", "cards"), [("", 1), ("a,Te7/9,,1G,,7", 0), ("a,Te7/9,,1G,x,7", 0)])
def test_a_card_with_a_customers_port_never_sleeps(row, cards):
    (window,) = advise(stored_lab(TABLE + row), "out")["windows"]
    assert window["cards_asleep"] == cards
    assert window["baseline_watts"] - window["watts"] == pytest.approx(20 + 500 * cards)


def test_the_files_name_the_card_to_power_down_and_what_depends_on_it():
    advice = advise(stored_lab(), "out")
    assert advice["windows"][0]["cards"] == ["card 7 of a"]
    assert advice["year"]["saved_by_cards_kwh"] == pytest.approx(0.5 * 24 * 365)
    assert "4,380 of the 4,555 kWh need you to power" in Path("out/report.html").read_text()
    folder = Path("out", advice["windows"][0]["commands"])
    _, _, after = (folder / "setup/a.txt").read_text().rpartition("shutdown")
    before, _, _ = (folder / "wake-all/a.txt").read_text().partition("no shutdown")
    assert "power down card 7 of a" in after
    assert "power up card 7 of a" in before
    assert "card" not in (folder / "setup/c.txt").read_text()


def test_a_template_gets_the_area_and_never_a_guess():
    template = ROOT / "examples/operator/junos.j2"
    folder = Path("out", advise(stored_lab(), "out", template=template)["windows"][0]["commands"])
    assert "area 0.0.0.7 interface Hu7/1.10 passive" in (folder / "setup.txt").read_text()
    with pytest.raises(InputError, match="`area` only if its link"):
        advise(small_lab(), "other", template=template)


def test_shared_risks_that_differ_in_case_are_one_group():
    lab = stored_lab(TABLE.replace("0.1,10G,,0", "0.1,10G,,0,Sea").replace(",,7", ",,7,sea"))
    groups = {name: [k.id for k in links] for name, links in lab.network.shared_risks.items()}
    assert groups == {"Sea": ["a--b", "a--c"]}
    assert any("only in case" in text for text in lab.warnings)
