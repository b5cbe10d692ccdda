import math
from concurrent.futures import Future
from unittest.mock import Mock

import pytest

from orchestrator.control.planner import Planner
from orchestrator.errors import InputError
from orchestrator.experiment.control_requests import outcome_of
from orchestrator.experiment.lab_server import DiscardingFolder
from orchestrator.experiment.play_loop import PlayLoop
from orchestrator.experiment.sampler import _growth
from orchestrator.labfile import load_lab
from orchestrator.model.playback import Controls, LoadHold, looped
from orchestrator.monitor.metrics import exposition
from orchestrator.results.flow_stats import FlowStats
from orchestrator.results.history import RunHistory

LINK = {"fail_link": ["A", "C"]}


class Console:
    def __init__(self, name="five-nodes", *overrides):
        self.planner = Planner(looped(load_lab(name, overrides)))
        self.events, self.controls = (), Controls()

    def ask(self, at_s, request):
        outcome = outcome_of(request, self.planner, self.events, self.controls, at_s)
        self.events, self.controls = outcome.events, outcome.controls
        return outcome.message


@pytest.fixture
def console():
    return Console("five-nodes", "traffic.profile=[50%]", "strategy.wake_ahead=3s")


def test_a_failure_lasts_until_it_is_restored(console):
    assert "Nothing to restore" in console.ask(1, {"event": LINK, "restore": True})
    console.ask(2, {"event": LINK | {"silent": True}})
    assert "already" in console.ask(3, {"event": LINK | {"silent": True}})
    assert [event.until_s for event in console.events] == [math.inf]
    assert "is over" in console.ask(4, {"event": LINK, "restore": True})
    assert "Nothing to restore" in console.ask(5, {"event": LINK, "restore": True})
    assert [(event.at_s, event.until_s) for event in console.events] == [(2, 4)]


def test_a_restore_ends_only_the_failure_that_it_names(console):
    console.ask(1, {"event": {"fail_node": "A"}})
    with pytest.raises(InputError, match=r"failure of node A.*`restore A`"):
        console.ask(2, {"event": LINK, "restore": True})
    assert "Nothing to restore" in console.ask(3, {"event": {"fail_node": "C"}, "restore": True})
    console.ask(4, {"event": LINK})
    console.ask(5, {"event": {"fail_node": "A"}, "restore": True})
    assert [event.until_s for event in console.events] == [5, math.inf]

    backbone, lag = Console("backbone"), {"fail_link": ["London", "Paris"]}
    backbone.ask(1, {"event": lag})
    with pytest.raises(InputError, match="`restore Paris London`"):
        backbone.ask(2, {"event": lag | {"member": 2}, "restore": True})


def test_nothing_is_said_to_wake_without_a_controller(console):
    console.ask(1, {"event": {"fail_controller": True}})
    assert "until the controller is restored" in console.ask(2, {"strategy": False})
    assert console.ask(3, {"load": 0.9}) == "The load is 90% of the peak."


def test_a_control_is_logged_no_later_than_the_controller_hears_of_it(console):
    loop = Mock(_now_s=lambda: 7.0, _last_request_s=0.0, _controls=Controls())
    loop._deployment.planner, loop._recorder.lab = console.planner, console.planner.lab
    PlayLoop._serve(loop, {"strategy": False}, Future())
    assert loop._recorder.add_log_entry.call_args.args[0].time_s == 7


def test_a_spike_ends_by_itself_or_when_asked(console):
    spike = {"spike": {"factor": 2}}
    console.ask(100, {"event": spike})
    assert console.controls.spikes[0].until_s == 110
    console.ask(104, {"event": spike, "restore": True})
    assert console.controls.spikes[0].until_s == 104


def test_the_load_falls_at_once_but_rises_only_after_links_have_woken(console):
    console.ask(10, {"load": 0.2})
    assert "In 3 s" in console.ask(20, {"load": 0.9})
    console.ask(21, {"load": 0.6})
    assert console.controls.holds == (LoadHold(10, 0.2), LoadHold(24, 0.6))
    console.ask(30, {"load": None})
    assert (console.controls.holds[-1], console.controls.load) == (LoadHold(33, None), None)


def test_the_controls_do_not_grow(console):
    for second in range(0, 3000, 20):
        console.ask(second, {"load": 1 / (2 + second)})
        console.ask(second + 1, {"event": {"spike": {"factor": 2}}})
    assert len(console.controls.holds) + len(console.controls.spikes) < 20


@pytest.mark.parametrize(
    ("request_", "words"),
    [
        ([], "Send one of"),
        ({"strategy": 0}, "Send one of"),
        ({"load": 0.5, "strategy": True}, "Send one of"),
        ({"event": LINK, "restore": "yes"}, "Send one of"),
        ({"load": True}, "give a share"),
        ({"load": math.nan}, "give a share"),
        ({"load": 2.5}, "give a share"),
        ({"load": 50}, "the number 0.5"),
        ({"load": "50%"}, "give a share"),
        ({"event": {}}, "exactly one"),
        ({"event": {"fail_link": ["A", "E"]}}, "no link joins"),
        ({"event": {"flap_link": ["A", "C"], "for": "1000000s"}}, "Shorten `for`"),
    ],
)
def test_a_bad_request_is_refused_with_its_reason(console, request_, words):
    with pytest.raises(InputError, match=words):
        console.ask(1, request_)


def test_spikes_cannot_be_stacked_without_limit(console):
    console.ask(1, {"event": {"spike": {"factor": 100}}})
    with pytest.raises(InputError, match="multiply"):
        console.ask(2, {"event": {"spike": {"factor": 100}}})


def test_a_control_that_the_lab_lacks_is_refused():
    with pytest.raises(InputError, match="flows that arrive"):
        Console("emma-backhaul").ask(1, {"load": 0.5})
    routers = Console("five-nodes", "strategy=ospf", "topology.sdn=none")
    for request in ({"strategy": False}, {"event": {"fail_controller": True}}):
        with pytest.raises(InputError, match="no controller"):
            routers.ask(1, request)


def test_forgotten_events_still_count(console, tmp_path):
    history = RunHistory(console.planner, DiscardingFolder(tmp_path))
    for second in range(0, 200, 20):
        console.ask(second, {"event": {"fail_node": "E", "for": "1s"}})
        history.update_events(console.events)
        stats = FlowStats.empty(second, len(history.offered_load.flows))
        stats.sent[[flow.target == "E" for flow in history.offered_load.flows]] = 7
        history.add_flow_stats(stats)
    console.ask(200, {"event": LINK})
    history.update_events(console.events)
    history.measured_s = 300
    history.forget_past(before_s=50, max_ended_events=100)
    assert [event.at_s for event in history.lab.events] == list(range(60, 201, 20))
    history.forget_past(before_s=50, max_ended_events=2)
    assert [event.at_s for event in history.lab.events] == [160, 180, 200]
    assert history.events.lost_at_failed_nodes == 70
    assert 'events_total{kind="failure",lab="five-nodes"} 8.0' in exposition(history, "netns")


def test_a_queue_counter_that_wraps_still_gives_its_growth():
    assert (_growth(5, 9), _growth(2**32 - 3, 4)) == (4, 7)
