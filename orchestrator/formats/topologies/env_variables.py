"""Expands environment variables as Containerlab does: `$A`, `${A}`, `${A:=default}` and so on."""

import os
import re
from dataclasses import dataclass, field

from orchestrator.errors import InputError
from orchestrator.formats.size_limits import MAX_YAML_CHARACTERS, MIB

_EXPRESSION = re.compile(
    r"""\$(?:
        \$
      | (?P<bare>[A-Za-z_]\w*+)
      | \{ (?P<name>[A-Za-z_]\w*+)
           (?: (?P<operator>:?[-=+]) (?P<word>(?:[^{}\n]|\{\w++\}){0,500}) )?
        \}
    )""",
    re.X | re.A,
)


@dataclass
class VariableExpander:
    """Expands the variables of one file, and records where each value came from."""

    origin: str
    from_environment: set[str] = field(default_factory=set)
    defaulted: set[str] = field(default_factory=set)
    unset: set[str] = field(default_factory=set)
    """The variables without a value or a default. They stay as they are written."""
    _added_characters: int = 0

    def expand(self, text: str) -> str:
        return _EXPRESSION.sub(self._evaluate, text)

    def _evaluate(self, match: re.Match[str]) -> str:
        name = match["bare"] or match["name"]
        if not name:
            return "$"
        operator = match["operator"] or ""
        value = os.environ.get(name)
        if operator.endswith("+"):
            (self.defaulted if value is None else self.from_environment).add(name)
            return "" if value is None else self.expand(match["word"])
        if value:
            self.from_environment.add(name)
            self._added_characters += len(value)
            if self._added_characters > MAX_YAML_CHARACTERS:
                limit = f"{MAX_YAML_CHARACTERS // MIB} MiB"
                raise InputError(f"{self.origin}: its variables expand past the limit of {limit}.")
            return value
        if operator and (value is None or operator.startswith(":")):
            self.defaulted.add(name)
            return self.expand(match["word"])
        self.unset.add(name)
        return match[0]
