"""Wattlab: a testbed for energy-aware networking.

The public names are imported when they are first used, so that the command starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

_NAMES_BY_MODULE = {
    "api": "LiveLab advise load_lab plan run simulate sweep up",
    "errors": "HostError InputError NoPlanError WattlabError",
    "model.demand": "Demand Matrix",
    "model.fields": "Duration Number Rate Share",
    "model.lab": "Lab",
    "model.network": "Arc Link Network",
    "model.plan": "Plan Route arc_loads max_utilisation",
    "power": "network_watts",
    "results.schema": "Result",
    "routing.limits": "Limits",
    "routing.shortest_paths": "OspfView",
    "strategies.base": "Conduct ControlOptions Situation Strategy",
    "strategies.bundle_policies": "BundleStrategy Member",
    "strategies.emma": "FlowStrategy Placed Placement",
    "sweeps": "Sweep",
}
_MODULE_OF = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names.split()}

if TYPE_CHECKING:
    from orchestrator.api import LiveLab, advise, load_lab, plan, run, simulate, sweep, up
    from orchestrator.errors import HostError, InputError, NoPlanError, WattlabError
    from orchestrator.model.demand import Demand, Matrix
    from orchestrator.model.fields import Duration, Number, Rate, Share
    from orchestrator.model.lab import Lab
    from orchestrator.model.network import Arc, Link, Network
    from orchestrator.model.plan import Plan, Route, arc_loads, max_utilisation
    from orchestrator.power import network_watts
    from orchestrator.results.schema import Result
    from orchestrator.routing.limits import Limits
    from orchestrator.routing.shortest_paths import OspfView
    from orchestrator.strategies.base import Conduct, ControlOptions, Situation, Strategy
    from orchestrator.strategies.bundle_policies import BundleStrategy, Member
    from orchestrator.strategies.emma import FlowStrategy, Placed, Placement
    from orchestrator.sweeps import Sweep
else:

    def __getattr__(name: str) -> object:
        if name not in _MODULE_OF:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)

    def __dir__() -> list[str]:
        return [*globals(), *_MODULE_OF]


__all__ = [
    "Arc",
    "BundleStrategy",
    "Conduct",
    "ControlOptions",
    "Demand",
    "Duration",
    "FlowStrategy",
    "HostError",
    "InputError",
    "Lab",
    "Limits",
    "Link",
    "LiveLab",
    "Matrix",
    "Member",
    "Network",
    "NoPlanError",
    "Number",
    "OspfView",
    "Placed",
    "Placement",
    "Plan",
    "Rate",
    "Result",
    "Route",
    "Share",
    "Situation",
    "Strategy",
    "Sweep",
    "WattlabError",
    "advise",
    "arc_loads",
    "load_lab",
    "max_utilisation",
    "network_watts",
    "plan",
    "run",
    "simulate",
    "sweep",
    "up",
]
