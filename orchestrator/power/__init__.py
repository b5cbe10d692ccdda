"""The power model. Power is never measured: it is computed from link states and loads."""

from orchestrator.power.formula import (
    baseline_name,
    baseline_watts,
    cards_asleep,
    network_watts,
    nodes_off,
    saving,
)

__all__ = [
    "baseline_name",
    "baseline_watts",
    "cards_asleep",
    "network_watts",
    "nodes_off",
    "saving",
]
