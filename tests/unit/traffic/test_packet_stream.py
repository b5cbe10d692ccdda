"""The packets that are generated for an offered load."""

import numpy as np
import pytest

from orchestrator.labfile import load_lab
from orchestrator.model.offered_load import OfferedLoad
from orchestrator.traffic.packet_stream import PacketStream


@pytest.mark.parametrize("spacing", ["paced", "poisson", "bursty"])
def test_senders_keep_the_offered_rate_however_they_space_it(spacing):
    lab = load_lab("bundle-eee", [f"traffic.spacing={spacing}", "traffic.burst=10", "duration=4s"])
    packets = PacketStream(OfferedLoad(lab)).take_until(4)
    assert len(packets.flows) == pytest.approx(4 * lab.emulation.packets_per_s(32.5e9), rel=0.01)
    assert (np.diff(packets.times_s) >= 0).all()
    largest = np.bincount(packets.hosts & 0xFF).max() / len(packets.flows)
    assert largest == pytest.approx(0.25, abs=0.05)
    assert np.array_equal(packets.hosts, PacketStream(OfferedLoad(lab)).take_until(4).hosts)
