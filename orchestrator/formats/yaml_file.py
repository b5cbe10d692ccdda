"""Parses YAML strictly, and keeps the line number of every key.

Scalars stay text, and the schema gives them their type. So a node called `NO` or `010` keeps its
name, which YAML's own typing would turn into false and eight.
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from orchestrator.errors import InputError
from orchestrator.formats.gc_pause import gc_paused
from orchestrator.formats.size_limits import (
    MAX_ALIASED_VALUES,
    MAX_DEPTH,
    MAX_ELEMENTS,
    MAX_ITEMS,
    MAX_YAML_CHARACTERS,
    MIB,
    too_many,
)
from orchestrator.formats.text_file import decode_text, read_bytes

KeyPath = tuple[str | int, ...]
"""The keys and list indices that lead to a value, such as `("events", 0, "at")`."""

_LIBYAML_THRESHOLD_CHARACTERS = 8000
_NULLS = ("", "~", "null")
# A tab or a no-break space in the indentation, or a no-break space after a colon.
_BAD_WHITESPACE = re.compile(r"^ *[\t\xa0]|:\xa0", re.M)


@dataclass
class YamlDocument:
    """A parsed YAML file, as dictionaries, lists, strings and None."""

    origin: str
    """What messages call the document: its path, or a command-line option."""
    data: Any = None
    lines: dict[KeyPath, int] = field(default_factory=dict)

    def place(self, key: KeyPath) -> str:
        """Name the file, and the line of the key or else of its nearest parent in the file."""
        while key and key not in self.lines:
            key = key[:-1]
        return f"{self.origin}, line {self.lines[key]}" if key else self.origin


def read_yaml(path: Path) -> YamlDocument:
    text, _ = decode_text(read_bytes(path), str(path))
    return parse_yaml(text, str(path))


@gc_paused()
def parse_yaml(text: str, origin: str) -> YamlDocument:
    """Parse YAML. Raises `InputError` for bad syntax, a repeated key or an exceeded limit."""
    if len(text) > MAX_YAML_CHARACTERS:
        limit = f"{MAX_YAML_CHARACTERS // MIB} MiB"
        raise InputError(f"{origin}: larger than the limit of {limit} for YAML. Use CSV or JSON.")
    document = YamlDocument(origin)
    try:
        root = _compose(text, origin)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        if _BAD_WHITESPACE.search(text):
            hint = "Replace its tabs and no-break spaces with plain spaces."
        else:
            hint = (
                "Check the indentation, and put quotes round a value that starts with a sign "
                "such as >."
            )
        raise InputError(f"{origin}{line}: not valid YAML: {error.problem}. {hint}") from None
    except (yaml.YAMLError, ValueError, OverflowError):
        raise InputError(f"{origin}: holds characters that YAML does not allow.") from None
    except RecursionError:
        raise InputError(f"{origin}: nested more than {MAX_DEPTH} levels deep.") from None
    if root is not None:
        max_values = min(len(text), MAX_ELEMENTS) + MAX_ALIASED_VALUES
        converter = _NodeConverter(document, remaining_values=max_values)
        document.data = converter.convert(root, ())
    return document


def _compose(text: str, origin: str) -> Any:
    """Parse the text into PyYAML's tree of nodes.

    libyaml is far faster than pure Python, but its error messages differ and deep nesting
    overflows its stack. So it is used only for a long, valid text within the limits.
    """
    if len(text) > _LIBYAML_THRESHOLD_CHARACTERS and yaml.__with_libyaml__:
        try:
            _check_limits(text, origin)
            return yaml.compose(text, yaml.CBaseLoader)
        except (yaml.YAMLError, ValueError) as error:
            # Looking ahead, libyaml can reach its own limit before it reports the first level.
            if "nesting depth" in str(error):
                raise RecursionError from None
    return yaml.compose(text, yaml.BaseLoader)


def _check_limits(text: str, origin: str) -> None:
    """Count levels, values and the items of lists such as `links`, without building any.

    This loop runs for every scalar, so the open collection's state is in local variables.
    """
    is_mapping = False
    name = ""  # The key of the open collection.
    count = 0  # Its items so far. In a mapping, keys and values both count.
    limit = math.inf
    parents: list[tuple[bool, str, int, float]] = []
    values = 0
    key = ""
    next_event: Callable[[], Any] = yaml.CBaseLoader(text).get_event
    for event in iter(next_event, None):
        kind = type(event)
        if kind is yaml.MappingEndEvent or kind is yaml.SequenceEndEvent:
            is_mapping, name, count, limit = parents.pop()
            continue
        count += 1
        if is_mapping and count % 2 and kind is yaml.ScalarEvent:
            key = event.value
            continue
        values += 1
        problem = None
        if count > limit:
            problem = too_many(MAX_ITEMS[name], name)
        elif values > MAX_ELEMENTS:
            problem = f"more than {MAX_ELEMENTS:,} values. Use CSV for long tables."
        elif kind is yaml.MappingStartEvent or kind is yaml.SequenceStartEvent:
            parents.append((is_mapping, name, count, limit))
            name = key if is_mapping else ""
            is_mapping = kind is yaml.MappingStartEvent
            count = 0
            limit = MAX_ITEMS.get(name, math.inf) * (1 + is_mapping)
            if len(parents) > MAX_DEPTH + 1:
                problem = f"nested more than {MAX_DEPTH} levels deep."
        if problem:
            raise InputError(f"{origin}, line {event.start_mark.line + 1}: {problem}")


@dataclass
class _NodeConverter:
    """Converts PyYAML's nodes to plain values, and records each key's line in the document."""

    document: YamlDocument
    remaining_values: int
    """How many more values may be produced. This bounds the expansion of aliases."""

    def convert(self, node: yaml.Node, key: KeyPath) -> Any:
        self.remaining_values -= 1
        if self.remaining_values < 0:
            raise self._error(node, "aliases expand to too many values. Write them out.")
        if len(key) > MAX_DEPTH:
            raise self._error(node, f"nested more than {MAX_DEPTH} levels deep.")
        if isinstance(node, yaml.MappingNode):
            return self._convert_mapping(node, key)
        if isinstance(node, yaml.SequenceNode):
            return [
                self._convert_child(item, (*key, index), line_node=item)
                for index, item in enumerate(node.value)
            ]
        is_unquoted = isinstance(node, yaml.ScalarNode) and not node.style
        return None if is_unquoted and node.value in _NULLS else node.value

    def _convert_mapping(self, node: yaml.MappingNode, key: KeyPath) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for key_node, value_node in node.value:
            if not isinstance(key_node, yaml.ScalarNode):
                raise self._error(key_node, "a key must be plain text.")
            name = key_node.value
            child_key = (*key, name)
            if name in mapping:
                first_line = self.document.lines[child_key]
                raise self._error(key_node, f"{name!r} is set on line {first_line} too. Keep one.")
            mapping[name] = self._convert_child(value_node, child_key, line_node=key_node)
        return mapping

    def _convert_child(self, node: yaml.Node, key: KeyPath, line_node: yaml.Node) -> Any:
        """Convert a child, and record the line of `line_node` as the line of its key."""
        self.document.lines[key] = line_node.start_mark.line + 1
        return self.convert(node, key)

    def _error(self, node: yaml.Node, problem: str) -> InputError:
        return InputError(f"{self.document.origin}, line {node.start_mark.line + 1}: {problem}")
