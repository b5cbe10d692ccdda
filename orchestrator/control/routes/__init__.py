"""The part of the control loop that decides routes and sleeping links, for each kind of trigger."""

from orchestrator.control.routes.base import RouteControl
from orchestrator.control.routes.flow_admission import FlowAdmission
from orchestrator.control.routes.inband import InBandRouting
from orchestrator.control.routes.link_draining import LinkDraining
from orchestrator.control.routes.runbook_steps import RunbookSteps
from orchestrator.control.routes.shortest_paths import ShortestPathRouting
from orchestrator.model.lab import Lab


def route_control_class(lab: Lab) -> type[RouteControl]:
    if lab.runbook is not None:
        return RunbookSteps
    if lab.network.controllers:
        return InBandRouting
    if lab.routes_each_flow:
        return FlowAdmission
    return LinkDraining if lab.drains_links else ShortestPathRouting
