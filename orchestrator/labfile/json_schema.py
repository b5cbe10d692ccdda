"""A JSON schema of the lab file for editors, made from the models that check it.

Pydantic's own would describe values after parsing, and so refuse `10Gbit` and every short form.

MERGED: What each key of a lab file means, for the tooltips of an editor.
"""

import ast
import inspect
import itertools
import json
import textwrap
from collections.abc import Mapping, Sequence
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic.fields import FieldInfo

from orchestrator import resources, units
from orchestrator.formats.yaml_file import read_yaml
from orchestrator.labfile import schema
from orchestrator.labfile.topology_generators import GeneratorEntry
from orchestrator.model.expectation import FIGURES
from orchestrator.model.fields import Section
from orchestrator.model.power_profile import PowerProfile
from orchestrator.model.traffic_shape import ArrivalProcess
from orchestrator.strategies import STRATEGIES, Strategy

SHIPPED_SCHEMA = resources.data_root() / "configs/lab.schema.json"
Schema = dict[str, Any]
_DIGITS = r"^\s*\+?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*"
_QUANTITIES: dict[object, tuple[str, str, str]] = {
    units.parse_rate: (
        "rate",
        r"[kKmMgGtT]?([bB][iI][tT][sS]?(/[sS](ec)?)?|b([pP][sS]|/[sS](ec)?|[eE])?|BPS)?",
        "10Gbit",
    ),
    units.parse_duration: ("duration", "([mMuUnNµμ]?[sS]|[mM](in)?|[hH])?", "250ms"),
    units.parse_share: ("share", "%?", "30%"),
    units.parse_number: ("number", "", "3"),
}
_BOUNDS = {
    "ge": "minimum",
    "gt": "exclusiveMinimum",
    "le": "maximum",
    "lt": "exclusiveMaximum",
    "multiple_of": "multipleOf",
    "min_length": "minItems",
    "max_length": "maxItems",
    "pattern": "pattern",
}
# Wattlab reads every scalar as text, so a node may be called 7 or NO.
_TEXT: Schema = {"type": ["string", "number", "boolean"]}
_PLAIN: dict[object, Schema] = {
    str: _TEXT,
    int: {"type": "integer"},
    float: {"type": "number"},
    bool: {"type": "boolean"},
}


def lab_schema(strategies: Mapping[str, type[Strategy]] = STRATEGIES) -> Schema:
    writer = _Writer(strategies)
    root = writer.mapping(schema.LabFile)
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "Wattlab lab file",
        **root,
        "definitions": writer.definitions,
    }


def schema_text(strategies: Mapping[str, type[Strategy]] = STRATEGIES) -> str:
    """A line for each key of each section, which keeps the file short and its changes readable."""

    def written(value: object, depth: int) -> str:
        line = json.dumps(value)
        if not isinstance(value, dict) or len(line) < 100 or "description" in value:
            return line
        items = (f"{' ' * depth}{json.dumps(k)}: {written(v, depth + 1)}" for k, v in value.items())
        return "{\n" + ",\n".join(items) + f"\n{' ' * (depth - 1)}}}"

    return written(lab_schema(strategies), 1) + "\n"


def _either(*choices: Schema) -> Schema:
    flat = [one for c in choices for one in (c["anyOf"] if list(c) == ["anyOf"] else [c])]
    return flat[0] if len(flat) == 1 else {"anyOf": flat}


def _optional(value: Schema) -> Schema:
    return _either(value, {"type": "null"})


def _list_of(item: Schema) -> Schema:
    return {"type": "array", "items": item}


def _shipped_or_path(folder: str) -> Schema:
    return {"type": "string", "examples": list(resources.shipped(folder))}


class _Writer:
    def __init__(self, strategies: Mapping[str, type[Strategy]]) -> None:
        self._strategies = strategies
        self._names: dict[type[Section], str] = {}
        self.definitions: dict[str, Schema] = {}

    def mapping(self, section: type[Section]) -> Schema:
        properties, required = {}, []
        for name, field in section.model_fields.items():
            key, value = field.alias or name, self._field(section, name, field)
            if field.is_required():
                required.append(key)
            # Editors ignore whatever stands beside a reference.
            value = {"allOf": [value]} if "$ref" in value and field.is_required() else value
            properties[key] = {
                "description": description_of(section, name),
                **(value if field.is_required() else _optional(value)),
                **({"default": field.default} if type(field.default) in _PLAIN else {}),
            }
        return {
            "type": "object",
            "properties": properties,
            **({"required": required} if required else {}),
            "additionalProperties": False,
        }

    def _section(self, section: type[Section]) -> Schema:
        if section not in self._names:
            name = section.__name__
            name = f"{name}{len(self.definitions)}" if name in self.definitions else name
            self._names[section], self.definitions[name] = name, {}
            self.definitions[name] = self.mapping(section)
        fields, keys = section.model_fields, section.short_keys
        short = (self._field(section, key, fields[key]) for key in keys)
        return _either({"$ref": f"#/definitions/{self._names[section]}"}, *short)

    def _field(self, section: type[Section], name: str, field: FieldInfo) -> Schema:
        """First the keys that accept more than their type says."""
        share, names = self._quantity(units.parse_share), _list_of(_TEXT)
        match name:
            case "strategy" if section is schema.LabFile:
                return self._strategy()
            case "power" if section is schema.LabFile:
                return _either(_shipped_or_path("configs/power"), self._section(PowerProfile))
            case "expect" if section is schema.LabFile:
                return _expectations()
            case "version" if section is schema.LabFile:
                return {"const": schema.FORMAT_VERSION}
            case "sdn" if section is schema.TopologyEntry:
                return _either(share, {"enum": ["all", "none"]}, names)
            case "controllers" if section is schema.TopologyEntry:
                return _either(_TEXT | {"examples": ["auto"]}, names)
            case "source" if section is schema.TopologyEntry:
                generated = {"generate": self._section(GeneratorEntry)}
                return _either(
                    _TEXT, {"type": "object", "properties": generated, "required": [*generated]}
                )
            case "profile" if section is schema.TrafficEntry:
                steps = _list_of(self._section(schema.StepEntry))
                return _either(_shipped_or_path("configs/traffic"), steps)
            case "tunnels":
                return _either({"enum": ["selected", "preconfigured"]}, _list_of(names))
        value = self._of(field.annotation, field.metadata)
        if (section, name) == (schema.StepEntry, "rates"):
            return _either(value, _TEXT)
        return (
            _either(value, value["items"]) if (section, name) == (ArrivalProcess, "rate") else value
        )

    def _of(self, annotation: Any, notes: Sequence[Any] = ()) -> Schema:
        origin, arguments = get_origin(annotation), get_args(annotation)
        if origin is Annotated:
            inner = (n for note in arguments[1:] for n in getattr(note, "metadata", [note]))
            return self._of(arguments[0], [*inner, *notes])
        if origin in (Union, UnionType):
            return _either(*(self._of(a, notes) for a in arguments if a is not NoneType))
        bounds = {
            word: getattr(note, attribute)
            for note in notes
            for attribute, word in _BOUNDS.items()
            if getattr(note, attribute, None) is not None
        }
        if parsers := [note.func for note in notes if getattr(note, "func", None) in _QUANTITIES]:
            quantity = self._quantity(parsers[0])
            return {"allOf": [quantity], **bounds} if bounds else quantity
        if origin is Literal:
            return {"enum": list(arguments)}
        if origin is list:
            return _list_of(self._of(arguments[0])) | bounds
        if origin is tuple and Ellipsis not in arguments:
            places = [self._of(argument) for argument in arguments]
            size = len(places)
            return {"type": "array", "items": places, "minItems": size, "maxItems": size}
        if isinstance(annotation, type) and issubclass(annotation, Section):
            return self._section(annotation)
        return _PLAIN.get(annotation, {}) | bounds

    def _quantity(self, parser: object) -> Schema:
        name, unit, example = _QUANTITIES[parser]
        self.definitions[name] = {
            "type": ["number", "string"],
            "minimum": 0,
            **({"maximum": 1} if parser is units.parse_share else {}),
            "pattern": rf"{_DIGITS}{unit}\s*$",
            "examples": [example],
        }
        return {"$ref": f"#/definitions/{name}"}

    def _strategy(self) -> Schema:
        name = _either(
            {"enum": list(self._strategies)}, {"type": "string", "pattern": r"\.py(:\w+)?$"}
        )
        by_options: dict[type[Section], list[str]] = {}
        for called, kind in self._strategies.items():
            by_options.setdefault(kind.Options, []).append(called)
        cases = []
        for options, names in by_options.items():
            keys = self.mapping(options)
            keys["properties"] = {"name": True, **keys["properties"]}
            self.definitions[f"options-of-{names[0]}"] = keys
            # Without a name it is the usual strategy.
            is_usual = schema.LabFile.model_fields["strategy"].default in names
            test = {"properties": {"name": {"enum": names}}, "required": ["name"] * (not is_usual)}
            cases.append({"if": test, "then": {"$ref": f"#/definitions/options-of-{names[0]}"}})
        return _either(name, {"type": "object", "properties": {"name": name}, "allOf": cases})


def _expectations() -> Schema:
    limit = {"type": ["string", "null"], "pattern": r"^\s*(<=|>=|==|<|>|≤|≥)"}
    checks = {
        name: {"description": f"A limit on `{figure.path}` of result.json.", **limit}
        for name, figure in FIGURES.items()
    }
    return {"type": "object", "properties": checks, "additionalProperties": False}


def description_of(section: type[Section], field: str) -> str:
    """The entry in `configs/lab-keys.yml`, or else the docstring under the field."""
    for kind in section.__mro__:
        if issubclass(kind, Section) and field in kind.model_fields:
            key = kind.model_fields[field].alias or field
            if text := _listed().get(kind.__name__, {}).get(key) or _docstrings(kind).get(field):
                return text
    return section.model_fields[field].description or ""


@cache
def _listed() -> dict[str, dict[str, str]]:
    return dict(read_yaml(resources.data_root() / "configs/lab-keys.yml").data)


@cache
def _docstrings(section: type[Section]) -> dict[str, str]:
    """Pydantic could read these too, but at every start of the program."""
    try:
        (definition,) = ast.parse(textwrap.dedent(inspect.getsource(section))).body
    except (OSError, TypeError):
        return {}
    found = {}
    for pair in itertools.pairwise(getattr(definition, "body", ())):
        match pair:
            case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(ast.Constant(str(text))):
                found[name] = " ".join(text.split())
    return found
