"""Validates results against the shipped schema."""

import json
from functools import cache

import jsonschema

from tests.support import ROOT

SCHEMA_PATH = ROOT / "configs/result.schema.json"


@cache
def _strict_validator(name):
    """The shipped schema allows unknown keys, for later versions. This version may write none."""
    definitions = json.loads(SCHEMA_PATH.read_text())["$defs"]
    for definition in definitions.values():
        definition["additionalProperties"] = False
    return jsonschema.Draft202012Validator({"$ref": f"#/$defs/{name}", "$defs": definitions})


def assert_fits_schema(result, name="Result"):
    # JSON has no NaN or infinity, although Python's module and the validator accept them.
    json.dumps(result, allow_nan=False)
    _strict_validator(name).validate(result)
