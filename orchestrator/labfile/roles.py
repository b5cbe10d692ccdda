"""Gives each node of a lab its role: router, managed router, switch or in-band controller."""

import math
from collections.abc import Sequence
from dataclasses import replace

from orchestrator.labfile import schema
from orchestrator.labfile.combinations import check_control_options
from orchestrator.labfile.overrides import ValueLocations
from orchestrator.labfile.strategy import StrategyChoice
from orchestrator.labfile.topology import require_node
from orchestrator.model.demand import Demand
from orchestrator.model.lab import Lab
from orchestrator.strategies import ControlOptions, strategy_for
from orchestrator.strategies.plugins import user_code_errors
from orchestrator.strategies.senator.switch_placement import RANKINGS


def assign_roles(
    locations: ValueLocations,
    lab: Lab,
    lab_file: schema.LabFile,
    strategy: StrategyChoice,
    *,
    in_band: bool,
) -> Lab:
    """Return the lab with its switches, controllers and managed routers, and its QoS policy."""
    section = lab_file.topology
    with user_code_errors(lab.strategy_file):
        prioritises = strategy_for(lab).prioritises
    if strategy.bundles:
        prioritises = strategy.bundles.options.qos == "two-queues"
    lab = replace(lab, prioritises=prioritises)
    if in_band:
        return _assign_controllers(locations, lab, section.controllers)
    network = lab.network
    if strategy.needs_only_switches:
        return replace(lab, network=network.with_sdn(network.names))
    for key, names in ("sdn", section.sdn), ("managed", section.managed):
        for name in names if isinstance(names, list) else ():
            require_node(locations, ("topology", key), name, network.known_names)
    if sdn := strategy.sdn(section):
        network = network.with_sdn(
            _choose_switches(locations, lab, section.model_copy(update={"sdn": sdn}))
        )
    managed = section.managed
    if managed is None:
        has_only_routers = lab_file.version > 1 and not network.sdn
        is_for_routers = not (strategy.type.uses_sdn and strategy.type.usual_sdn)
        managed = "all" if has_only_routers or is_for_routers else []
    network = network.with_managed(network.names if managed == "all" else managed)
    configures_routers = bool(network.managed) and strategy.type.uses_managed_routers
    lab = replace(lab, network=network, configures_routers=configures_routers)
    options = lab.strategy_options
    if not (isinstance(options, ControlOptions) and lab.drains_links):
        return lab
    check_control_options(locations, lab, options)
    orders_changes = options.cost_steps
    if orders_changes is None:
        orders_changes = configures_routers or strategy.type.plans_for_routers
    if orders_changes and "shutdown" not in options.model_fields_set:
        # The wait of a smooth shutdown is for links that leave OSPF by its dead interval.
        lab = replace(lab, strategy_options=options.model_copy(update={"shutdown": "fast"}))
    return replace(lab, orders_changes=orders_changes and options.shutdown != "abrupt")


def _choose_switches(
    locations: ValueLocations, lab: Lab, section: schema.TopologyEntry
) -> Sequence[str]:
    """Return the switches of a hybrid lab: those listed, or a share chosen by `placement`."""
    if isinstance(section.sdn, list):
        return section.sdn
    count = math.floor(section.sdn * len(lab.network.names) + 0.5)  # Halves round up.
    if section.placement != "strategy":
        return RANKINGS[section.placement](lab.network.logical)[:count]
    key = ("topology", "placement")
    with locations.errors_at(key), user_code_errors(lab.strategy_file):
        switches = list(strategy_for(lab).place_switches(lab.schedule.peak, count))
    for name in switches:
        require_node(locations, key, str(name), lab.network.known_names)
    return switches


def _assign_controllers(locations: ValueLocations, lab: Lab, listed: list[str] | None) -> Lab:
    """Return the in-band lab with its controllers, and without the traffic to and from them.

    If the file lists no controllers, the strategy places them.
    """
    key = ("topology", "controllers")
    lab = replace(lab, network=lab.network.with_controllers(()))
    with locations.errors_at(key), user_code_errors(lab.strategy_file):
        strategy = strategy_for(lab)
        controllers = listed or list(strategy.place_controllers(lab.schedule.peak))
    for name in controllers:
        require_node(locations, key, str(name), lab.network.known_names)

    def is_between_switches(demand: Demand) -> bool:
        return demand.source not in controllers and demand.target not in controllers

    filtered_matrices = {
        step.matrix: tuple(filter(is_between_switches, step.matrix)) for step in lab.schedule.steps
    }
    if not any(filtered_matrices.values()):
        names = ", ".join(controllers)
        problem = f"every demand starts or ends at a controller ({names})."
        raise locations.error(key, f"{problem} List other nodes here, or add demands.")
    notes = []
    if not listed:
        notes.append(f"The strategy put the controllers at {', '.join(controllers)}.")
        notes += filter(None, [strategy.placement_note])
    if any(len(before) > len(after) for before, after in filtered_matrices.items()):
        notes.append("Demands to and from a controller were dropped.")
    arrivals = tuple(flow for flow in lab.shape.arrivals if is_between_switches(flow.demand))
    steps = [replace(step, matrix=filtered_matrices[step.matrix]) for step in lab.schedule.steps]
    return replace(
        lab,
        shape=replace(lab.shape, arrivals=arrivals),
        network=lab.network.with_controllers(controllers),
        schedule=replace(lab.schedule, steps=tuple(steps)),
        assumptions=(*lab.assumptions, *notes),
    )
