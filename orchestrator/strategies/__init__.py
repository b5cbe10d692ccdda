"""The strategies, which choose routes and sleeping links, and their lookup by name.

A strategy only computes. It opens no socket, and reads a clock only to keep to a time limit.
"""

from dataclasses import replace
from pathlib import Path

from orchestrator.errors import InputError, suggest
from orchestrator.model.lab import Lab
from orchestrator.model.network import Network
from orchestrator.strategies import plugins
from orchestrator.strategies.base import ControlOptions, Situation, Strategy
from orchestrator.strategies.bundle_policies import (
    BoundedGreedy,
    BundleStrategy,
    Conservative,
    Equitable,
    Greedy,
)
from orchestrator.strategies.emma import AlwaysOn, Emma, EmmaExact
from orchestrator.strategies.guarded.strategy import Guarded
from orchestrator.strategies.hypnos import Hypnos
from orchestrator.strategies.inband.baselines import (
    LoadBalancing,
    RuleBalancing,
    ShortestPath,
    StrategicGreedy,
)
from orchestrator.strategies.inband.desra import Desra
from orchestrator.strategies.inband.ear import Ear
from orchestrator.strategies.inband.exact import InBandExact
from orchestrator.strategies.least_flow import LeastFlow
from orchestrator.strategies.ospf import Ospf
from orchestrator.strategies.runbook import Runbook
from orchestrator.strategies.senator import heuristic
from orchestrator.strategies.senator.exact import SenatorExact
from orchestrator.strategies.senator.heuristic import Senator, SenatorOptions

STRATEGIES: dict[str, type[Strategy]] = {
    "ospf": Ospf,
    "senator": Senator,
    "senator-exact": SenatorExact,
    "guarded": Guarded,
    # Baselines for routers.
    "hypnos": Hypnos,
    "least-flow": LeastFlow,
    # Steps that the lab file lists.
    "runbook": Runbook,
    # Bundle policies.
    "greedy": Greedy,
    "bounded-greedy": BoundedGreedy,
    "conservative": Conservative,
    "equitable": Equitable,
    # In-band control.
    "ear": Ear,
    "desra": Desra,
    "inband-exact": InBandExact,
    "sgh": StrategicGreedy,
    "spr": ShortestPath,
    "lb": LoadBalancing,
    "tob": RuleBalancing,
    # Arriving flows.
    "emma": Emma,
    "emma-exact": EmmaExact,
    "always-on": AlwaysOn,
}


def strategy_class(name: str, file: Path | None = None) -> type[Strategy]:
    """Find a strategy in the user's file if there is one, or else by its name.

    A built-in strategy takes precedence over an installed plugin of the same name.
    """
    if file:
        return plugins.load_from_file(file, name)
    found = STRATEGIES.get(name) or plugins.load_installed(name)
    if found:
        return found
    known = [*STRATEGIES, *plugins.installed_names()]
    raise InputError(f"unknown strategy {name!r}. {suggest(name, known)}")


def bundle_strategy_for(lab: Lab) -> BundleStrategy:
    """Create the lab's bundle policy, which must be one that assigns flows."""
    policy = lab.bundles
    with plugins.user_code_errors(policy.file):
        strategy_type = strategy_class(policy.name, policy.file)
        assert issubclass(strategy_type, BundleStrategy)
        return strategy_type(replace(lab, strategy_options=policy.options))


def strategy_for(lab: Lab, network: Network | None = None) -> Strategy:
    """Create the lab's strategy, and give it any tunnels that the lab file fixes in advance.

    It plans for `network`, which by default is the lab's logical network.
    """
    network = network or lab.network.logical
    with plugins.user_code_errors(lab.strategy_file):
        strategy_type = strategy_class(lab.strategy, lab.strategy_file)
        if network.managed and not strategy_type.uses_managed_routers:
            network = network.with_managed(())
        lab = replace(lab, network=network)
        strategy = strategy_type(lab)
    options = lab.strategy_options
    tunnels = options.tunnels if isinstance(options, SenatorOptions) else None
    if tunnels == "preconfigured":
        strategy.resume(heuristic.preconfigured_tunnels(lab.network))
    elif isinstance(tunnels, list):
        strategy.resume(heuristic.listed_tunnels(lab.network, tunnels))
    return strategy


__all__ = [
    "STRATEGIES",
    "ControlOptions",
    "Situation",
    "Strategy",
    "bundle_strategy_for",
    "strategy_class",
    "strategy_for",
]
