"""Prices the baseline of simulated bundles as their own ports are priced: by following naps."""

from collections.abc import Iterator
from dataclasses import replace

from orchestrator.control.notes import Note
from orchestrator.control.planning import Planner
from orchestrator.model.lab import Lab
from orchestrator.power import baseline_watts, network_watts
from orchestrator.results.sample import Sample
from orchestrator.simulation.packet_player import PacketPlayer
from orchestrator.strategies.bundles import BundleOptions
from orchestrator.traffic.offer import Offer
from orchestrator.traffic.tally import Tally


def play_bundles(planner: Planner, offer: Offer) -> Iterator[Note | Sample | Tally]:
    """The baseline's formula holds for Poisson arrivals. With any others, the spacing alone would
    pass for a saving, so the same packets are also played under `equitable`.
    """
    lab, items = planner.lab, PacketPlayer(planner, offer).play()
    if lab.power.eee is None or (lab.shape.spacing == "poisson" and not lab.shape.replay):
        yield from items
        return
    options = lab.strategy_options
    assert isinstance(options, BundleOptions)
    plain = BundleOptions.model_validate({"period": options.period, "key": options.key})
    equitable = replace(lab, strategy="equitable", strategy_file=None, strategy_options=plain)
    references = (
        i for i in PacketPlayer(Planner(equitable), offer).play() if isinstance(i, Sample)
    )
    for item in items:
        if isinstance(item, Sample):
            item = replace(item, baseline_factor=_factor(lab, next(references)))
        yield item


def _factor(lab: Lab, sample: Sample) -> float:
    loads = sample.loads_bps, sample.packets_per_s
    formula_w = baseline_watts(lab.power, lab.network, lab.family, *loads, (), sample.failed)
    simulated_w = network_watts(lab.power, lab.network, (), *loads, sample.port_energies)
    return simulated_w / formula_w if formula_w else 1.0
