"""Reads the label of a pair of nodes, such as `A->B`, `OD_1-2` or `(A, B)`."""

import re
from collections.abc import Mapping

from orchestrator.formats.column_names import is_blank, parse_heading
from orchestrator.formats.series.timestamps import is_stamp
from orchestrator.formats.size_limits import MAX_NAME_LENGTH
from orchestrator.formats.source_builder import SourceBuilder, normalise_name, quote

# The first separator that a label holds is used, so those that names contain come last.
_SEPARATORS = tuple(
    re.compile(pattern)
    for pattern in (r"-*>|=>|\u2192", r"(?i)[ _-]to[ _-]", r"--|\u2013|__| - ", r"[,;|:]", r"[-_/]")
)
_PREFIX = re.compile(r"(?i)^(od|tm|flow|pair|demand)[ _](?=.+[-_>].)")
_UNIT = re.compile(r"(?i)(?: in |[ _]*[(\[]|[ _])([kmgt]?(?:bit/s|b/s|bps|bits?|bytes?/s))[)\]]?$")
_NUMBER = re.compile(r"[-+]?[\d.,' ]+([eE][-+]?\d+)?( ?[kKMGT]?(bit|b)/s)?")
_BRACKETS = "()[]'\" "


def is_pair_label(label: str) -> bool:
    """Return whether a label can name a pair, and is not a number, a time or `n/a`."""
    is_value = _NUMBER.fullmatch(label[:MAX_NAME_LENGTH]) or is_blank(label) or is_stamp(label)
    return not is_value and bool(_splits(label))


def is_pair_heading(label: str) -> bool:
    """Return whether a label such as `src->dst` heads a column of pairs."""
    for ends in _splits(label)[:1]:
        meanings = [heading.meaning for end in ends if end[1:] and (heading := parse_heading(end))]
        return meanings == ["source", "target"]
    return False


def label_unit(label: str) -> str:
    """Return the unit at the end of a label such as `A->B (Gbps)`, or an empty string."""
    match = _UNIT.search(label[-MAX_NAME_LENGTH:])
    return match[1] if match else ""


def without_unit(label: str) -> str:
    return _UNIT.sub("", label) if len(label) <= 2 * MAX_NAME_LENGTH else label


def parse_pairs(builder: SourceBuilder, places: Mapping[str, str]) -> list[tuple[str, str]]:
    """Split the labels, which `places` maps to where they stand, and add their nodes.

    In `core-1-edge-2`, the network's names decide, or else the names that the labels share.
    """
    splits = {label: _splits(label) for label in places}
    known = set(builder.network_nodes)
    if not known:
        sources = {source for options in splits.values() for source, _ in options}
        known = sources & {target for options in splits.values() for _, target in options}
    pairs = []
    for label, options in splits.items():
        if len(options) > 1:
            options = [pair for pair in options if known.issuperset(pair)]
        if len(options) != 1:
            problem = f"{quote(label)} does not name one pair of nodes. Write it as SOURCE->TARGET."
            raise builder.error(places[label], problem)
        source, target = (builder.ensure_node(places[label], name) for name in options[0])
        pairs.append((source, target))
    return pairs


def _splits(label: str) -> list[tuple[str, str]]:
    """Return each way to read a label as a source and a target."""
    if len(label) > 2 * MAX_NAME_LENGTH:
        return []
    label = _PREFIX.sub("", without_unit(normalise_name(label))).strip(_BRACKETS)
    for separator in _SEPARATORS:
        ends = [
            (label[: match.start()].strip(_BRACKETS), label[match.end() :].strip(_BRACKETS))
            for match in separator.finditer(label)
        ]
        if splits := [(source, target) for source, target in ends if source and target]:
            return splits
    return []
