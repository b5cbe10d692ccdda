"""Refuses the choices in a lab that cannot be combined. Everything else combines."""

from orchestrator.formats.yaml_file import KeyPath
from orchestrator.labfile import schema
from orchestrator.labfile.overrides import ValueLocations
from orchestrator.labfile.strategy import BUNDLES_KEY, StrategyChoice
from orchestrator.model.events import Event, Spike
from orchestrator.model.lab import Lab
from orchestrator.routing.limits import has_only_routers
from orchestrator.strategies.guarded.options import GuardedOptions, risk_links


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


def check_guarded(locations: ValueLocations, lab: Lab) -> None:
    """Raise `InputError` if an option of `guarded` does not go with the lab's network."""
    options = lab.strategy_options
    if not isinstance(options, GuardedOptions):
        return
    if not has_only_routers(lab.network) and (unmet := options.needs_only_routers()):
        key, reason = unmet[0]
        raise locations.error(
            ("strategy", key),
            f"this lab has switches, for which `guarded` {reason}. Do without it, or plan for "
            "routers alone with `topology.sdn: none`.",
        )
    if options.max_added_delay is not None and not lab.network.has_delays:
        raise locations.error(
            ("strategy", "max_added_delay"),
            "no link has a delay, so this would limit nothing. Give the links a `delay`, or use "
            "`max_stretch`.",
        )
    for name, entries in options.shared_risks.items():
        for index, entry in enumerate(entries):
            with locations.errors_at(("strategy", "shared_risks", name, index)):
                risk_links(lab.network, entry)


def check_event(locations: ValueLocations, key: KeyPath, event: Event, lab: Lab) -> None:
    """Raise `InputError` if the event cannot be played with the lab's kind of traffic."""
    if isinstance(event, Spike) and lab.shape.is_tcp:
        raise locations.error(
            key,
            "the flows are TCP, which keeps to its declared rate. "
            "Set `traffic.arrivals.protocol: udp`, or do without the spike.",
        )
