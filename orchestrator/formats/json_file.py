"""Parses the JSON of a user's file."""

import json
from typing import Any

from orchestrator.errors import InputError
from orchestrator.formats.size_limits import MAX_DEPTH
from orchestrator.formats.source_builder import SourceBuilder


def parse_json(text: str, builder: SourceBuilder, hint: str) -> Any:
    """Parse JSON, and keep its numbers as text. `hint` is the remedy for a syntax error."""
    try:
        return json.loads(text, parse_int=str, parse_float=str, parse_constant=str)
    except json.JSONDecodeError as error:
        problem = f"not valid JSON: {error.msg}. {hint}"
        raise builder.error(f"line {error.lineno}", problem) from None
    except RecursionError:
        raise InputError(f"{builder.origin}: nested more than {MAX_DEPTH} levels deep.") from None
