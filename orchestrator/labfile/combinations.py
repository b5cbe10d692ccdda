"""Refuses the choices in a lab that cannot be combined. Everything else combines."""

from orchestrator.formats.yaml_file import KeyPath
from orchestrator.labfile import schema
from orchestrator.labfile.overrides import ValueLocations
from orchestrator.labfile.strategy import BUNDLES_KEY, StrategyChoice
from orchestrator.model.events import Event, Spike
from orchestrator.model.lab import Lab
from orchestrator.strategies import ControlOptions


def check_choices(
    locations: ValueLocations, lab_file: schema.LabFile, strategy: StrategyChoice
) -> None:
    """Raise `InputError` if the strategy, the bundle policy, QoS and ECMP do not go together."""
    policy = strategy.bundle_policy
    if (lab_file.routing.max_paths or 1) > 1 and strategy.needs_one_next_hop(lab_file.topology):
        raise locations.error(
            ("routing", "max_paths"),
            f"`{strategy.name}` routes with switches, which need every router to have one next "
            "hop. Set it to 1, or choose `topology.sdn: none` with `guarded` or `ospf`.",
        )
    if policy.is_strategy and strategy.bundles:
        raise locations.error(
            BUNDLES_KEY,
            f"`{strategy.name}` is a bundle policy itself, and a lab has only one. Remove this "
            "key, or name a routing strategy such as `ospf` or `senator`.",
        )
    if policy.options.qos == "spare-port" and not policy.assigns_flows:
        raise locations.error(
            (*BUNDLES_KEY, "qos"),
            f"`spare-port` assigns marked flows to a member, but `{policy.name}` hashes all "
            "traffic. Choose `two-queues`, or a policy such as `conservative`.",
        )


def check_control_options(locations: ValueLocations, lab: Lab, options: ControlOptions) -> None:
    """Raise `InputError` if an option needs switches where the lab has managed routers."""
    if options.estimate == "counters" and not lab.network.sdn:
        raise locations.error(
            ("strategy", "estimate"),
            "only switches count each demand's traffic, and this lab has none. Remove this key, "
            "or choose `hypnos`, which needs only the links' loads.",
        )
    if options.shutdown == "abrupt" and lab.configures_routers:
        raise locations.error(
            ("strategy", "shutdown"),
            "`abrupt` stops a switch's port without dropping its carrier, which a managed router "
            "cannot do. To skip the cost steps, set `strategy.cost_steps: false`.",
        )


def check_event(locations: ValueLocations, key: KeyPath, event: Event, lab: Lab) -> None:
    """Raise `InputError` if the event cannot be played with the lab's kind of traffic."""
    if isinstance(event, Spike) and lab.shape.is_tcp:
        raise locations.error(
            key,
            "the flows are TCP, which keeps to its declared rate. "
            "Set `traffic.arrivals.protocol: udp`, or do without the spike.",
        )
