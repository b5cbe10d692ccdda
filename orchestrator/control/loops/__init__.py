"""The control loops, one for each family of labs."""

from orchestrator.control.loops.base import ControlLoop
from orchestrator.control.loops.flow_admission import FlowControlLoop
from orchestrator.control.loops.inband import InBandControlLoop
from orchestrator.control.loops.link_draining import HybridControlLoop
from orchestrator.control.loops.member_assignment import BundleControlLoop
from orchestrator.model.lab import Family

CONTROL_LOOPS: dict[Family, type[ControlLoop]] = {
    Family.HYBRID: HybridControlLoop,
    Family.BUNDLES: BundleControlLoop,
    Family.IN_BAND: InBandControlLoop,
    Family.FLOWS: FlowControlLoop,
}
