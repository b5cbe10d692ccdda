"""Describes a lab's LAGs for the agent that runs them."""

from ipaddress import IPv4Address

from orchestrator.control.lag_members import lag_poll_interval_s
from orchestrator.control.lag_plans import assigned_arcs
from orchestrator.control.wake_timer import lab_wake_time_s
from orchestrator.deploy import lag_config
from orchestrator.deploy.addressing import HOSTS, LAG_AGENT_PORT, Addressing
from orchestrator.model.bundle_policy import BundleOptions, key_mask
from orchestrator.model.lab import Lab
from orchestrator.model.network import Arc


def lag_agent_config(lab: Lab, addressing: Addressing, netem: bool) -> lag_config.AgentConfig:
    network = lab.network
    masks = None
    if isinstance(options := lab.bundles.options, BundleOptions):
        netmask = next(iter(addressing.nodes.values())).prefix.netmask
        source_mask = IPv4Address(key_mask(options.key.source))
        masks = (str(source_mask), str(netmask + key_mask(options.key.destination)))
    assigned = set(assigned_arcs(lab))

    def member_config(arc: Arc) -> lag_config.MemberConfig:
        delay_s = arc.link.delay_s if netem else 0.0
        return lag_config.MemberConfig(
            index=arc.link.index,
            ends=(
                addressing.shaped_interface(arc)[1],
                addressing.shaped_interface(network.reverse(arc))[1],
            ),
            capacity_bps=arc.capacity_bps,
            delay_s=delay_s,
            packets_in_flight=round(delay_s * lab.emulation.packets_per_s(arc.capacity_bps)),
        )

    lags = tuple(
        lag_config.LagConfig(
            wakes_on_failure=not lab_wake_time_s(lab),
            name=f"lag{forward.link.index}",
            ports=(addressing.lag_port(forward), addressing.lag_port(back)),
            members=tuple(map(member_config, network.member_arcs(forward))),
            flow_masks=(
                masks if forward in assigned else None,
                masks if back in assigned else None,
            ),
        )
        for forward, back in map(network.logical.arcs_of, network.lags)
    )
    seed = lab.seed % (1 << 32)
    return lag_config.AgentConfig(lags, str(HOSTS), seed, LAG_AGENT_PORT, lag_poll_interval_s(lab))
