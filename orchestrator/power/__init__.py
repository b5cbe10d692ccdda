"""Power, always as a model fed with link states and loads."""

from orchestrator.model.lab import Family
from orchestrator.power.formula import baseline_watts, network_watts, nodes_off, saving

BASELINES = {
    Family.HYBRID: "ospf",
    Family.BUNDLES: "equitable",
    Family.IN_BAND: "always-on",
    Family.FLOWS: "always-on",
}
"""What a saving is measured against."""

__all__ = ["BASELINES", "baseline_watts", "network_watts", "nodes_off", "saving"]
