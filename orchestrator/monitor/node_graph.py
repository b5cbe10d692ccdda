"""Builds the panel that draws the topology as Grafana's node graph.

Grafana finds the table of nodes and that of edges by their `refId`, and their columns by name. It
cannot rename a column where there are two tables, so the queries make each column a label.
"""

from orchestrator.monitor.panels import STATE_COLOURS, Json, panel
from orchestrator.monitor.promql import copy_labels, first_of, set_labels, value_as_label

# The lowest percentage for each colour of an awake link.
_LOAD_COLOURS = {75: "#fba63c", 50: "#f2e05a", 25: "#4ade9b", 0: "#38bdf8"}
# The width and the dashes of a link in any other state. A LAG with no member awake takes the
# first state that a member has.
_STATE_STROKES = {
    "waking": ("2", "10 4"),
    "draining": ("2", "10 4 2 4"),
    "failed": ("4", "6 8"),
    "asleep": ("1", "2 6"),
}


def topology_panel() -> Json:
    """Return the network, with nodes styled by their state, and links by state and utilisation."""
    graph = panel(
        "nodeGraph",
        "Topology",
        "Awake links are solid, and coloured by the utilisation of the busier direction. Sleeping "
        "links are dotted, and sleeping switches dark. A LAG is one link. Hover for its figures.",
        {"nodes": _nodes_query(), "edges": _edges_query()},
        width=12,
        height=16,
        # With a colour or thresholds here, Grafana would not take `color` for a colour's name.
        field_defaults={},
        options={"zoomMode": "cooperative"},
    )
    for target in graph["targets"]:
        name = target.pop("legendFormat")
        target |= {"refId": name, "format": "table", "instant": True, "range": False}
    thickness = {"targetField": "thickness", "destinationType": "number"}
    graph["transformations"] = [{"id": "convertFieldType", "options": {"conversions": [thickness]}}]
    return graph


def _nodes_query() -> str:
    asleep = "max by (node, role) (wattlab_node_asleep@)"
    styled = (
        set_labels(f"{asleep} == {value}", color=STATE_COLOURS[state], mainstat=state)
        for value, state in enumerate(("awake", "asleep"))
    )
    return copy_labels(first_of("node", *styled), id="node", title="node", subtitle="role")


def _edges_query() -> str:
    """Return one edge for each link or LAG, since Grafana draws parallel edges on one another."""
    utilisation = first_of(
        "link",
        _by_link("wattlab_lag_utilisation_ratio@"),
        "wattlab_link_utilisation_ratio@ unless on (link) wattlab_lag_member_info@",
    )
    percent = f"round(100 * max by (link, from, to) {utilisation})"
    loaded = [
        set_labels(
            f"{percent} >= {lowest} and on (link) {_has_state('awake')}",
            color=colour,
            thickness="4",
            strokedasharray="0",
        )
        for lowest, colour in _LOAD_COLOURS.items()
    ]
    others = [
        set_labels(
            f"{percent} and on (link) {_has_state(state)}",
            color=STATE_COLOURS[state],
            thickness=width,
            strokedasharray=dashes,
        )
        for state, (width, dashes) in _STATE_STROKES.items()
    ]
    columns = "link, from, to, color, thickness, strokedasharray"
    edges = value_as_label(first_of("link", *loaded, *others), "mainstat", columns, "%")
    awake = f"max by (link) ({_members_in('awake')})"
    members = first_of(
        "link",
        value_as_label(awake, "secondarystat", "link", " awake"),
        "count by (link) (wattlab_link_failed@)",
    )
    edges = f"{edges} * on (link) group_left (secondarystat) {members}"
    return copy_labels(edges, id="link", source="from", target="to")


def _has_state(state: str) -> str:
    """Select the links that are in the state, and the LAGs with a member in it."""
    of_link = f'wattlab_link_state@{{state="{state}"}}'
    return f"({first_of('link', _members_in(state), of_link)} > 0)"


def _members_in(state: str) -> str:
    return _by_link(f'wattlab_lag_members@{{state="{state}"}}')


def _by_link(lag_query: str) -> str:
    """Label a LAG's series as a link's. A LAG has the id of its first member."""
    return copy_labels(lag_query, link="lag")
