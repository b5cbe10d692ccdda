"""Decides in which order a network's nodes meet a matrix that has no node names."""

import re
from collections.abc import Sequence

_NUMBERED_NAME = re.compile(r"(\D*)([0-9]{1,18})")
_MAX_NODES_SHOWN = 12


def numeric_order(names: Sequence[str]) -> list[str] | None:
    """Sort names such as `7` or `R7` by number. Returns None unless all are of one such kind."""
    numbers = {}
    prefixes = set()
    for name in names:
        match = _NUMBERED_NAME.fullmatch(name)
        if not match:
            return None
        prefixes.add(match[1])
        numbers[name] = int(match[2])
    if len(prefixes) > 1 or len(set(numbers.values())) < len(names):
        return None
    return sorted(names, key=numbers.__getitem__)


def format_node_order(names: Sequence[str]) -> str:
    """List the first names of an order, for a message."""
    more = ", ..." if len(names) > _MAX_NODES_SHOWN else ""
    return ", ".join(names[:_MAX_NODES_SHOWN]) + more
