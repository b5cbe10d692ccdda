"""Builds the JSON of Grafana's panels, with every option that Grafana's schema requires."""

from typing import Any

from orchestrator.monitor.promql import expand_placeholders

Json = dict[str, Any]

DATA_SOURCE = {"type": "prometheus", "uid": "${datasource}"}
"""The data source that the dashboard's variable names."""
GRID_COLUMNS = 24
STATE_COLOURS = {
    "awake": "#4ade9b",
    "draining": "#b877d9",
    "asleep": "#3d4a66",
    "waking": "#8ab8ff",
    "failed": "#ff2e7e",
}
_LEGEND = {"showLegend": True, "displayMode": "list", "placement": "bottom", "calcs": []}


def stat(title: str, description: str, unit: str, query: str, colour: str = "text") -> Json:
    """Return a panel that shows the latest value of a query as one large number."""
    return panel(
        "stat",
        title,
        description,
        {title: query},
        width=4,
        height=4,
        field_defaults={"unit": unit, "color": {"mode": "fixed", "fixedColor": colour}},
        options={
            "reduceOptions": {"calcs": ["lastNotNull"]},
            "graphMode": "area",
            "colorMode": "value",
            "justifyMode": "auto",
            "textMode": "auto",
            "orientation": "auto",
            "wideLayout": True,
            "showPercentChange": False,
            "percentChangeColorMode": "standard",
        },
    )


def warn_below_zero(stat_panel: Json) -> Json:
    """Make a number green, but orange while it is negative."""
    steps = [{"value": None, "color": "orange"}, {"value": 0, "color": "green"}]
    stat_panel["fieldConfig"]["defaults"] |= {
        "color": {"mode": "thresholds"},
        "thresholds": {"mode": "absolute", "steps": steps},
    }
    return stat_panel


def time_series(
    title: str,
    description: str,
    unit: str,
    queries: dict[str, str],
    *,
    width: int = 12,
    no_data: str = "",
) -> Json:
    """Return a line chart of the queries, which are keyed by their legend.

    `no_data` is shown instead if the lab does not have these metrics.
    """
    return panel(
        "timeseries",
        title,
        description,
        queries,
        width=width,
        height=8,
        field_defaults={
            "unit": unit,
            "custom": {"lineWidth": 2, "fillOpacity": 8, "showPoints": "never"},
        },
        options={"tooltip": {"mode": "multi", "sort": "desc"}, "legend": _LEGEND},
        no_data=no_data,
    )


def state_timeline(
    title: str,
    description: str,
    queries: dict[str, str],
    colours: dict[str, str],
    *,
    no_data: str = "",
) -> Json:
    """Return a timeline of states. `colours` lists the states for the values 0, 1, 2 and so on."""
    mappings = {
        str(value): {"text": state, "color": colour, "index": value}
        for value, (state, colour) in enumerate(colours.items())
    }
    return panel(
        "state-timeline",
        title,
        description,
        queries,
        width=GRID_COLUMNS,
        height=12,
        field_defaults={
            "mappings": [{"type": "value", "options": mappings}],
            "color": {"mode": "fixed"},
            "custom": {"fillOpacity": 85},
        },
        options={
            "mergeValues": True,
            "showValue": "auto",  # A state is then told by its name too, not by colour alone.
            "rowHeight": 0.85,
            "perPage": 24,
            "legend": _LEGEND,
            "tooltip": {"mode": "single", "sort": "none"},
        },
        no_data=no_data,
    )


def heatmap(title: str, description: str, query: str) -> Json:
    """Return a heatmap of a query for the buckets of a histogram of seconds."""
    colours = {"scheme": "Oranges", "fill": "dark-orange", "exponent": 0.5, "steps": 64}
    heatmap_panel = panel(
        "heatmap",
        title,
        description,
        {"{{le}}": query},
        width=12,
        height=8,
        field_defaults={},
        options={
            "calculate": False,
            "yAxis": {"unit": "s"},
            "cellGap": 1,
            "color": {"mode": "scheme", "reverse": False, **colours},
            "showValue": "never",
            "legend": {"show": True},
            "tooltip": {"mode": "single"},
            "exemplars": {"color": "purple"},
        },
    )
    heatmap_panel["targets"][0]["format"] = "heatmap"
    return heatmap_panel


def panel(
    panel_type: str,
    title: str,
    description: str,
    queries: dict[str, str],
    *,
    width: int,
    height: int,
    field_defaults: Json,
    options: Json,
    no_data: str = "",
) -> Json:
    return {
        "type": panel_type,
        "title": title,
        "description": description,
        "gridPos": {"w": width, "h": height},
        "datasource": DATA_SOURCE,
        "targets": [
            {
                "refId": chr(ord("A") + number),
                "expr": expand_placeholders(query),
                "legendFormat": legend,
            }
            for number, (legend, query) in enumerate(queries.items())
        ],
        "fieldConfig": {
            "defaults": field_defaults | ({"noValue": no_data} if no_data else {}),
            "overrides": [],
        },
        "options": options,
    }


def place_on_grid(panels: list[Json]) -> list[Json]:
    """Give each panel an id, and the highest free position on the grid, leftmost first."""
    filled_rows = [0] * GRID_COLUMNS
    for number, placed in enumerate(panels, start=1):
        width, height = placed["gridPos"]["w"], placed["gridPos"]["h"]
        y, x = min((max(filled_rows[x : x + width]), x) for x in range(GRID_COLUMNS - width + 1))
        filled_rows[x : x + width] = [y + height] * width
        placed["gridPos"] |= {"x": x, "y": y}
        placed["id"] = number
    return panels
