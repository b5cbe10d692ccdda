import json

import pytest

from orchestrator.control.planner import Planner
from orchestrator.labfile import load_lab
from orchestrator.model.demand import total_bps
from orchestrator.model.events import Spike
from orchestrator.model.offered_load import OfferedLoad
from orchestrator.model.playback import Controls, LoadHold, LoopedLoad, looped
from orchestrator.traffic.packet_stream import PacketStream
from orchestrator.traffic.tcp import _arrivals_in_order

PEAK_BPS = 12e9


def playing(*overrides):
    return looped(load_lab("five-nodes", ["traffic.profile=[100%, 20%, 50%]", *overrides]))


def peak_seconds(load, start_s, end_s):
    """How long the peak traffic would take to send what is offered in this time."""
    before = load.packets_until(start_s).sum()
    return (load.packets_until(end_s).sum() - before) / load.lab.emulation.packets_per_s(PEAK_BPS)


@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("five-nodes", ["traffic.profile=day", "duration=7s"]),
        ("bundle-qos", []),
        ("emma-backhaul", ["traffic.arrivals.protocol=udp"]),
    ],
)
def test_every_round_offers_what_a_run_does(name, overrides):
    lab = load_lab(name, overrides)
    once, endless = OfferedLoad(lab), LoopedLoad(looped(lab))
    for rounds in (0, 1, 300):
        for time_s in (0.31 * lab.duration_s, 0.77 * lab.duration_s):
            expected = rounds * once.packets_until(lab.duration_s) + once.packets_until(time_s)
            offered = endless.packets_until(rounds * lab.duration_s + time_s)
            assert offered == pytest.approx(expected)


def test_old_periods_are_forgotten():
    load = LoopedLoad(playing("duration=9s"))
    load.at(300.0)
    count = len(load.periods)
    load.at(30_000.0)
    assert len(load.periods) == count


def test_holds_and_spikes_change_only_the_future():
    load = LoopedLoad(playing("duration=9s"))
    load.at(50.0)
    controls = Controls(
        holds=(LoadHold(10.0, 0.4), LoadHold(22.0, None)),
        spikes=(Spike(at_s=12.0, until_s=14.0, factor=3),),
    )
    load.set_controls(Controls.from_json(json.loads(json.dumps(controls.to_json()))), 9.5)
    assert peak_seconds(load, 0, 10) == pytest.approx(3 + 0.6 + 1.5 + 1)
    assert peak_seconds(load, 10, 22) == pytest.approx(10 * 0.4 + 2 * 1.2)
    assert peak_seconds(load, 22, 28) == pytest.approx(2 * 0.2 + 1.5 + 1)


def test_a_hold_that_is_heard_of_late_sends_no_burst():
    load = LoopedLoad(playing("duration=9s"))
    load.set_controls(Controls(holds=(LoadHold(3.0, 1.0),)), 5.0)
    assert peak_seconds(load, 0, 6) == pytest.approx(3 + 2 * 0.2 + 1)


def test_the_controller_plans_ahead_into_the_next_round_and_for_a_hold():
    lab = playing("duration=30s", "strategy.wake_ahead=2s", "strategy.epoch=1s")
    schedule = Planner(lab).planning_schedule

    def planned(*times_s):
        return [total_bps(schedule.at(time_s)) / PEAK_BPS for time_s in times_s]

    assert planned(27, 29, 39, 41, 3029) == pytest.approx([0.5, 1, 1, 0.2, 1])
    lab.schedule.set_holds([LoadHold(45.0, 0.8), LoadHold(70.0, 0.1)])
    assert planned(42.9, 43.1, 59, 69, 71) == pytest.approx([0.2, 0.8, 0.8, 0.8, 0.1])
    assert schedule.key_at(46) == schedule.key_at(65) != schedule.key_at(71)
    seen = [total_bps(matrix) / PEAK_BPS for matrix in lab.schedule.between(29, 46)]
    assert seen == pytest.approx([0.5, 1, 0.2, 0.8])


def test_packets_keep_coming_after_a_month():
    load = LoopedLoad(looped(load_lab("five-nodes", ["duration=3600s"])))
    stream = PacketStream(load)
    stream._now_s = month_s = 30 * 86_400.0
    stream._offered_packets = load.packets_until(month_s)
    packets = stream.take_until(month_s + 5)
    assert len(packets.flows) == pytest.approx(5 * load.at(month_s).packets_per_s.sum(), abs=5)


def test_tcp_flows_arrive_again_in_each_round():
    lab = load_lab("emma-backhaul")
    once = list(_arrivals_in_order(lab))
    assert once == list(lab.shape.arrivals)
    again = _arrivals_in_order(looped(lab))
    for offset_s in (0, 90, 180):
        for flow, repeat in zip(once, again, strict=False):
            assert (repeat.number, repeat.start_s) == (flow.number, flow.start_s + offset_s)
