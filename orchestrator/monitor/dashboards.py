"""Generates the Grafana dashboards in `grafana/dashboards`.

Run `python -m orchestrator.monitor.dashboards` to write them.

The PromQL queries here use two placeholders: `@` stands for the label selector of the chosen lab,
and `WINDOW` for Grafana's rate interval.
"""

import json
from typing import Any

from orchestrator import resources

_Json = dict[str, Any]

_DATA_SOURCE = {"type": "prometheus", "uid": "wattlab"}
_GRID_COLUMNS = 24
_NO_BUNDLE = "The lab has no bundle"
_NO_SWITCH = "No telemetry from a switch"
_DELAY_BUCKETS = "rate(wattlab_packet_delay_seconds_bucket@[WINDOW])"
_ROUND_TRIP_BUCKETS = "rate(wattlab_controller_round_trip_seconds_bucket@[WINDOW])"
_PACKETS_SENT = "wattlab_packets_sent_total@"
_PACKETS_LOST = "wattlab_packets_lost_total@"


def dashboards() -> dict[str, str]:
    """Return the JSON text of each dashboard, by file name."""
    return {
        f"{name}.json": _dashboard(name, title, panels)
        for name, title, panels in (
            ("overview", "overview", _overview_panels()),
            ("links", "links and bundles", _link_panels()),
            ("loss", "loss and delay", _loss_and_delay_panels()),
        )
    }


def _dashboard(name: str, title: str, panels: list[_Json]) -> str:
    lab_variable = {
        "name": "lab",
        "label": "Lab",
        "type": "query",
        "datasource": _DATA_SOURCE,
        "refresh": 2,  # Grafana's code for "when the time range changes"
        "query": "label_values(wattlab_run_info, lab)",
    }
    annotations = [
        _annotation("Events", "wattlab_event_active@ == 1", "{{event}}", "orange"),
        _annotation("Failed links", "wattlab_link_failed@ == 1", "{{link}} failed", "red"),
    ]
    settings = {
        "uid": f"wattlab-{name}",
        "title": f"Wattlab: {title}",
        "tags": ["wattlab"],
        "schemaVersion": 39,
        "refresh": "2s",
        "time": {"from": "now-2m", "to": "now"},
        "timepicker": {"refresh_intervals": ["1s", "2s", "5s", "30s"]},
        "graphTooltip": 1,
        "links": [
            {"type": "dashboards", "tags": ["wattlab"], "includeVars": True, "keepTime": True}
        ],
        "templating": {"list": [lab_variable]},
        "annotations": {"list": annotations},
    }
    # Each panel takes one line, so that a changed panel is one line in a diff.
    lines = [f" {json.dumps(key)}: {json.dumps(value)}," for key, value in settings.items()]
    body = ",\n".join(f"  {json.dumps(panel)}" for panel in _place_on_grid(panels))
    return "\n".join(["{", *lines, ' "panels": [', body, " ]", "}", ""])


def _overview_panels() -> list[_Json]:
    saved_wh = "sum(wattlab_baseline_energy_joules_total@ - wattlab_energy_joules_total@) / 3600"
    power = {"drawn": "sum(wattlab_power_watts@)", "baseline": "sum(wattlab_baseline_power_watts@)"}
    states = {
        "links asleep": "sum(wattlab_links_asleep@)",
        "arcs asleep": "sum(wattlab_arcs_asleep@)",
        "nodes asleep": "sum(wattlab_node_asleep@)",
        "links failed": "sum(wattlab_link_failed@)",
    }
    alerts = 'count(ALERTS@ and ALERTS{alertstate="firing"}) or vector(0)'
    decisions = {"{{kind}}": _rate("wattlab_controller_decisions_total@", "kind")}
    emulator = {
        "packets dropped": "sum(wattlab_emulator_dropped_packets_total@)",
        "packets not sent": "sum(wattlab_emulator_missed_packets_total@)",
        "seconds saturated": "sum(wattlab_emulator_saturated_seconds_total@)",
    }
    return [
        _stat("Power saved", "percentunit", "sum(wattlab_power_saved_ratio@)", "green"),
        _stat("Power", "watt", power["drawn"]),
        _stat("Energy saved", "watth", saved_wh, "green"),
        _stat("Arcs asleep", "none", states["arcs asleep"], "blue"),
        _stat("Packets lost", "short", f"sum({_PACKETS_LOST})", "orange"),
        _stat("Alerts firing", "none", alerts),
        _topology_panel(),
        _time_series("Power against the baseline", "watt", power),
        _time_series("Asleep and failed", "none", states),
        _loss_panel(),
        _time_series("Controller decisions", "ops", decisions, width=6),
        _time_series("Emulator health", "short", emulator, width=6),
    ]


def _link_panels() -> list[_Json]:
    asleep = "sum by (link) (wattlab_arc_asleep@)"
    failed = "sum by (link) (wattlab_link_failed@)"
    # 0 is awake, 1 asleep in one direction, 2 asleep, and 3 failed.
    state = f"clamp_max({asleep} + 3 * {failed}, 3)"
    colours = {"awake": "green", "asleep one way": "blue", "asleep": "#3d4a66", "failed": "red"}
    busiest = {"{{arc}}": "topk(10, wattlab_arc_utilisation_ratio@)"}
    total_load = {"load": "8 * sum(wattlab_arc_load_bytes_per_second@)"}
    drops = {"{{arc}}": f"topk(10, {_rate('wattlab_arc_queue_drops_total@', 'arc')})"}
    backlogs = {"{{arc}}": "topk(10, wattlab_arc_backlog_packets@)"}
    member_load = {"{{bundle}} {{member}}": "wattlab_bundle_member_utilisation_ratio@"}
    member_energy = {"{{bundle}} {{member}}": "wattlab_bundle_member_energy_ratio@"}
    in_use = {"{{bundle}}": "wattlab_bundle_members_in_use@"}
    neighbours = {"{{node}}": "wattlab_ospf_neighbours@"}
    rules = {"{{node}}": "wattlab_switch_rules@"}
    round_trips = {
        "median": _quantile(0.5, _ROUND_TRIP_BUCKETS, "le"),
        "99%": _quantile(0.99, _ROUND_TRIP_BUCKETS, "le"),
    }
    return [
        _state_timeline("Link states", "{{link}}", state, colours),
        _time_series("Busiest arcs", "percentunit", busiest),
        _time_series("Total load on all arcs", "bps", total_load),
        _time_series("Queue drops", "pps", drops),
        _time_series("Longest queues", "short", backlogs),
        _time_series(
            "Load of bundle members", "percentunit", member_load, width=8, no_data=_NO_BUNDLE
        ),
        _time_series(
            "Energy of bundle members", "percentunit", member_energy, width=8, no_data=_NO_BUNDLE
        ),
        _time_series("Members in use", "none", in_use, width=8, no_data=_NO_BUNDLE),
        _time_series("OSPF neighbours", "none", neighbours, width=8),
        _time_series("OpenFlow rules", "none", rules, width=8, no_data=_NO_SWITCH),
        _time_series("Controller round-trip time", "s", round_trips, width=8, no_data=_NO_SWITCH),
    ]


def _loss_and_delay_panels() -> list[_Json]:
    all_delays = "wattlab_packet_delay_seconds_bucket@"
    drops = {"{{cause}}": _rate("wattlab_drops_total@", "cause")}
    delays = {"{{class}}, median": _quantile(0.5), "{{class}}, 99%": _quantile(0.99)}
    changes = {"{{change}}": "wattlab_flow_changes_total@"}
    return [
        _stat("Sent", "short", f"sum({_PACKETS_SENT})"),
        _stat("Received", "short", "sum(wattlab_packets_received_total@)"),
        _stat("Lost", "short", f"sum({_PACKETS_LOST})", "orange"),
        _stat("Reordered", "short", "sum(wattlab_packets_reordered_total@)"),
        _stat("Median delay so far", "s", _quantile(0.5, all_delays, "le"), "blue"),
        _stat("99% delay so far", "s", _quantile(0.99, all_delays, "le"), "blue"),
        _loss_panel(),
        _time_series("Drops by cause", "pps", drops),
        _time_series("Delay", "s", delays),
        _heatmap("Delay distribution", f"sum by (le) ({_DELAY_BUCKETS})"),
        _time_series("Packets sent", "pps", {"{{class}}": _rate(_PACKETS_SENT, "class")}),
        _time_series("Arriving flows refused or moved", "none", changes),
    ]


def _loss_panel() -> _Json:
    loss = f"{_rate(_PACKETS_LOST, 'class')} / clamp_min({_rate(_PACKETS_SENT, 'class')}, 1e-9)"
    return _time_series("Packets lost", "percentunit", {"{{class}}": loss})


def _topology_panel() -> _Json:
    """Return a node graph of the network, with each link styled by its state and utilisation.

    Grafana finds the node table and the edge table by their `refId`, and their columns by name.
    """
    nodes = _copy_labels(
        "max by (node, role) (wattlab_node_asleep@)", id="node", title="node", subtitle="role"
    )
    # The load becomes a label, since Grafana cannot rename a column where there are two tables.
    load = 'count_values by (link, from, to) ("mainstat", round(100 * {}) {})'
    styles = (
        ("and on (link) wattlab_link_failed@ == 1", "#ff2e7e", "4", "6 8"),
        ("and on (link) wattlab_link_asleep@ == 1", "#3d4a66", "1", "2 6"),
        (">= 75", "#fba63c", "4", "0"),
        (">= 50", "#f2e05a", "4", "0"),
        (">= 25", "#4ade9b", "4", "0"),
        (">= 0", "#38bdf8", "4", "0"),
    )
    # A link takes the first style whose condition it meets.
    edges = " or on (link) ".join(
        _set_labels(
            load.format("wattlab_link_utilisation_ratio@", condition),
            color=colour,
            thickness=width,
            strokedasharray=dashes,
        )
        for condition, colour, width, dashes in styles
    )
    edges = _copy_labels(edges, id="link", source="from", target="to")
    edges = f'label_replace({edges}, "mainstat", "$1%", "mainstat", "(.*)")'
    panel = _panel(
        "nodeGraph",
        "Topology",
        {"nodes": nodes, "edges": edges},
        width=12,
        height=16,
        field_defaults={},
        options={"zoomMode": "cooperative"},
    )
    for target in panel["targets"]:
        name = target.pop("legendFormat")
        target |= {"refId": name, "format": "table", "instant": True, "range": False}
    thickness = {"targetField": "thickness", "destinationType": "number"}
    panel["transformations"] = [
        {"id": "convertFieldType", "options": {"conversions": [thickness]}},
    ]
    return panel


def _stat(title: str, unit: str, query: str, colour: str = "text") -> _Json:
    """Return a panel that shows the latest value of a query as one large number."""
    return _panel(
        "stat",
        title,
        {title: query},
        width=4,
        height=4,
        field_defaults={"unit": unit, "color": {"mode": "fixed", "fixedColor": colour}},
        options={"reduceOptions": {"calcs": ["lastNotNull"]}, "graphMode": "area"},
    )


def _time_series(
    title: str, unit: str, queries: dict[str, str], *, width: int = 12, no_data: str = ""
) -> _Json:
    """Return a line chart of the queries, which are keyed by their legend.

    `no_data` is shown instead if the lab does not have these metrics.
    """
    field_defaults = {
        "unit": unit,
        "custom": {"lineWidth": 2, "fillOpacity": 8, "showPoints": "never"},
    }
    if no_data:
        field_defaults["noValue"] = no_data
    return _panel(
        "timeseries",
        title,
        queries,
        width=width,
        height=8,
        field_defaults=field_defaults,
        options={"tooltip": {"mode": "multi", "sort": "desc"}, "legend": {"showLegend": True}},
    )


def _state_timeline(title: str, legend: str, query: str, colours: dict[str, str]) -> _Json:
    """Return a timeline of states. `colours` lists the states for the values 0, 1, 2 and so on."""
    mappings = {
        str(value): {"text": state, "color": colour, "index": value}
        for value, (state, colour) in enumerate(colours.items())
    }
    return _panel(
        "state-timeline",
        title,
        {legend: query},
        width=_GRID_COLUMNS,
        height=12,
        field_defaults={
            "mappings": [{"type": "value", "options": mappings}],
            "custom": {"fillOpacity": 85},
        },
        options={"mergeValues": True, "showValue": "never", "rowHeight": 0.85},
    )


def _heatmap(title: str, query: str) -> _Json:
    panel = _panel(
        "heatmap",
        title,
        {"{{le}}": query},
        width=12,
        height=8,
        field_defaults={},
        options={"calculate": False, "yAxis": {"unit": "s"}, "cellGap": 1},
    )
    panel["targets"][0]["format"] = "heatmap"
    return panel


def _panel(
    panel_type: str,
    title: str,
    queries: dict[str, str],
    *,
    width: int,
    height: int,
    field_defaults: _Json,
    options: _Json,
) -> _Json:
    return {
        "type": panel_type,
        "title": title,
        "gridPos": {"w": width, "h": height},
        "datasource": _DATA_SOURCE,
        "targets": [
            {
                "refId": chr(ord("A") + number),
                "expr": _expand_placeholders(query),
                "legendFormat": legend,
            }
            for number, (legend, query) in enumerate(queries.items())
        ],
        "fieldConfig": {"defaults": field_defaults, "overrides": []},
        "options": options,
    }


def _annotation(name: str, query: str, title: str, colour: str) -> _Json:
    return {
        "name": name,
        "enable": True,
        "iconColor": colour,
        "titleFormat": title,
        "datasource": _DATA_SOURCE,
        "expr": _expand_placeholders(query),
        "step": "1s",
    }


def _place_on_grid(panels: list[_Json]) -> list[_Json]:
    """Give each panel an id, and the highest free position on the grid, leftmost first."""
    filled_rows = [0] * _GRID_COLUMNS
    for number, panel in enumerate(panels, start=1):
        width, height = panel["gridPos"]["w"], panel["gridPos"]["h"]
        y, x = min((max(filled_rows[x : x + width]), x) for x in range(_GRID_COLUMNS - width + 1))
        filled_rows[x : x + width] = [y + height] * width
        panel["gridPos"] |= {"x": x, "y": y}
        panel["id"] = number
    return panels


def _expand_placeholders(query: str) -> str:
    return query.replace("@", '{lab="$lab"}').replace("WINDOW", "$__rate_interval")


def _rate(counter: str, by: str) -> str:
    return f"sum by ({by}) (rate({counter}[WINDOW]))"


def _quantile(quantile: float, buckets: str = _DELAY_BUCKETS, by: str = "le, class") -> str:
    return f"histogram_quantile({quantile}, sum by ({by}) ({buckets}))"


def _copy_labels(query: str, **source_labels: str) -> str:
    """Wrap a query so that each keyword becomes a label, copied from the label that it names."""
    for label, source_label in source_labels.items():
        query = f'label_replace({query}, "{label}", "$1", "{source_label}", "(.*)")'
    return query


def _set_labels(query: str, **values: str) -> str:
    """Wrap a query so that each keyword becomes a label with a constant value."""
    for label, value in values.items():
        query = f'label_replace({query}, "{label}", "{value}", "", "")'
    return query


if __name__ == "__main__":
    for file, text in dashboards().items():
        (resources.data_root() / "grafana/dashboards" / file).write_text(text, encoding="utf-8")
