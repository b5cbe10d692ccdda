"""YAML read strictly, with the line of every key.

Scalars stay text, and the schema gives them their type. So a node called `NO` or `010` keeps its
name, which YAML's own typing would turn into false and eight.
"""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import accumulate
from pathlib import Path
from typing import Any

import yaml

from orchestrator.errors import InputError
from orchestrator.formats.size_limits import MAX_ALIASED_VALUES, MAX_DEPTH, MAX_YAML_CHARACTERS
from orchestrator.formats.text_file import decode, read_bytes

Key = tuple[str | int, ...]

_LONG_TEXT = 8000
_NULLS = ("", "~", "null")


@dataclass
class YamlDocument:
    origin: str
    data: Any = None
    lines: dict[Key, int] = field(default_factory=dict)

    def place(self, key: Key) -> str:
        """The file, and the line of the key or of the nearest one above it."""
        while key and key not in self.lines:
            key = key[:-1]
        return f"{self.origin}, line {self.lines[key]}" if key else self.origin


def read_yaml(path: Path) -> YamlDocument:
    return parse_yaml(decode(read_bytes(path), str(path))[0], str(path))


def parse_yaml(text: str, origin: str) -> YamlDocument:
    if len(text) > MAX_YAML_CHARACTERS:
        limit = f"{MAX_YAML_CHARACTERS >> 20} MiB"
        raise InputError(f"{origin}: larger than the limit of {limit} for YAML. Use CSV or JSON.")
    document = YamlDocument(origin)
    try:
        root = _compose(text)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        if re.search(r"^ *[\t\xa0]|:\xa0", text, re.M):
            cure = "Replace its tabs and no-break spaces with plain spaces."
            raise InputError(f"{origin}{line}: not valid YAML: {error.problem}. {cure}") from None
        raise InputError(
            f"{origin}{line}: not valid YAML: {error.problem}. Check the indentation, and put "
            "quotes round a value that starts with a sign such as >."
        ) from None
    except (yaml.YAMLError, ValueError, OverflowError):
        raise InputError(f"{origin}: holds characters that YAML does not allow.") from None
    except RecursionError:
        raise InputError(f"{origin}: nested more than {MAX_DEPTH} levels deep.") from None
    if root is not None:
        document.data = _Converter(document, len(text) + MAX_ALIASED_VALUES).convert(root, ())
    return document


def _compose(text: str) -> Any:
    """libyaml is far faster, but its messages differ, and deep nesting overflows its stack."""
    if len(text) > _LONG_TEXT and yaml.__with_libyaml__:
        with suppress(yaml.YAMLError, ValueError):
            events = yaml.parse(text, yaml.CBaseLoader)
            steps = (
                isinstance(e, yaml.CollectionStartEvent) - isinstance(e, yaml.CollectionEndEvent)
                for e in events
            )
            if all(depth <= MAX_DEPTH for depth in accumulate(steps)):
                return yaml.compose(text, yaml.CBaseLoader)
    return yaml.compose(text, yaml.BaseLoader)


@dataclass
class _Converter:
    document: YamlDocument
    values_left: int

    def convert(self, node: yaml.Node, key: Key) -> Any:
        self.values_left -= 1
        if self.values_left < 0:
            raise self._error(node, "aliases expand to too many values. Write them out.")
        if len(key) > MAX_DEPTH:
            raise self._error(node, f"nested more than {MAX_DEPTH} levels deep.")
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, key)
        if isinstance(node, yaml.SequenceNode):
            return [self._child(item, item, (*key, i)) for i, item in enumerate(node.value)]
        plain = isinstance(node, yaml.ScalarNode) and not node.style
        return None if plain and node.value in _NULLS else node.value

    def _mapping(self, node: yaml.MappingNode, key: Key) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for name, value in node.value:
            if not isinstance(name, yaml.ScalarNode):
                raise self._error(name, "a key must be plain text.")
            if name.value in mapping:
                first = self.document.lines[*key, name.value]
                raise self._error(name, f"{name.value!r} is set on line {first} too. Keep one.")
            mapping[name.value] = self._child(name, value, (*key, name.value))
        return mapping

    def _child(self, marker: yaml.Node, value: yaml.Node, key: Key) -> Any:
        self.document.lines[key] = marker.start_mark.line + 1
        return self.convert(value, key)

    def _error(self, node: yaml.Node, problem: str) -> InputError:
        return InputError(f"{self.document.origin}, line {node.start_mark.line + 1}: {problem}")
