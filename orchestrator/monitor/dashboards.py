"""Grafana's panels as JSON. In a query, `@` stands for the selector of the chosen lab.

MERGED: The source of `grafana/dashboards`. `python -m orchestrator.monitor.dashboards` writes them.
"""

import json
from typing import Any

from orchestrator import resources

Json = dict[str, Any]
SOURCE = {"type": "prometheus", "uid": "wattlab"}
_COLUMNS = 24
_NO_BUNDLE, _NO_SWITCH = "The lab has no bundle", "No switch reports"
_DELAYS = "rate(wattlab_packet_delay_seconds_bucket@[WINDOW])"
_TRIPS = "rate(wattlab_controller_round_trip_seconds_bucket@[WINDOW])"
_SENT, _LOST = (f"wattlab_packets_{what}_total@" for what in ("sent", "lost"))


def promql(expression: str) -> str:
    return expression.replace("@", '{lab="$lab"}').replace("WINDOW", "$__rate_interval")


def stat(title: str, unit: str, query: str, colour: str = "text") -> Json:
    options = {"reduceOptions": {"calcs": ["lastNotNull"]}, "graphMode": "area"}
    look = {"unit": unit, "color": {"mode": "fixed", "fixedColor": colour}}
    return _panel("stat", title, (4, 4), {title: query}, look, options)


def graph(
    title: str, unit: str, queries: dict[str, str], width: int = 12, absent: str = ""
) -> Json:
    """`queries` are by their legend. `absent` says why a lab may have no such figure."""
    custom = {"lineWidth": 2, "fillOpacity": 8, "showPoints": "never"}
    look = {"unit": unit, "custom": custom} | ({"noValue": absent} if absent else {})
    options = {"tooltip": {"mode": "multi", "sort": "desc"}, "legend": {"showLegend": True}}
    return _panel("timeseries", title, (width, 8), queries, look, options)


def states(title: str, legend: str, query: str, names: dict[str, str]) -> Json:
    """`names` are the states from 0 up, each with its colour."""
    meanings = {
        str(value): {"text": name, "color": colour, "index": value}
        for value, (name, colour) in enumerate(names.items())
    }
    look = {"mappings": [{"type": "value", "options": meanings}], "custom": {"fillOpacity": 85}}
    options = {"mergeValues": True, "showValue": "never", "rowHeight": 0.85}
    return _panel("state-timeline", title, (24, 12), {legend: query}, look, options)


def heatmap(title: str, query: str) -> Json:
    options = {"calculate": False, "yAxis": {"unit": "s"}, "cellGap": 1}
    panel = _panel("heatmap", title, (12, 8), {"{{le}}": query}, {}, options)
    panel["targets"][0]["format"] = "heatmap"
    return panel


def topology() -> Json:
    """The node graph finds its two tables by their ids, and its columns by their names."""
    nodes = _copied("max by (node, role) (wattlab_node_asleep@)", id="node", title="node")
    nodes = _copied(nodes, subtitle="role")
    # The load becomes a label, since Grafana cannot rename a column where there are two tables.
    load = 'count_values by (link, from, to) ("mainstat", round(100 * {}) {})'
    cases = (
        ("and on (link) wattlab_link_failed@ == 1", "#ff2e7e", "4", "6 8"),
        ("and on (link) wattlab_link_asleep@ == 1", "#3d4a66", "1", "2 6"),
        (">= 75", "#fba63c", "4", "0"),
        (">= 50", "#f2e05a", "4", "0"),
        (">= 25", "#4ade9b", "4", "0"),
        (">= 0", "#38bdf8", "4", "0"),
    )
    # The first case that a link meets gives its look.
    edges = " or on (link) ".join(
        _labelled(
            load.format("wattlab_link_utilisation_ratio@", condition),
            color=colour,
            thickness=width,
            strokedasharray=dashes,
        )
        for condition, colour, width, dashes in cases
    )
    edges = _copied(edges, id="link", source="from", target="to")
    edges = f'label_replace({edges}, "mainstat", "$1%", "mainstat", "(.*)")'
    options = {"zoomMode": "cooperative"}
    panel = _panel("nodeGraph", "Topology", (12, 16), {"nodes": nodes, "edges": edges}, {}, options)
    for target in panel["targets"]:
        name = target.pop("legendFormat")
        target |= {"refId": name, "format": "table", "instant": True, "range": False}
    thickness = {"targetField": "thickness", "destinationType": "number"}
    panel["transformations"] = [
        {"id": "convertFieldType", "options": {"conversions": [thickness]}},
    ]
    return panel


def _copied(query: str, **origins: str) -> str:
    for label, origin in origins.items():
        query = f'label_replace({query}, "{label}", "$1", "{origin}", "(.*)")'
    return query


def _labelled(query: str, **values: str) -> str:
    for label, value in values.items():
        query = f'label_replace({query}, "{label}", "{value}", "", "")'
    return query


def _panel(
    kind: str, title: str, size: tuple[int, int], queries: dict[str, str], look: Json, options: Json
) -> Json:
    return {
        "type": kind,
        "title": title,
        "gridPos": {"w": size[0], "h": size[1]},
        "datasource": SOURCE,
        "targets": [
            {"refId": chr(ord("A") + number), "expr": promql(query), "legendFormat": legend}
            for number, (legend, query) in enumerate(queries.items())
        ],
        "fieldConfig": {"defaults": look, "overrides": []},
        "options": options,
    }


def _rate(counter: str, by: str) -> str:
    return f"sum by ({by}) (rate({counter}[WINDOW]))"


def _quantile(share: float, buckets: str = _DELAYS, by: str = "le, class") -> str:
    return f"histogram_quantile({share}, sum by ({by}) ({buckets}))"


def _loss() -> Json:
    share = f"{_rate(_LOST, 'class')} / clamp_min({_rate(_SENT, 'class')}, 1e-9)"
    return graph("Packets lost", "percentunit", {"{{class}}": share})


def _overview() -> list[Json]:
    energy = "sum(wattlab_baseline_energy_joules_total@ - wattlab_energy_joules_total@) / 3600"
    power = {"drawn": "sum(wattlab_power_watts@)", "baseline": "sum(wattlab_baseline_power_watts@)"}
    dark = {
        "links asleep": "sum(wattlab_links_asleep@)",
        "arcs asleep": "sum(wattlab_arcs_asleep@)",
        "nodes asleep": "sum(wattlab_node_asleep@)",
        "links failed": "sum(wattlab_link_failed@)",
    }
    decisions = {"{{kind}}": _rate("wattlab_controller_decisions_total@", "kind")}
    emulator = {
        "packets dropped": "sum(wattlab_emulator_dropped_packets_total@)",
        "packets not sent": "sum(wattlab_emulator_missed_packets_total@)",
        "seconds saturated": "sum(wattlab_emulator_saturated_seconds_total@)",
    }
    return [
        stat("Power saved", "percentunit", "sum(wattlab_power_saved_ratio@)", "green"),
        stat("Power", "watt", power["drawn"]),
        stat("Energy saved", "watth", energy, "green"),
        stat("Arcs asleep", "none", dark["arcs asleep"], "blue"),
        stat("Packets lost", "short", f"sum({_LOST})", "orange"),
        stat(
            "Alerts firing", "none", 'count(ALERTS@ and ALERTS{alertstate="firing"}) or vector(0)'
        ),
        topology(),
        graph("Power against the baseline", "watt", power),
        graph("Asleep and failed", "none", dark),
        _loss(),
        graph("Controller decisions", "ops", decisions, 6),
        graph("The emulator's own faults", "short", emulator, 6),
    ]


def _links() -> list[Json]:
    # 0 awake, 1 asleep one way, 2 asleep, 3 failed.
    asleep, failed = "sum by (link) (wattlab_arc_asleep@)", "sum by (link) (wattlab_link_failed@)"
    state = f"clamp_max({asleep} + 3 * {failed}, 3)"
    colours = {"awake": "green", "one way": "blue", "asleep": "#3d4a66", "failed": "red"}
    drops = _rate("wattlab_arc_queue_drops_total@", "arc")
    member, in_use = "{{bundle}} {{member}}", {"{{bundle}}": "wattlab_bundle_members_in_use@"}
    load, energy = (f"wattlab_bundle_member_{what}_ratio@" for what in ("utilisation", "energy"))
    trips = {"median": _quantile(0.5, _TRIPS, "le"), "99%": _quantile(0.99, _TRIPS, "le")}
    return [
        states("Link states", "{{link}}", state, colours),
        graph(
            "Busiest arcs", "percentunit", {"{{arc}}": "topk(10, wattlab_arc_utilisation_ratio@)"}
        ),
        graph(
            "Carried on all arcs", "bps", {"load": "8 * sum(wattlab_arc_load_bytes_per_second@)"}
        ),
        graph("Queue drops", "pps", {"{{arc}}": f"topk(10, {drops})"}),
        graph("Longest queues", "short", {"{{arc}}": "topk(10, wattlab_arc_backlog_packets@)"}),
        graph("Load of bundle members", "percentunit", {member: load}, 8, _NO_BUNDLE),
        graph("Energy of bundle members", "percentunit", {member: energy}, 8, _NO_BUNDLE),
        graph("Members in use", "none", in_use, 8, _NO_BUNDLE),
        graph("OSPF neighbours", "none", {"{{node}}": "wattlab_ospf_neighbours@"}, 8),
        graph("OpenFlow rules", "none", {"{{node}}": "wattlab_switch_rules@"}, 8, _NO_SWITCH),
        graph("Controller's round trip", "s", trips, 8, _NO_SWITCH),
    ]


def _loss_and_delay() -> list[Json]:
    all_delays = "wattlab_packet_delay_seconds_bucket@"
    delays = {"{{class}}, median": _quantile(0.5), "{{class}}, 99%": _quantile(0.99)}
    changes = {"{{change}}": "wattlab_flow_changes_total@"}
    return [
        stat("Sent", "short", f"sum({_SENT})"),
        stat("Received", "short", "sum(wattlab_packets_received_total@)"),
        stat("Lost", "short", f"sum({_LOST})", "orange"),
        stat("Reordered", "short", "sum(wattlab_packets_reordered_total@)"),
        stat("Median delay so far", "s", _quantile(0.5, all_delays, "le"), "blue"),
        stat("99% delay so far", "s", _quantile(0.99, all_delays, "le"), "blue"),
        _loss(),
        graph("Drops by cause", "pps", {"{{cause}}": _rate("wattlab_drops_total@", "cause")}),
        graph("Delay", "s", delays),
        heatmap("Delay distribution", f"sum by (le) ({_DELAYS})"),
        graph("Packets sent", "pps", {"{{class}}": _rate(_SENT, "class")}),
        graph("Arriving flows refused or moved", "none", changes),
    ]


def _annotation(name: str, query: str, title: str, colour: str) -> Json:
    look = {"name": name, "enable": True, "iconColor": colour, "titleFormat": title}
    return look | {"datasource": SOURCE, "expr": promql(query), "step": "1s"}


def _placed(panels: list[Json]) -> list[Json]:
    """Each goes to the highest free place, and of those the leftmost."""
    depths = [0] * _COLUMNS
    for number, panel in enumerate(panels, start=1):
        width, height = panel["gridPos"]["w"], panel["gridPos"]["h"]
        y, x = min((max(depths[x : x + width]), x) for x in range(_COLUMNS - width + 1))
        depths[x : x + width] = [y + height] * width
        panel["gridPos"] |= {"x": x, "y": y}
        panel["id"] = number
    return panels


def _dashboard(name: str, title: str, panels: list[Json]) -> str:
    lab = {"name": "lab", "label": "Lab", "type": "query", "datasource": SOURCE, "refresh": 2}
    annotations = [
        _annotation("Events", "wattlab_event_active@ == 1", "{{event}}", "orange"),
        _annotation("Failed links", "wattlab_link_failed@ == 1", "{{link}} failed", "red"),
    ]
    head = {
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
        "templating": {"list": [lab | {"query": "label_values(wattlab_run_info, lab)"}]},
        "annotations": {"list": annotations},
    }
    # A line to each panel, so that a change shows as one.
    lines = [f" {json.dumps(key)}: {json.dumps(value)}," for key, value in head.items()]
    body = ",\n".join(f"  {json.dumps(panel)}" for panel in _placed(panels))
    return "\n".join(["{", *lines, ' "panels": [', body, " ]", "}", ""])


def dashboards() -> dict[str, str]:
    """By file name."""
    return {
        f"{name}.json": _dashboard(name, title, panels)
        for name, title, panels in (
            ("overview", "overview", _overview()),
            ("links", "links and bundles", _links()),
            ("loss", "loss and delay", _loss_and_delay()),
        )
    }


if __name__ == "__main__":
    for file, text in dashboards().items():
        (resources.data_root() / "grafana/dashboards" / file).write_text(text, encoding="utf-8")
