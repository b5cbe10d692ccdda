from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from orchestrator.labfile import load_lab
from orchestrator.model.demand import total_bps
from orchestrator.model.offered_load import Flow, OfferedLoad
from orchestrator.results.flow_stats import DELAY_BINS, delay_bins, delay_quantile_s
from orchestrator.traffic.loss_accounting import ReceivedPackets, SequenceTracker

FLOW_OF = np.arange(12) % 3


def ledger_with_twelve_sent():
    ledger = SequenceTracker([Flow("A", "B"), Flow("B", "A"), Flow("A", "C")], loss_timeout_s=2)
    sequences = ledger.assign_sequences(0, FLOW_OF)
    np.add.at(ledger.interval_stats(0).sent, FLOW_OF, 1)
    return ledger, sequences


def arrivals(sequences, chosen, at_target=True):
    chosen = np.array(chosen, int)
    delays_s = np.full(len(chosen), 0.001)
    return ReceivedPackets(
        FLOW_OF[chosen], sequences[chosen], delays_s, np.full(len(chosen), at_target)
    )


@given(st.lists(st.lists(st.integers(0, 11), unique=True), max_size=3))
def test_counts_agree_with_a_packet_by_packet_account(batches):
    ledger, sequences = ledger_with_twelve_sent()
    seen, reordered, duplicated = [], 0, 0
    for batch in batches:
        ledger.receive(arrivals(sequences, batch))
        for packet in batch:
            duplicated += packet in seen
            reordered += packet not in seen and any(
                p > packet and p % 3 == packet % 3 for p in seen
            )
            seen.append(packet)
    (tally,) = ledger.close_intervals(now_s=3, sending=None)
    assert tally.received.tolist() == [sum(p % 3 == flow for p in set(seen)) for flow in range(3)]
    assert (tally.reordered.sum(), tally.duplicated) == (reordered, duplicated)


def test_a_missing_packet_is_waited_for_and_then_lost():
    ledger, sequences = ledger_with_twelve_sent()
    ledger.receive(arrivals(sequences, range(11)))
    ledger.receive(arrivals(sequences, [11], at_target=False))
    assert not list(ledger.close_intervals(now_s=2.4, sending=None))
    (tally,) = ledger.close_intervals(now_s=2.6, sending=None)
    assert (tally.received.sum(), tally.misdelivered) == (11, 1)


def test_delay_quantiles_are_within_a_bin():
    delays_s = np.random.default_rng(1).lognormal(-6, 1, 10_000)
    histogram = np.bincount(delay_bins(delays_s), minlength=DELAY_BINS)
    for quantile in (0.5, 0.99):
        exact_s = np.quantile(delays_s, quantile)
        assert delay_quantile_s(histogram, quantile) == pytest.approx(exact_s, rel=0.02)


def test_the_offer_adds_up_to_the_declared_traffic():
    lab = load_lab("atlanta-senator")
    offer = OfferedLoad(lab)
    declared = sum(
        lab.emulation.packets_per_s(total_bps(s.demands)) * 6 for s in lab.schedule.steps
    )
    assert offer.packets_due(60).sum() == pytest.approx(declared, abs=len(offer.flows) / 2)


def test_a_flows_set_up_time_is_that_of_its_first_packet_and_not_of_its_slowest():
    ledger, flows = (
        SequenceTracker([Flow("A", "B"), Flow("B", "A")], loss_timeout_s=1),
        np.arange(2),
    )
    first, second = ledger.assign_sequences(0, flows, 0.1), ledger.assign_sequences(0, flows, 0.3)
    ledger.interval_stats(0).sent += 2
    # The second flow loses its first packet.
    sequences, delays_s = np.array([first[0], *second]), np.array([0.01, 0.5, 0.02])
    ledger.receive(ReceivedPackets(np.array([0, 0, 1]), sequences, delays_s, np.full(3, True)))
    (tally,) = ledger.close_intervals(now_s=3, sending=None)
    assert tally.setup_s.tolist() == pytest.approx([0.01, 0.22])


def test_order_is_judged_between_each_two_hosts():
    ledger, sequences = ledger_with_twelve_sent()
    # All of one flow: 3 overtakes 0, which other hosts sent, and 9 overtakes their own 6.
    ledger.receive(replace(arrivals(sequences, [3, 0, 9]), hosts=np.array([1, 2, 1])))
    ledger.receive(replace(arrivals(sequences, [6]), hosts=np.array([1])))
    (tally,) = ledger.close_intervals(now_s=3, sending=None)
    assert tally.reordered.sum() == 1
