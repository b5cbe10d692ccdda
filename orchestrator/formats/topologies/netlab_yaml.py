"""Parses YAML as netlab does, where `ospf.cost: 5` means `ospf: {cost: 5}`."""

from typing import Any

from orchestrator.errors import InputError
from orchestrator.formats.size_limits import MAX_DEPTH
from orchestrator.formats.yaml_file import KeyPath, YamlDocument, parse_yaml


class PlacedMapping(dict[str, Any]):
    """A mapping that knows its line."""

    line = 1


class PlacedList(list[Any]):
    """A list that knows its line."""

    line = 1


class PlacedText(str):
    """A scalar that knows its line."""

    line = 1


def parse_netlab_yaml(text: str, origin: str) -> dict[str, Any]:
    """Return the document's mapping, with dotted keys nested and merge keys applied."""
    document = parse_yaml(text, origin)
    return as_mapping(_convert(document, document.data, (), depth=0))


def place_of(value: object) -> str:
    """Return the place of a value from `parse_netlab_yaml`, for a message."""
    return f"line {getattr(value, 'line', 1)}"


def look_up(value: object, path: str) -> Any:
    """Return the value at a path such as `ospf.cost`, or None if there is none."""
    for key in path.split("."):
        value = value.get(key) if isinstance(value, dict) else None
    return value


def as_mapping(value: object) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def as_list(value: object) -> list[Any]:
    """Return a list as it is, and any other value as a list of one, as netlab does."""
    if value is None:
        return []
    return value if isinstance(value, list) else [value]


def is_true(value: object) -> bool:
    return isinstance(value, str) and value.lower() in ("true", "yes", "on")


def _convert(document: YamlDocument, value: object, key: KeyPath, depth: int) -> Any:
    result: PlacedMapping | PlacedList | PlacedText
    if isinstance(value, dict):
        result = _convert_mapping(document, value, key, depth)
    elif isinstance(value, list):
        result = PlacedList(
            _convert(document, item, (*key, index), depth + 1) for index, item in enumerate(value)
        )
    elif isinstance(value, str):
        result = PlacedText(value)
    else:
        return None
    result.line = document.lines.get(key, 1)
    return result


def _convert_mapping(
    document: YamlDocument, mapping: dict[str, Any], key: KeyPath, depth: int
) -> PlacedMapping:
    result = PlacedMapping()
    for name, value in mapping.items():
        child_key = (*key, name)
        child_depth = depth + 1 + name.count(".")
        if child_depth > MAX_DEPTH:
            place = document.place(child_key)
            raise InputError(f"{place}: nested more than {MAX_DEPTH} levels deep.")
        child = _convert(document, value, child_key, child_depth)
        first, *others = name.split(".")
        for part in reversed(others):
            child = PlacedMapping({part: child})
            child.line = document.lines[child_key]
        _merge(result, first, child)
    for base in as_list(result.pop("<<", None)):
        for name, value in as_mapping(base).items():
            _merge(result, name, value, replace=False)
    return result


def _merge(mapping: dict[str, Any], key: str, value: object, replace: bool = True) -> None:
    if isinstance(value, dict) and isinstance(mapping.get(key), dict):
        for name, child in value.items():
            _merge(mapping[key], name, child, replace)
    elif key not in mapping or (replace and value is not None):
        mapping[key] = value
