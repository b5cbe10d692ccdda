"""Generates the lab file's JSON schema, for editors, from the pydantic models that validate it.

Pydantic's own schema would describe values after parsing, and so reject `10Gbit` and every short
form. Each key gets a description, which editors show as a tooltip.
"""

import ast
import inspect
import itertools
import json
import textwrap
from collections.abc import Mapping, Sequence
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, NamedTuple, Union, get_args, get_origin

from pydantic.fields import FieldInfo

from orchestrator import resources, units
from orchestrator.formats.loads.headings import LOAD_COLUMNS
from orchestrator.formats.lsdb.interface_table import INTERFACE_COLUMNS
from orchestrator.formats.yaml_file import read_yaml
from orchestrator.labfile import file_keys, schema
from orchestrator.labfile.load_keys import LoadsEntry
from orchestrator.labfile.strategy import BUNDLE_POLICIES
from orchestrator.labfile.topology_generators import GeneratorEntry
from orchestrator.model.bundle_policy import BundleOptions
from orchestrator.model.expectation import FIGURES
from orchestrator.model.fields import Section
from orchestrator.model.power_profile import PowerProfile
from orchestrator.model.traffic_shape import ArrivalProcess
from orchestrator.strategies import STRATEGIES, Strategy

SHIPPED_SCHEMA_PATH = resources.data_root() / "configs/lab.schema.json"

JsonSchema = dict[str, Any]


class _Quantity(NamedTuple):
    """A kind of number that may be written with a unit."""

    name: str
    unit_pattern: str
    example: str


_NUMBER_PATTERN = r"^\s*\+?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*"
_QUANTITY_BY_PARSER: dict[object, _Quantity] = {
    units.parse_rate: _Quantity(
        "rate",
        r"[kKmMgGtT]?([bB][iI][tT][sS]?(/[sS](ec)?)?|b([pP][sS]|/[sS](ec)?|[eE])?|BPS)?",
        "10Gbit",
    ),
    units.parse_duration: _Quantity("duration", "([mMuUnNµμ]?[sS]|[mM](in)?|[hH])?", "250ms"),
    units.parse_share: _Quantity("share", "%?", "30%"),
    units.parse_number: _Quantity("number", "", "3"),
}
# Pydantic's constraints, and the JSON Schema keywords that they become.
_CONSTRAINT_KEYWORDS = {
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
_TEXT: JsonSchema = {"type": ["string", "number", "boolean"]}
_SCALAR_SCHEMAS: dict[object, JsonSchema] = {
    str: _TEXT,
    int: {"type": "integer"},
    float: {"type": "number"},
    bool: {"type": "boolean"},
}
_PYTHON_FILE: JsonSchema = {"type": "string", "pattern": r"\.py(:\w+)?$"}
_LINE_LENGTH = 100


def lab_schema(strategies: Mapping[str, type[Strategy]] = STRATEGIES) -> JsonSchema:
    """Return the JSON schema of a lab file, including the options of these strategies."""
    builder = _SchemaBuilder(strategies)
    root = builder.object_schema(schema.LabFile)
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "Wattlab lab file",
        **root,
        "definitions": builder.definitions,
    }


def lab_schema_json(strategies: Mapping[str, type[Strategy]] = STRATEGIES) -> str:
    """Return the schema as JSON text.

    Each key of each section takes one line, which keeps the file short and its diffs readable.
    """
    return _format_json(lab_schema(strategies), depth=0) + "\n"


class _SchemaBuilder:
    """Converts pydantic sections to JSON Schema, and collects the definitions they refer to."""

    def __init__(self, strategies: Mapping[str, type[Strategy]]) -> None:
        self._strategies = strategies
        self._definition_names: dict[type[Section], str] = {}
        self.definitions: dict[str, JsonSchema] = {}

    def object_schema(self, section: type[Section]) -> JsonSchema:
        """Return the schema of a section that is written in full, as a mapping."""
        properties = {}
        required = []
        for name, field in section.model_fields.items():
            key = field.alias or name
            value_schema = self._field_schema(section, name, field)
            if field.is_required():
                required.append(key)
                # Editors ignore the siblings of a `$ref`, which would hide the description.
                if "$ref" in value_schema:
                    value_schema = {"allOf": [value_schema]}
            else:
                value_schema = _any_of(value_schema, {"type": "null"})
            properties[key] = {"description": _field_description(section, name), **value_schema}
            if type(field.default) in _SCALAR_SCHEMAS:
                properties[key]["default"] = field.default
        result: JsonSchema = {"type": "object", "properties": properties}
        if required:
            result["required"] = required
        result["additionalProperties"] = False
        return result

    def _section_schema(self, section: type[Section]) -> JsonSchema:
        """Return a schema that accepts the section in full, or any of its short forms."""
        if section not in self._definition_names:
            name = section.__name__
            if name in self.definitions:
                name = f"{name}{len(self.definitions)}"
            self._definition_names[section] = name
            # Reserve the name before the nested sections choose theirs.
            self.definitions[name] = {}
            self.definitions[name] = self.object_schema(section)
        short_forms = [
            self._field_schema(section, key, section.model_fields[key])
            for key in section.short_keys
        ]
        return _any_of(_reference(self._definition_names[section]), *short_forms)

    def _field_schema(self, section: type[Section], name: str, field: FieldInfo) -> JsonSchema:
        """Return the schema of a field's value.

        The fields that are named here accept something other than their type annotation says.
        """
        share = self._quantity_schema(units.parse_share)
        node_names = _list_of(_TEXT)
        match name:
            case "strategy" if section is schema.LabFile:
                return self._strategy_schema()
            case "power":
                return self._power_schema(needs_name=section is schema.LabFile)
            case "module_w":
                watts = self._quantity_schema(units.parse_number)
                return _any_of(watts, {"type": "object", "additionalProperties": watts})
            case "cards":
                card = {"type": "integer", "minimum": 1}
                return {"type": "object", "additionalProperties": _any_of(card, _list_of(card))}
            case "interfaces" | "lag_interfaces" | "member_interfaces" if (
                section is schema.LinkEntry
            ):
                names = _list_of(_any_of(_TEXT, {"type": "null"})) | {"minItems": 2, "maxItems": 2}
                return _list_of(names) if name == "member_interfaces" else names
            case "nodes" if section is schema.HardwareEntry:
                return _any_of(_TEXT, node_names)
            case "expect" if section is schema.LabFile:
                return _expectations_schema()
            case "version" if section is schema.LabFile:
                return {"enum": list(schema.READABLE_VERSIONS)}
            case "cost" if section is schema.LinkEntry:
                pair = self._type_schema(field.annotation, field.metadata)
                return _any_of(pair["items"][0], pair)
            case "sdn" if section is schema.TopologyEntry:
                return _any_of(share, {"enum": ["all", "none"]}, node_names)
            case "managed" if section is schema.TopologyEntry:
                return _any_of({"enum": ["all", "none"]}, node_names)
            case "controllers" if section is schema.TopologyEntry:
                return _any_of(_TEXT | {"examples": ["auto"]}, node_names)
            case "source" if section is schema.TopologyEntry:
                properties = {"generate": self._section_schema(GeneratorEntry)}
                generator = {"type": "object", "properties": properties, "required": ["generate"]}
                return _any_of(_TEXT, _list_of(_TEXT), generator)
            case "ospf_process":
                return _any_of(_TEXT, _list_of(_TEXT))
            case "profile" if section is schema.TrafficEntry:
                steps = _list_of(self._section_schema(schema.StepEntry))
                return _any_of(_shipped_name_or_path("configs/traffic"), steps)
            case "unit" | "delay_unit" if issubclass(section, file_keys.FileKeys):
                return _TEXT | {"examples": ["1kbit" if name == "unit" else "1ms"]}
            case "edge_interfaces":
                return _any_of(_TEXT, _list_of(_TEXT))
            case "area":
                return {"type": ["string", "integer"]}
            case "card_names":
                return {"type": "object", "additionalProperties": _TEXT}
            case "routers" if section is LoadsEntry:
                return {"type": "object", "additionalProperties": _TEXT}
            case "end" | "last" if section is LoadsEntry:
                return _TEXT
            case "columns" | "interface_columns":
                is_links = section is schema.TopologyEntry
                meanings: tuple[str, ...] = (
                    file_keys.LINK_COLUMNS if is_links else file_keys.DEMAND_COLUMNS
                )
                if name == "interface_columns":
                    meanings = INTERFACE_COLUMNS
                elif section is LoadsEntry:
                    meanings = LOAD_COLUMNS
                by_meaning = {"propertyNames": {"enum": [*meanings]}, "additionalProperties": _TEXT}
                in_order = _list_of({"enum": [*meanings, file_keys.SKIPPED_COLUMN]})
                return _any_of(in_order, {"type": "object", **by_meaning})
            case "start" | "time" | "timezone":
                return _TEXT
            case "tunnels":
                return _any_of({"enum": ["selected", "preconfigured"]}, _list_of(node_names))
        value_schema = self._type_schema(field.annotation, field.metadata)
        if section is schema.StepEntry and name == "rates":
            return _any_of(value_schema, _TEXT)
        if section is ArrivalProcess and name == "rate":
            return _any_of(value_schema, value_schema["items"])
        return value_schema

    def _type_schema(self, annotation: Any, metadata: Sequence[Any] = ()) -> JsonSchema:
        """Return the schema of a type. `metadata` holds pydantic's constraints and validators."""
        origin = get_origin(annotation)
        arguments = get_args(annotation)
        if origin is Annotated:
            inner_type, *extras = arguments
            # A `Field(...)` keeps its constraints in a `metadata` list of its own.
            inner = [item for extra in extras for item in getattr(extra, "metadata", [extra])]
            return self._type_schema(inner_type, [*inner, *metadata])
        if origin in (Union, UnionType):
            choices = [choice for choice in arguments if choice is not NoneType]
            return _any_of(*(self._type_schema(choice, metadata) for choice in choices))

        constraints = {
            keyword: getattr(item, attribute)
            for item in metadata
            for attribute, keyword in _CONSTRAINT_KEYWORDS.items()
            if getattr(item, attribute, None) is not None
        }
        for item in metadata:
            if getattr(item, "func", None) in _QUANTITY_BY_PARSER:
                quantity = self._quantity_schema(item.func)
                return {"allOf": [quantity], **constraints} if constraints else quantity
        if origin is Literal:
            return {"enum": list(arguments)}
        if origin is list:
            return _list_of(self._type_schema(arguments[0])) | constraints
        if origin is tuple and Ellipsis not in arguments:
            items = [self._type_schema(argument) for argument in arguments]
            return {"type": "array", "items": items, "minItems": len(items), "maxItems": len(items)}
        if isinstance(annotation, type) and issubclass(annotation, Section):
            return self._section_schema(annotation)
        return _SCALAR_SCHEMAS.get(annotation, {}) | constraints

    def _quantity_schema(self, parser: object) -> JsonSchema:
        """Define the quantity that `parser` reads, and return a reference to it."""
        quantity = _QUANTITY_BY_PARSER[parser]
        definition: JsonSchema = {"type": ["number", "string"], "minimum": 0}
        if parser is units.parse_share:
            definition["maximum"] = 1
        definition["pattern"] = rf"{_NUMBER_PATTERN}{quantity.unit_pattern}\s*$"
        definition["examples"] = [quantity.example]
        self.definitions[quantity.name] = definition
        return _reference(quantity.name)

    def _power_schema(self, *, needs_name: bool) -> JsonSchema:
        """Return the schema of a `power` key. That of a node or a link may hold changes alone."""
        named = _shipped_name_or_path("configs/power")
        inline = self._section_schema(PowerProfile)
        definition = self.definitions[PowerProfile.__name__]
        definition.pop("required", None)
        description = "A built-in profile or a file, whose keys apply unless they are given here."
        definition["properties"]["based_on"] = {"description": description, **named}
        if needs_name:
            inline = {"allOf": [inline], "anyOf": [{"required": [k]} for k in ("name", "based_on")]}
        return _any_of(named, inline)

    def _strategy_schema(self) -> JsonSchema:
        """Return the schema of `strategy:`, where the name decides which options are allowed."""
        name_schema = _any_of({"enum": list(self._strategies)}, _PYTHON_FILE)
        names_by_options: dict[type[Section], list[str]] = {}
        for name, strategy_type in self._strategies.items():
            names_by_options.setdefault(strategy_type.Options, []).append(name)
        cases = []
        for options, names in names_by_options.items():
            options_schema = self.object_schema(options)
            options_schema["properties"] = {
                "name": True,
                "bundles": True,
                **options_schema["properties"],
            }
            definition_name = f"options-of-{names[0]}"
            self.definitions[definition_name] = options_schema
            # The default strategy's options also apply when no name is given.
            is_default = schema.LabFile.model_fields["strategy"].default in names
            condition = {
                "properties": {"name": {"enum": names}},
                "required": [] if is_default else ["name"],
            }
            cases.append({"if": condition, "then": _reference(definition_name)})
        properties = {"name": name_schema, "bundles": self._bundles_schema()}
        return _any_of(name_schema, {"type": "object", "properties": properties, "allOf": cases})

    def _bundles_schema(self) -> JsonSchema:
        """Return the schema of `strategy.bundles`. A user's own policy may have more options."""
        name_schema = _any_of({"enum": list(BUNDLE_POLICIES)}, _PYTHON_FILE)
        options = self.object_schema(BundleOptions)["properties"]
        with_options = {"type": "object", "properties": {"name": name_schema, **options}}
        description = "The bundle policy, which spreads traffic over the members of each LAG."
        return {"description": description, **_any_of(name_schema, with_options)}


def _any_of(*choices: JsonSchema) -> JsonSchema:
    """Return a schema that accepts any of the choices. A nested `anyOf` is flattened."""
    flattened: list[JsonSchema] = []
    for choice in choices:
        flattened += choice["anyOf"] if list(choice) == ["anyOf"] else [choice]
    return flattened[0] if len(flattened) == 1 else {"anyOf": flattened}


def _list_of(item: JsonSchema) -> JsonSchema:
    return {"type": "array", "items": item}


def _reference(definition_name: str) -> JsonSchema:
    return {"$ref": f"#/definitions/{definition_name}"}


def _shipped_name_or_path(folder: str) -> JsonSchema:
    """Return the schema of any string, with the files that Wattlab ships as suggestions."""
    return {"type": "string", "examples": list(resources.shipped_yaml_files(folder))}


def _expectations_schema() -> JsonSchema:
    limit = {"type": ["string", "null"], "pattern": r"^\s*(<=|>=|==|<|>|≤|≥)"}
    properties = {
        name: {"description": f"A limit on `{figure.path}` of result.json.", **limit}
        for name, figure in FIGURES.items()
    }
    return {"type": "object", "properties": properties, "additionalProperties": False}


def _field_description(section: type[Section], field: str) -> str:
    """Return a field's entry in `configs/lab-keys.yml`, or else the docstring under the field."""
    for base in section.__mro__:
        if issubclass(base, Section) and field in base.model_fields:
            key = base.model_fields[field].alias or field
            listed = _listed_descriptions().get(base.__name__, {}).get(key)
            if description := listed or _field_docstrings(base).get(field):
                return description
    return section.model_fields[field].description or ""


@cache
def _listed_descriptions() -> dict[str, dict[str, str]]:
    return dict(read_yaml(resources.data_root() / "configs/lab-keys.yml").data)


@cache
def _field_docstrings(section: type[Section]) -> dict[str, str]:
    """Read the docstring under each field from the section's source code.

    Pydantic could do this too, but it would do so at every start of the program.
    """
    try:
        (class_definition,) = ast.parse(textwrap.dedent(inspect.getsource(section))).body
    except (OSError, TypeError):
        return {}
    docstrings = {}
    for statements in itertools.pairwise(getattr(class_definition, "body", ())):
        match statements:
            case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(ast.Constant(str(text))):
                docstrings[name] = " ".join(text.split())
    return docstrings


def _format_json(value: object, depth: int) -> str:
    """Format a value on one line, unless it is a long object without a `description`."""
    one_line = json.dumps(value)
    if not isinstance(value, dict) or len(one_line) < _LINE_LENGTH or "description" in value:
        return one_line
    indent = " " * depth
    members = ",\n".join(
        f"{indent} {json.dumps(key)}: {_format_json(item, depth + 1)}"
        for key, item in value.items()
    )
    return "{\n" + members + "\n" + indent + "}"
