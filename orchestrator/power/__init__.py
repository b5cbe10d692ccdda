"""The power model. Power is never measured: it is computed from link states and loads."""

from orchestrator.model.lab import Family
from orchestrator.power.formula import baseline_watts, network_watts, nodes_off, saving

BASELINES = {
    Family.HYBRID: "ospf",
    Family.BUNDLES: "equitable",
    Family.IN_BAND: "always-on",
    Family.FLOWS: "always-on",
}
"""The name of the baseline against which each family's saving is measured."""

__all__ = ["BASELINES", "baseline_watts", "network_watts", "nodes_off", "saving"]
