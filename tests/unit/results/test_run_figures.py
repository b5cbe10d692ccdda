"""The figures of a result, against values worked out by hand."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from orchestrator.results.flow_stats import (
    DELAY_BINS,
    delay_bins,
    delay_quantile_s,
)
from tests.unit.labs import simulate_case


def test_plain_ospf_saves_nothing_while_a_link_flaps_and_the_loss_ends():
    result = simulate_case("flap")
    assert result["power"]["saved"] == 0
    (event,) = result["events"]
    assert event["at_s"] + event["recovered_s"] == pytest.approx(7, abs=0.1)


@settings(max_examples=15, deadline=None)
@given(
    st.sampled_from(["fail_link: [A, C]", "fail_node: C", "fail_link: [C, E], silent: true"]),
    st.integers(0, 30),
    st.sampled_from(["hp-5412zl", "cisco-8201-32fh", "eee", "ideal"]),
)
def test_plain_ospf_saves_nothing_whatever_fails(failure, tenths, profile):
    events = f"events=[{{at: {tenths / 10}s, {failure}, for: 1.3s}}]"
    result = simulate_case("five", "strategy=ospf", events, f"power={profile}", "duration=4s")
    assert result["power"]["saved"] == 0


def test_lost_traffic_is_no_saving_for_a_strategy_that_puts_nothing_to_sleep():
    chain = "topology={links: [[A, B], [B, C], [C, D]], sdn: [B, C]}"
    result = simulate_case(
        "flap", "strategy=senator", chain, "events=[{at: 2s, fail_link: [B, C]}]"
    )
    assert result["packets"]["loss"] > 0.8
    assert result["power"]["saved"] == pytest.approx(0, abs=1e-4)


def test_a_short_spike_in_a_long_simulation_shows_in_the_peak():
    spike = "events=[{at: 1001s, spike: {factor: 2}, for: 1s}]"
    result = simulate_case("flap", spike, "duration=2h")
    assert result["load"]["max_utilisation"] == pytest.approx(0.8, rel=0.01)


def test_a_link_that_wakes_in_the_first_interval_is_counted():
    result = simulate_case("five", "events=[{at: 0.2s, fail_link: [A, C]}]", "duration=2s")
    assert (result["links_asleep_max"], result["links_woken"]) == (3, 3)


def test_delay_quantiles_are_within_a_bin():
    delays_s = np.random.default_rng(1).lognormal(-6, 1, 10_000)
    histogram = np.bincount(delay_bins(delays_s), minlength=DELAY_BINS)
    for quantile in (0.5, 0.99):
        exact_s = np.quantile(delays_s, quantile)
        assert delay_quantile_s(histogram, quantile) == pytest.approx(exact_s, rel=0.02)
