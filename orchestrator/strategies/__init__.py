"""Strategies decide what should be. They open no socket, and read a clock only for a time limit."""

from pathlib import Path

from orchestrator.errors import InputError, suggest
from orchestrator.model.lab import Lab
from orchestrator.strategies import plugins
from orchestrator.strategies.base import ControlOptions, Situation, Strategy
from orchestrator.strategies.bundle_policies import BoundedGreedy, Conservative, Equitable, Greedy
from orchestrator.strategies.emma import AlwaysOn, Emma, EmmaExact
from orchestrator.strategies.guarded.strategy import Guarded
from orchestrator.strategies.inband.baselines import (
    LoadBalancing,
    RuleBalancing,
    ShortestPath,
    StrategicGreedy,
)
from orchestrator.strategies.inband.desra import Desra
from orchestrator.strategies.inband.ear import Ear
from orchestrator.strategies.inband.exact import InBandExact
from orchestrator.strategies.ospf import Ospf
from orchestrator.strategies.senator import heuristic
from orchestrator.strategies.senator.exact import SenatorExact
from orchestrator.strategies.senator.heuristic import Senator, SenatorOptions

STRATEGIES: dict[str, type[Strategy]] = {
    "ospf": Ospf,
    "senator": Senator,
    "senator-exact": SenatorExact,
    "guarded": Guarded,
    # Members of a bundle.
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
    if (
        kind := plugins.from_file(file, name)
        if file
        else STRATEGIES.get(name) or plugins.installed(name)
    ):
        return kind
    known = [*STRATEGIES, *plugins.installed_names()]
    raise InputError(f"unknown strategy {name!r}. {suggest(name, known)}")


def strategy_for(lab: Lab) -> Strategy:
    with plugins.users_code(lab.strategy_file):
        strategy = strategy_class(lab.strategy, lab.strategy_file)(lab)
    options = lab.strategy_options
    variant = options.tunnels if isinstance(options, SenatorOptions) else None
    if variant == "preconfigured":
        strategy.resume(heuristic.preconfigured(lab.network))
    elif isinstance(variant, list):
        strategy.resume(heuristic.listed(lab.network, variant))
    return strategy


__all__ = [
    "STRATEGIES",
    "ControlOptions",
    "Situation",
    "Strategy",
    "strategy_class",
    "strategy_for",
]
