"""Generates the Grafana dashboards in `grafana/dashboards`.

Run `python -m orchestrator.monitor.dashboards` to write them. `promql.py` explains the
placeholders in the queries.
"""

import json

from orchestrator import resources
from orchestrator.monitor.node_graph import topology_panel
from orchestrator.monitor.panels import (
    DATA_SOURCE,
    STATE_COLOURS,
    Json,
    heatmap,
    place_on_grid,
    stat,
    state_timeline,
    time_series,
    warn_below_zero,
)
from orchestrator.monitor.promql import expand_placeholders, first_of, quantile, rate

_NO_BUNDLE = "The lab has no bundle"
_NO_LAG = "The lab has no LAG"
_NO_CARDS = "The power profile has no line cards"
_NO_SWITCH = "No telemetry from a switch"
_DELAY_BUCKETS = "rate(wattlab_packet_delay_seconds_bucket@[WINDOW])"
_ROUND_TRIP_BUCKETS = "rate(wattlab_controller_round_trip_seconds_bucket@[WINDOW])"
_PACKETS_SENT = "wattlab_packets_sent_total@"
_PACKETS_LOST = "wattlab_packets_lost_total@"
# The first two are also the numbers of sleeping arcs that such a link has.
_LINK_COLOURS = {"awake": STATE_COLOURS["awake"], "asleep one way": "#3274d9"} | STATE_COLOURS


def dashboards() -> dict[str, str]:
    """Return the JSON text of each dashboard, by file name."""
    return {
        f"{name}.json": _dashboard(name, title, panels)
        for name, title, panels in (
            ("overview", "overview", _overview_panels()),
            ("links", "links and bundles", _link_panels()),
            ("hardware", "LAGs and line cards", _hardware_panels()),
            ("loss", "loss and delay", _loss_and_delay_panels()),
        )
    }


def _dashboard(name: str, title: str, panels: list[Json]) -> str:
    data_source_variable = {
        "name": "datasource",
        "label": "Data source",
        "type": "datasource",
        "query": "prometheus",
        "current": {"text": "Wattlab", "value": "wattlab"},
    }
    lab_variable = {
        "name": "lab",
        "label": "Lab",
        "type": "query",
        "datasource": DATA_SOURCE,
        "refresh": 2,  # Grafana's code for "when the time range changes"
        "query": "label_values(wattlab_run_info, lab)",
    }
    annotations = [
        _annotation("Events", "wattlab_event_active@ == 1", "{{event}}", "orange"),
        _annotation("Failed links", "wattlab_link_failed@ == 1", "{{link}} failed", "red"),
    ]
    other_dashboards = {
        "type": "dashboards",
        "title": "Wattlab",
        "tags": ["wattlab"],
        "includeVars": True,
        "keepTime": True,
        "asDropdown": False,
        "targetBlank": False,
        "icon": "dashboard",
        "tooltip": "",
    }
    settings = {
        "uid": f"wattlab-{name}",
        "title": f"Wattlab: {title}",
        "tags": ["wattlab"],
        "schemaVersion": 39,
        "editable": False,
        "refresh": "2s",
        "time": {"from": "now-2m", "to": "now"},
        "timepicker": {"refresh_intervals": ["1s", "2s", "5s", "30s"]},
        "graphTooltip": 1,
        "links": [other_dashboards],
        "templating": {"list": [data_source_variable, lab_variable]},
        "annotations": {"list": annotations},
    }
    # Each panel takes one line, so that a changed panel is one line in a diff.
    lines = [f" {json.dumps(key)}: {json.dumps(value)}," for key, value in settings.items()]
    body = ",\n".join(f"  {json.dumps(panel)}" for panel in place_on_grid(panels))
    return "\n".join(["{", *lines, ' "panels": [', body, " ]", "}", ""])


def _overview_panels() -> list[Json]:
    saved = "sum(wattlab_power_saved_ratio@)"
    saved_wh = "sum(wattlab_baseline_energy_joules_total@ - wattlab_energy_joules_total@) / 3600"
    power = {"drawn": "sum(wattlab_power_watts@)", "baseline": "sum(wattlab_baseline_power_watts@)"}
    states = {
        "links asleep": "sum(wattlab_links_asleep@)",
        "arcs asleep": "sum(wattlab_arcs_asleep@)",
        "nodes asleep": "sum(wattlab_node_asleep@)",
        "cards asleep": "sum(wattlab_card_asleep@)",
        "links draining": 'sum(wattlab_link_state@{state="draining"})',
        "links waking": 'sum(wattlab_link_state@{state="waking"})',
        "links failed": "sum(wattlab_link_failed@)",
    }
    alerts = 'count(ALERTS@{alertstate="firing"}) or vector(0)'
    decisions = {"{{kind}}": rate("wattlab_controller_decisions_total@", "kind")}
    emulator = {
        "packets dropped": "sum(wattlab_emulator_dropped_packets_total@)",
        "packets not sent": "sum(wattlab_emulator_missed_packets_total@)",
        "seconds saturated": "sum(wattlab_emulator_saturated_seconds_total@)",
    }
    return [
        warn_below_zero(stat("Power saved", "Of the baseline's power, now.", "percentunit", saved)),
        stat("Power", "Modelled from link states and loads, not measured.", "watt", power["drawn"]),
        warn_below_zero(stat("Energy saved", "Since the lab started.", "watth", saved_wh)),
        stat(
            "Arcs asleep",
            "A link has two arcs, one each way.",
            "none",
            states["arcs asleep"],
            "blue",
        ),
        stat("Packets lost", "Since the lab started.", "short", f"sum({_PACKETS_LOST})", "orange"),
        stat("Alerts firing", "Of Wattlab's alert rules in Prometheus.", "none", alerts),
        topology_panel(),
        time_series(
            "Power against the baseline",
            "The baseline is the same network and traffic without power saving.",
            "watt",
            power,
        ),
        time_series("Asleep and failed", "Each member of a LAG counts as a link.", "none", states),
        _loss_panel(),
        time_series(
            "Controller decisions",
            "Plans, alarms, allocations and flows.",
            "ops",
            decisions,
            width=6,
        ),
        time_series(
            "Emulator health",
            "Totals. A packet that was dropped or not sent makes a run invalid.",
            "short",
            emulator,
            width=6,
        ),
    ]


def _link_panels() -> list[Json]:
    busiest = {"{{arc}}": "topk(10, wattlab_arc_utilisation_ratio@)"}
    total_load = {"load": "8 * sum(wattlab_arc_load_bytes_per_second@)"}
    drops = {"{{arc}}": f"topk(10, {rate('wattlab_arc_queue_drops_total@', 'arc')})"}
    backlogs = {"{{arc}}": "topk(10, wattlab_arc_backlog_packets@)"}
    round_trips = {
        "median": quantile(0.5, _ROUND_TRIP_BUCKETS, "le"),
        "99%": quantile(0.99, _ROUND_TRIP_BUCKETS, "le"),
    }
    return [
        state_timeline(
            "Link states",
            "A link drains before it sleeps, and is waking until it can carry traffic again.",
            {"{{link}}": _link_state_numbers()},
            _LINK_COLOURS,
        ),
        time_series("Busiest arcs", "The ten highest utilisations.", "percentunit", busiest),
        time_series("Total load on all arcs", "Traffic counts at each hop.", "bps", total_load),
        time_series("Queue drops", "The ten arcs that drop the most packets.", "pps", drops),
        time_series("Longest queues", "The ten longest, in packets.", "short", backlogs),
        time_series(
            "Load of bundle members",
            "In each direction of each set of parallel links.",
            "percentunit",
            {"{{bundle}} {{member}}": "wattlab_bundle_member_utilisation_ratio@"},
            width=8,
            no_data=_NO_BUNDLE,
        ),
        time_series(
            "Energy of bundle members",
            "Relative to a port that never enters low-power idle.",
            "percentunit",
            {"{{bundle}} {{member}}": "wattlab_bundle_member_energy_ratio@"},
            width=8,
            no_data=_NO_BUNDLE,
        ),
        time_series(
            "Members in use",
            "The members that carry traffic, in each direction.",
            "none",
            {"{{bundle}}": "wattlab_bundle_members_in_use@"},
            width=8,
            no_data=_NO_BUNDLE,
        ),
        time_series(
            "OSPF neighbours",
            "Adjacencies in state Full.",
            "none",
            {"{{node}}": "wattlab_ospf_neighbours@"},
            width=8,
        ),
        time_series(
            "OpenFlow rules",
            "The flow entries in each switch.",
            "none",
            {"{{node}}": "wattlab_switch_rules@"},
            width=8,
            no_data=_NO_SWITCH,
        ),
        time_series(
            "Controller round-trip time",
            "Between the controller and a switch.",
            "s",
            round_trips,
            width=8,
            no_data=_NO_SWITCH,
        ),
    ]


def _hardware_panels() -> list[Json]:
    members = "max by (link, lag, member) (wattlab_lag_member_info@)"
    member_states = f"{_link_state_numbers()} * on (link) group_left (lag, member) {members}"
    return [
        state_timeline(
            "LAG members",
            "The state of each member. Routing sees one link while any member is awake.",
            {"{{lag}} member {{member}}": member_states},
            _LINK_COLOURS,
            no_data=_NO_LAG,
        ),
        time_series(
            "Members awake",
            "In each LAG.",
            "none",
            {"{{lag}}": 'wattlab_lag_members@{state="awake"}'},
            width=8,
            no_data=_NO_LAG,
        ),
        time_series(
            "Capacity of LAGs",
            "That of the members that are awake or draining, in each direction.",
            "bps",
            {"{{lag}}": "8 * wattlab_lag_capacity_bytes_per_second@"},
            width=8,
            no_data=_NO_LAG,
        ),
        time_series(
            "Utilisation of LAGs",
            "The busier direction's load, divided by that capacity.",
            "percentunit",
            {"{{lag}}": "wattlab_lag_utilisation_ratio@"},
            width=8,
            no_data=_NO_LAG,
        ),
        state_timeline(
            "Line cards",
            "A card sleeps while all the links that end on it do.",
            {"{{node}} card {{card}}": "wattlab_card_asleep@"},
            {state: STATE_COLOURS[state] for state in ("awake", "asleep")},
            no_data=_NO_CARDS,
        ),
        time_series(
            "Power saved by line cards",
            "By the sleeping cards of each node, without their ports.",
            "watt",
            {"{{node}}": "sum by (node) (wattlab_card_saved_watts@)"},
            no_data=_NO_CARDS,
        ),
        time_series(
            "Cards that are nearly idle",
            "The ten awake cards with the fewest ports in use. Those ports keep them awake.",
            "none",
            {"{{node}} card {{card}}": "bottomk(10, wattlab_card_ports_awake@ > 0)"},
            no_data=_NO_CARDS,
        ),
    ]


def _loss_and_delay_panels() -> list[Json]:
    so_far = "Since the lab started."
    delay_so_far = "One way, with propagation, since the lab started."
    all_delays = "wattlab_packet_delay_seconds_bucket@"
    drops = {"{{cause}}": rate("wattlab_drops_total@", "cause")}
    delays = {
        "{{class}}, median": quantile(0.5, _DELAY_BUCKETS, "le, class"),
        "{{class}}, 99%": quantile(0.99, _DELAY_BUCKETS, "le, class"),
    }
    sent = {"{{class}}": rate(_PACKETS_SENT, "class")}
    changes = {"{{change}}": "wattlab_flow_changes_total@"}
    return [
        stat("Sent", so_far, "short", f"sum({_PACKETS_SENT})"),
        stat("Received", so_far, "short", "sum(wattlab_packets_received_total@)"),
        stat("Lost", so_far, "short", f"sum({_PACKETS_LOST})", "orange"),
        stat("Reordered", so_far, "short", "sum(wattlab_packets_reordered_total@)"),
        stat("Median delay so far", delay_so_far, "s", quantile(0.5, all_delays, "le"), "blue"),
        stat("99% delay so far", delay_so_far, "s", quantile(0.99, all_delays, "le"), "blue"),
        _loss_panel(),
        time_series("Drops by cause", "The kernels' counters, which include OSPF.", "pps", drops),
        time_series("Delay", "One way, with propagation.", "s", delays),
        heatmap("Delay distribution", "Packets a second.", f"sum by (le) ({_DELAY_BUCKETS})"),
        time_series("Packets sent", "At the emulation's scale.", "pps", sent),
        time_series("Arriving flows refused or moved", so_far, "none", changes),
    ]


def _loss_panel() -> Json:
    loss = f"{rate(_PACKETS_LOST, 'class')} / clamp_min({rate(_PACKETS_SENT, 'class')}, 1e-9)"
    description = "The share of the packets sent, in each traffic class."
    return time_series("Packets lost", description, "percentunit", {"{{class}}": loss})


def _link_state_numbers() -> str:
    """Return a query for each link's state, as its position in `_LINK_COLOURS`."""
    numbered = [
        f'{number} * (max by (link) (wattlab_link_state@{{state="{state}"}}) == 1)'
        for number, state in enumerate(_LINK_COLOURS)
        if not state.startswith(("awake", "asleep one way"))
    ]
    return first_of("link", *numbered, "max by (link) (wattlab_arc_asleep@)")


def _annotation(name: str, query: str, title: str, colour: str) -> Json:
    return {
        "name": name,
        "enable": True,
        "iconColor": colour,
        "titleFormat": title,
        "datasource": DATA_SOURCE,
        "expr": expand_placeholders(query),
        "step": "1s",
    }


if __name__ == "__main__":
    for file, text in dashboards().items():
        (resources.data_root() / "grafana/dashboards" / file).write_text(text, encoding="utf-8")
