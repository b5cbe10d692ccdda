"""Builds the dashboards' PromQL queries.

The queries use two placeholders. `@` stands for the label selector of the chosen lab, to which
`@{state="awake"}` adds a matcher. `WINDOW` stands for Grafana's rate interval.
"""


def expand_placeholders(query: str) -> str:
    query = query.replace("@{", '{lab="$lab", ').replace("@", '{lab="$lab"}')
    return query.replace("WINDOW", "$__rate_interval")


def rate(counter: str, by: str) -> str:
    return f"sum by ({by}) (rate({counter}[WINDOW]))"


def quantile(share: float, buckets: str, by: str) -> str:
    return f"histogram_quantile({share}, sum by ({by}) ({buckets}))"


def first_of(label: str, *queries: str) -> str:
    """For each value of the label, take the series of the first query that has one."""
    return "(" + f" or on ({label}) ".join(f"({query})" for query in queries) + ")"


def copy_labels(query: str, **source_labels: str) -> str:
    """Wrap a query so that each keyword becomes a label, copied from the label that it names."""
    for label, source_label in source_labels.items():
        query = f'label_replace({query}, "{label}", "$1", "{source_label}", "(.*)")'
    return query


def set_labels(query: str, **values: str) -> str:
    """Wrap a query so that each keyword becomes a label with a constant value."""
    for label, value in values.items():
        query = f'label_replace({query}, "{label}", "{value}", "", "")'
    return query


def value_as_label(query: str, label: str, by: str, suffix: str) -> str:
    """Turn each series' value, followed by `suffix`, into a label."""
    counted = f'count_values by ({by}) ("{label}", {query})'
    return f'label_replace({counted}, "{label}", "$1{suffix}", "{label}", "(.*)")'
