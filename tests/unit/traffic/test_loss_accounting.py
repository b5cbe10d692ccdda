from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from orchestrator.model.offered_load import Flow
from orchestrator.traffic.loss_accounting import ReceivedPackets, SequenceTracker

FLOW_OF = np.arange(12) % 3


def tracker_with_twelve_sent():
    tracker = SequenceTracker([Flow("A", "B"), Flow("B", "A"), Flow("A", "C")], loss_timeout_s=2)
    sequences = tracker.assign_sequences(0, FLOW_OF)
    np.add.at(tracker.interval_stats(0).sent, FLOW_OF, 1)
    return tracker, sequences


def arrivals(sequences, chosen, at_target=True):
    chosen = np.array(chosen, int)
    delays_s = np.full(len(chosen), 0.001)
    return ReceivedPackets(
        FLOW_OF[chosen], sequences[chosen], delays_s, np.full(len(chosen), at_target)
    )


@given(st.lists(st.lists(st.integers(0, 11), unique=True), max_size=3))
def test_counts_agree_with_a_packet_by_packet_account(batches):
    tracker, sequences = tracker_with_twelve_sent()
    seen, reordered, duplicated = [], 0, 0
    for batch in batches:
        tracker.receive(arrivals(sequences, batch))
        for packet in batch:
            duplicated += packet in seen
            reordered += packet not in seen and any(
                p > packet and p % 3 == packet % 3 for p in seen
            )
            seen.append(packet)
    (stats,) = tracker.close_intervals(now_s=3, sending=None)
    assert stats.received.tolist() == [sum(p % 3 == flow for p in set(seen)) for flow in range(3)]
    assert (stats.reordered.sum(), stats.duplicated) == (reordered, duplicated)


def test_a_missing_packet_is_waited_for_and_then_lost():
    tracker, sequences = tracker_with_twelve_sent()
    tracker.receive(arrivals(sequences, range(11)))
    tracker.receive(arrivals(sequences, [11], at_target=False))
    assert not list(tracker.close_intervals(now_s=2.4, sending=None))
    (stats,) = tracker.close_intervals(now_s=2.6, sending=None)
    assert (stats.received.sum(), stats.misdelivered) == (11, 1)


def test_a_flows_set_up_time_is_that_of_its_first_packet_and_not_of_its_slowest():
    tracker, flows = (
        SequenceTracker([Flow("A", "B"), Flow("B", "A")], loss_timeout_s=1),
        np.arange(2),
    )
    first, second = tracker.assign_sequences(0, flows, 0.1), tracker.assign_sequences(0, flows, 0.3)
    tracker.interval_stats(0).sent += 2
    # The second flow loses its first packet.
    sequences, delays_s = np.array([first[0], *second]), np.array([0.01, 0.5, 0.02])
    tracker.receive(ReceivedPackets(np.array([0, 0, 1]), sequences, delays_s, np.full(3, True)))
    (stats,) = tracker.close_intervals(now_s=3, sending=None)
    assert stats.setup_s.tolist() == pytest.approx([0.01, 0.22])


def test_reordering_is_counted_per_pair_of_hosts():
    tracker, sequences = tracker_with_twelve_sent()
    # All of one flow: 3 overtakes 0, which other hosts sent, and 9 overtakes their own 6.
    tracker.receive(replace(arrivals(sequences, [3, 0, 9]), hosts=np.array([1, 2, 1])))
    tracker.receive(replace(arrivals(sequences, [6]), hosts=np.array([1])))
    (stats,) = tracker.close_intervals(now_s=3, sending=None)
    assert stats.reordered.sum() == 1


def closing_time_s(arrivals_s, checks_s):
    """When an interval of ten packets closes, of which some arrive at these times."""
    tracker = SequenceTracker([Flow("A", "B")], loss_timeout_s=5, quiet_timeout_s=0.39)
    sequences = tracker.assign_sequences(0, np.zeros(10, np.int64))
    tracker.interval_stats(0).sent += 10
    arrivals = dict(zip(arrivals_s, sequences, strict=False))
    for now_s in checks_s:
        if now_s in arrivals:
            one = np.ones(1, np.int64)
            tracker.receive(ReceivedPackets(0 * one, arrivals[now_s] * one, 1.0 * one, one > 0))
        for stats in tracker.close_intervals(now_s, sending=int(now_s / 0.5)):
            assert stats.lost.sum() == 10 - len(arrivals_s)
            return now_s
    return None


def test_loss_is_known_soon_after_packets_stop_arriving():
    every_tenth = [tenth / 10 for tenth in range(1, 60)]
    assert closing_time_s([0.1, 0.5], every_tenth) == 0.9
    # A queue that is still draining keeps the interval open.
    assert closing_time_s([0.5, 0.8, 1.1, 1.4, 1.7], every_tenth) == 2.1
    # So does a pause of the whole machine.
    assert closing_time_s([0.5, 3.1], [0.5, *every_tenth[29:]]) == 3.5
