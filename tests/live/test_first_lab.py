import pytest

from tests.support import rows, sample


@pytest.mark.slow
@pytest.mark.on_request
def test_atlanta_sleeps_by_night_and_wakes_by_day_without_loss(lab):
    result = lab.run("atlanta-senator")
    assert result["packets"]["sent"] >= 200_000
    assert result["packets"]["loss"] <= 1e-5
    assert result["load"]["error_max"] <= 0.03
    assert result["load"]["steady_s"] >= 30

    asleep = [int(row["links_asleep"]) for row in rows(lab.out / "power.csv")]
    assert min(asleep[0], asleep[-1]) >= 4
    assert asleep[len(asleep) // 2] < min(asleep[0], asleep[-1])
    resting = [
        r for r in rows(lab.out / "links.csv") if r["state"] == "asleep" and r["steady"] == "1"
    ]
    assert {row["load_bps"] for row in resting} == {"0"}
    assert "Full" in (lab.out / "logs/N1/ospfd.log").read_text()


def test_the_same_lab_runs_on_another_network(lab):
    source = f"topology.source={sample('sndlib/polska.txt')}"
    result = lab.run("atlanta-senator", source, "traffic.profile=[30%]", "duration=2s", "expect={}")
    assert (len(result["links"]), result["packets"]["lost"]) == (18, 0)
    assert result["links_asleep_max"] > 0


def test_plain_ospf_runs_without_a_controller_and_saves_nothing(lab):
    result = lab.run("five-nodes", "strategy.name=ospf", "duration=3s", status=1)
    assert result["packets"]["lost"] == 0
    assert abs(result["power"]["saved"]) < 0.001
    assert not (lab.out / "logs/controller").exists()
