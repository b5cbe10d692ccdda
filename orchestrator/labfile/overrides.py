"""Where each value of a lab came from: a line of its file, or a `--set`.

MERGED: Changes to a lab as Python values, turned into the text that `--set` takes.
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
from orchestrator.formats.yaml_file import Key, YamlDocument, parse_yaml
from orchestrator.labfile.schema import spelled_out
from orchestrator.model.fields import UnknownKeyError

T = TypeVar("T")
_PLAIN_WORDS = {
    "missing": "this key is required. Add it",
    "model_type": "expected keys and values here",
    "dict_type": "expected keys and values here",
    "list_type": "expected a list here",
    "string_type": "expected a single value here",
    "int_parsing": "expected a whole number",
    "string_pattern_mismatch": "this holds characters that are not allowed here",
    "bool_parsing": "expected true or false",
}
Settings = Mapping[str, object] | Sequence[str]
"""`{"traffic.load": "40%"}`, or `["traffic.load=40%"]`."""


@dataclass
class ValueLocations:
    document: YamlDocument
    folder: Path
    overrides: dict[Key, str] = field(default_factory=dict)

    def apply(self, override: str) -> None:
        """Set one `key.path=value` in the document."""
        label = f"--set {override}"
        path, equals, text = override.partition("=")
        parts = path.strip().split(".")
        if not equals or not all(parts):
            raise InputError(f"{label}: write key.path=value, as in traffic.load=40%.")
        # YAML would take the limit ">= 5%" for the start of a block of text.
        value = text if text.startswith(">") else parse_yaml(text, label).data

        key: Key = ()
        parent = self.document.data
        for depth, part in enumerate(parts, start=1):
            step: Any = part
            if isinstance(parent, list):
                if not (part.isdecimal() and int(part) < len(parent)):
                    raise InputError(
                        f"{label}: {part!r} is no position in a list of {len(parent)}."
                    )
                step = int(part)
            key = (*key, step)
            current = parent[step] if isinstance(parent, list) else parent.get(step)
            if depth == len(parts):
                parent[step] = value
            elif not isinstance(current, dict) and not (
                isinstance(current, list) and parts[depth].isdecimal()
            ):
                full = None if current is None else spelled_out(key, current)
                parent[step] = full if isinstance(full, dict | list) else {}
            parent = parent[step]
        self.overrides[key] = label

    def override_of(self, key: Key) -> str | None:
        return next((self.overrides[k] for k in self.overrides if key[: len(k)] == k), None)

    def folder_of(self, key: Key) -> Path:
        """A path in the file starts from the file, a path on the command line from here."""
        return Path() if self.override_of(key) else self.folder

    def place(self, key: Key) -> str:
        where = self.override_of(key) or self.document.place(key)
        return f"{where}: {'.'.join(map(str, key))}" if key else where

    def error(self, key: Key, problem: str) -> InputError:
        return InputError(f"{self.place(key)}: {problem}")

    @contextmanager
    def blaming(self, key: Key) -> Iterator[None]:
        """Puts the key's place in front of an error from elsewhere."""
        try:
            yield
        except InputError as error:
            ending = "" if str(error).endswith((".", "?")) else "."
            raise type(error)(f"{self.place(key)}: {error}{ending}") from None

    def validate(self, kind: type[T], value: Any, key: Key = ()) -> T:
        try:
            return TypeAdapter(kind).validate_python(value)
        except ValidationError as error:
            problems = [self._describe(details, key) for details in error.errors()[:10]]
            raise InputError("\n".join(problems)) from None

    def _describe(self, details: ErrorDetails, key: Key) -> str:
        key = (*key, *details["loc"])
        cause = details.get("ctx", {}).get("error")
        if isinstance(cause, UnknownKeyError):
            key = (*key, cause.key)
        problem = str(cause or _PLAIN_WORDS.get(details["type"], details["msg"]))
        problem = problem.replace("Input should", "it must")
        return f"{self.place(key)}: {problem}{'' if problem.endswith(('.', '?')) else '.'}"


def as_overrides(settings: Settings) -> list[str]:
    if isinstance(settings, Mapping):
        return [f"{key}={as_yaml(key, value)}" for key, value in settings.items()]
    return [settings] if isinstance(settings, str) else list(settings)


def as_yaml(key: str, value: object) -> str:
    def plain(item: object) -> object:
        if isinstance(item, os.PathLike):
            return os.fspath(item)
        if hasattr(item, "tolist"):  # NumPy's numbers and arrays.
            return item.tolist()
        raise InputError(f"{key}: a lab holds no {type(item).__name__}. Give text or a number.")

    return json.dumps(value, default=plain, ensure_ascii=False)
