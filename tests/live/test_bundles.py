import pytest

from orchestrator.formats import open_capture
from tests.support import events, rows, sample


def is_in(row, second):
    return round(2 * float(row["time_s"])) // 2 == second


def test_conservative_packs_the_load_onto_four_members_and_moves_it_off_a_failed_one(lab):
    # Until the first assignment, the hash overloads a member. Its queue needs 3 s to empty.
    failure = "events=[{at: 5s, fail_link: [S1, S2], member: 2}]"
    result = lab.run(
        "bundle-eee",
        failure,
        "emulation.scale=0.3%",
        "topology.buffer=1000",
        "duration=7s",
        "expect={}",
    )

    links, sent = rows(lab.out / "links.csv"), rows(lab.out / "packets.csv")
    # A flow has no rate until it has been watched for half a period. A few are older than the run.
    early = [e for e in events(lab.out) if e["kind"] == "allocation" and e["time_s"] < 0.2]
    assert all(entry["flows"] < 10 for entry in early)

    for second, unused in (4, 4), (6, 1):
        ours = [row for row in links if row["from"] == "S1" and is_in(row, second)]
        loads = [float(row["load_bps"]) / float(row["capacity_bps"]) for row in ours]
        shares = [(first + last) / 2 for first, last in zip(loads[:5], loads[5:], strict=True)]
        assert shares.pop(unused) < 0.005
        # The members' counters add up to what the tester sent.
        packets = sum(int(row["sent"]) for row in sent if is_in(row, second))
        assert sum(shares) == pytest.approx(packets * 1500 * 8 / 0.003 / 10e9, rel=0.02)
        # Whole flows are placed, by rates that drift, and the largest is a member's worth.
        assert shares == pytest.approx([3.25 / 4] * 4, abs=0.12)
    (bundle,) = result["bundles"]
    assert bundle["water_filling"] < bundle["energy"] < 0.9
    assert result["packets"]["loss"] < 0.01


@pytest.mark.parametrize("qos", ["none", "two-queues"])
def test_marked_packets_overtake_only_with_two_queues(lab, qos):
    every_member_busy = ["traffic.demands.0.rate=30G", "traffic.flows=[25%, 25%, 25%, 25%]"]
    result = lab.run(
        "bundle-qos", f"strategy.qos={qos}", *every_member_busy, "duration=4s", "expect={}"
    )
    marked, others = (result["classes"][c]["delay_p50_s"] for c in ("low_latency", "best_effort"))
    assert (others > 20 * marked) == (qos == "two-queues")
    assert len(result["bundles"]) == 2


def test_a_capture_is_replayed_with_the_labs_own_addresses(lab):
    path = sample("pcap/tcpreplay-test.pcap")
    capture = f"traffic={{capture: {{file: {path}, from: S1, to: S2, speed: 20}}}}"
    lab.start("bundle-eee", capture, "emulation.scale=100%", "duration=3s", "expect={}")
    lab.reach(0)
    seen = lab.exec("S2", "tcpdump", "-nqt", "-c", "200", "-i", "host", "udp").splitlines()
    assert all(line.startswith("IP 198.19.1.") and "> 198.19.2." in line for line in seen)
    assert len(set(seen)) > 10
    result, read = lab.finish(), open_capture(path)
    assert result["packets"]["received"] == pytest.approx(
        20 * 3 * read.packets / read.span_s, rel=0.05
    )
    assert any("not IPv4" in assumption for assumption in result["assumptions"])
