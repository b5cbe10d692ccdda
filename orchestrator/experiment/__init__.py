"""Runs and simulates labs, and deploys, changes and removes live ones.

Each name is imported when it is first used, so that `exec` or `down` need not wait for NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from orchestrator.experiment.containerlab_export import export
    from orchestrator.experiment.deployed_labs import clean, down, execute
    from orchestrator.experiment.lab_up import up
    from orchestrator.experiment.live_run import run
    from orchestrator.experiment.manual_events import inject
    from orchestrator.experiment.observer import Observer
    from orchestrator.experiment.playing_lab import set_load, set_strategy
    from orchestrator.experiment.simulated_run import simulate

_MODULES = {
    "Observer": "observer",
    "clean": "deployed_labs",
    "down": "deployed_labs",
    "execute": "deployed_labs",
    "export": "containerlab_export",
    "inject": "manual_events",
    "run": "live_run",
    "set_load": "playing_lab",
    "set_strategy": "playing_lab",
    "simulate": "simulated_run",
    "up": "lab_up",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(name)
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


__all__ = [
    "Observer",
    "clean",
    "down",
    "execute",
    "export",
    "inject",
    "run",
    "set_load",
    "set_strategy",
    "simulate",
    "up",
]
