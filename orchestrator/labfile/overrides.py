"""Applies `--set` overrides to a lab's document, and tracks where each value came from.

An error about a value then names its line in the file, or the `--set` that gave it. The Python
API's settings are converted to the same `key.path=value` text.
"""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError
from pydantic_core import ErrorDetails

from orchestrator.errors import InputError
from orchestrator.formats.yaml_file import KeyPath, YamlDocument, parse_yaml
from orchestrator.labfile.schema import expand_short_form
from orchestrator.model.fields import UnknownKeyError

Settings = Mapping[str, object] | Sequence[str]
"""Overrides in either form: `{"traffic.load": "40%"}`, or `["traffic.load=40%"]`."""
_T = TypeVar("_T")

_MAX_ERRORS_SHOWN = 10
# These replace pydantic's own messages, which speak of Python types.
_MESSAGE_BY_ERROR_TYPE = {
    "missing": "this key is required. Add it",
    "model_type": "expected keys and values here",
    "dict_type": "expected keys and values here",
    "list_type": "expected a list here",
    "string_type": "expected a single value here",
    "int_parsing": "expected a whole number",
    "string_pattern_mismatch": "this holds characters that are not allowed here",
    "bool_parsing": "expected true or false",
}


@dataclass
class ValueLocations:
    """A YAML document with its overrides. It makes errors that say where a value was set."""

    document: YamlDocument
    folder: Path
    """The folder of the document's file."""
    overrides: dict[KeyPath, str] = field(default_factory=dict)
    """The `--set` option that set each overridden key."""
    warnings: list[str] = field(default_factory=list)
    """Warnings about the files that the document names, each with its key's place."""

    def apply_override(self, override: str) -> None:
        """Set one `key.path=value` in the document, and create the sections on its path."""
        label = f"--set {override}"
        path, equals_sign, text = override.partition("=")
        parts = path.strip().split(".")
        if not equals_sign or not all(parts):
            raise InputError(f"{label}: write key.path=value, as in traffic.load=40%.")
        # YAML would take the limit ">= 5%" for the start of a block of text.
        value = text if text.startswith(">") else parse_yaml(text, label).data

        key: KeyPath = ()
        parent = self.document.data
        for depth, part in enumerate(parts, start=1):
            subscript: Any = _parse_subscript(parent, part, label)
            key = (*key, subscript)
            if depth == len(parts):
                parent[subscript] = value
            else:
                child = parent[subscript] if isinstance(parent, list) else parent.get(subscript)
                parent[subscript] = _as_container(key, child, next_part=parts[depth])
                parent = parent[subscript]
        # The dictionary stays in the order of the options, also if a key is set twice.
        self.overrides.pop(key, None)
        self.overrides[key] = label

    def find_override(self, key: KeyPath) -> str | None:
        """Return the last `--set` option that set this key or one of its parents, if any did."""
        for overridden_key, label in reversed(self.overrides.items()):
            if key[: len(overridden_key)] == overridden_key:
                return label
        return None

    def base_folder(self, key: KeyPath) -> Path:
        """Return the folder that a path at this key is relative to.

        That is the file's folder, or the working directory if an override gave the path.
        """
        return Path() if self.find_override(key) else self.folder

    def place(self, key: KeyPath) -> str:
        """Describe where a key was set, as in `lab.yml, line 3: traffic.load`."""
        location = self.find_override(key) or self.document.place(key)
        return f"{location}: {'.'.join(map(str, key))}" if key else location

    def error(self, key: KeyPath, problem: str) -> InputError:
        """Return an error that names the key's place, for the caller to raise."""
        return InputError(f"{self.place(key)}: {problem}")

    @contextmanager
    def errors_at(self, key: KeyPath) -> Iterator[None]:
        """Prefix the key's place to any `InputError` that the block raises."""
        try:
            yield
        except InputError as error:
            raise type(error)(f"{self.place(key)}: {_with_full_stop(str(error))}") from None

    def validate(self, expected_type: type[_T], value: Any, key: KeyPath = ()) -> _T:
        """Validate the value at `key` with pydantic. An `InputError` has a line for each fault."""
        try:
            return TypeAdapter(expected_type).validate_python(value)
        except ValidationError as error:
            shown = error.errors()[:_MAX_ERRORS_SHOWN]
            lines = [self._format_validation_error(details, key) for details in shown]
            raise InputError("\n".join(lines)) from None

    def _format_validation_error(self, details: ErrorDetails, parent_key: KeyPath) -> str:
        key = (*parent_key, *details["loc"])
        cause = details.get("ctx", {}).get("error")
        if isinstance(cause, UnknownKeyError):
            key = (*key, cause.key)
        problem = str(cause or _MESSAGE_BY_ERROR_TYPE.get(details["type"], details["msg"]))
        problem = problem.replace("Input should", "it must")
        return f"{self.place(key)}: {_with_full_stop(problem)}"


def as_overrides(settings: Settings) -> list[str]:
    """Convert settings to a list of `key.path=value` texts, as `--set` takes them."""
    if isinstance(settings, Mapping):
        return [f"{key}={format_override_value(key, value)}" for key, value in settings.items()]
    return [settings] if isinstance(settings, str) else list(settings)


def format_override_value(key: str, value: object) -> str:
    """Write a Python value as the YAML of an override. `key` is only used in an error."""

    def to_json_type(item: object) -> object:
        if isinstance(item, os.PathLike):
            return os.fspath(item)
        if hasattr(item, "tolist"):  # NumPy's numbers and arrays.
            return item.tolist()
        raise InputError(
            f"{key}: a value of type {type(item).__name__} cannot be used in a lab. "
            "Give text or a number."
        )

    # JSON is valid YAML.
    return json.dumps(value, default=to_json_type, ensure_ascii=False)


def _parse_subscript(container: Any, part: str, label: str) -> str | int:
    """Return one part of an override's key path as a list's index, or as a mapping's key."""
    if not isinstance(container, list):
        return part
    if not (part.isdecimal() and int(part) < len(container)):
        raise InputError(
            f"{label}: {part!r} is not a position in this list of {len(container)}. "
            "Positions count from 0."
        )
    return int(part)


def _as_container(key: KeyPath, value: Any, next_part: str) -> Any:
    """Return the value at `key` as a mapping or a list that an override can descend into.

    A section's short form is expanded. Any other plain value is replaced by an empty mapping.
    """
    if isinstance(value, dict) or (isinstance(value, list) and next_part.isdecimal()):
        return value
    if value is None:
        return {}
    expanded = expand_short_form(key, value)
    return expanded if isinstance(expanded, dict | list) else {}


def _with_full_stop(message: str) -> str:
    return message if message.endswith((".", "?")) else f"{message}."
