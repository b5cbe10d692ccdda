"""Describes the public interface of whichever Wattlab is importable, as plain data.

To record a release, run this file from a checkout of that release:

    python -c "import runpy; runpy.run_path('PATH/TO/interface.py', run_name='__main__')"
"""

import csv
import dataclasses
import inspect
import json
import re
import tomllib
from pathlib import Path

import typer.main

import orchestrator
from orchestrator.cli import app

ROOT = Path(orchestrator.__file__).parent.parent
PLANNED_LABS = {
    "five-nodes": {},
    "five-nodes, guarded": {"strategy": {"name": "guarded", "survive": "link"}},
    "five-nodes, senator-exact": {"strategy": "senator-exact"},
    "bundle-qos": {},
    "abilene-inband": {},
    "abilene-inband, desra": {"strategy": "desra"},
    "emma-backhaul": {},
}


def parameters_of(function):
    return [
        {
            "name": parameter.name,
            "kind": parameter.kind.name,
            "default": None if parameter.default is parameter.empty else _text(parameter.default),
        }
        for parameter in inspect.signature(function).parameters.values()
    ]


def _text(default):
    """A default as text. One that is an object of Wattlab's own may change its class."""
    plain = (str, int, float, bool, tuple, frozenset, type(None))
    return repr(default) if type(default) in plain else "an object"


def python_names():
    """Each exported name and each public member of a class, with its parameters if it has any."""
    names = {}
    for name in orchestrator.__all__:
        value = getattr(orchestrator, name)
        if inspect.isclass(value):
            names |= _class_names(name, value)
        else:
            names[name] = parameters_of(value) if inspect.isfunction(value) else None
    return names


def _class_names(name, kind):
    own = [base for base in kind.__mro__ if base.__module__.startswith("orchestrator")]
    has_constructor = any("__init__" in vars(base) or "__new__" in vars(base) for base in own)
    names = {name: parameters_of(kind) if has_constructor else None}
    for base in own:
        attributes = [*vars(base), *inspect.get_annotations(base)]
        if not dataclasses.is_dataclass(base):
            attributes += re.findall(r"\bself\.(\w+)", inspect.getsource(base))
        for attribute in attributes:
            if attribute.startswith(("_", "model_")):
                continue
            member = inspect.getattr_static(kind, attribute, None)
            if inspect.isclass(member) and attribute == "Options":
                names |= _class_names(f"{name}.Options", member)
            else:
                is_method = inspect.isfunction(member)
                names[f"{name}.{attribute}"] = parameters_of(member) if is_method else None
    return names


def commands():
    """Each command's flags, and the place of each of its arguments."""
    root = typer.main.get_command(app)
    found = []
    for name, command in {"wattlab": root, **root.commands}.items():
        found.append(name)
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        found += [f"{name} argument {place}" for place, _ in enumerate(arguments, 1)]
        for option in (p for p in command.params if p.param_type_name == "option"):
            value = "" if option.is_flag else " VALUE"
            found += [f"{name} {flag}{value}" for flag in (*option.opts, *option.secondary_opts)]
    return sorted(found)


def entry_points():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    groups = {"scripts": project["scripts"], **project["entry-points"]}
    return sorted(
        f"{group} {name} = {at}" for group in groups for name, at in groups[group].items()
    )


def lab_keys():
    """Each key that the lab file's schema allows, and each word that it allows as a value."""
    schema = json.loads((ROOT / "configs/lab.schema.json").read_text())

    def walk(node, path):
        if not isinstance(node, dict):
            return
        if "$ref" in node:
            yield from walk(schema["definitions"][node["$ref"].rpartition("/")[2]], path)
        for word in [*node.get("enum", []), *([node["const"]] if "const" in node else [])]:
            yield f"{path} = {word}"
        for key, child in node.get("properties", {}).items():
            yield f"{path}.{key}".lstrip(".")
            yield from walk(child, f"{path}.{key}".lstrip("."))
        for child in (*node.get("anyOf", []), *node.get("oneOf", []), *node.get("allOf", [])):
            yield from walk(child, path)
        if "if" in node:
            name = node["if"]["properties"]["name"]
            for strategy in name.get("enum") or [name.get("const", "*")]:
                yield from walk(node.get("then"), f"{path}({strategy})")
        yield from walk(node.get("items"), f"{path}[]")
        yield from walk(node.get("additionalProperties"), f"{path}.*")

    return sorted(set(walk(schema, "")))


def json_keys(value, path=""):
    """The path of every key. Keys that are data, such as the names of nodes, are left out."""
    if isinstance(value, list):
        return {key for item in value for key in json_keys(item, f"{path}[]")}
    if not isinstance(value, dict):
        return set()
    paths = set()
    for key, item in value.items():
        if re.fullmatch(r"[a-z][a-z0-9_]+", key):
            here = f"{path}.{key}".lstrip(".")
            paths |= {here, *json_keys(item, here)}
    return paths


def plan_keys(name):
    lab = orchestrator.load_lab(name.partition(",")[0], PLANNED_LABS[name])
    return sorted(json_keys(orchestrator.plan(lab)))


def result_keys(folder):
    """The files of a result folder, with their JSON keys, CSV columns, metrics and labels."""
    found = {path.name for path in folder.iterdir()}
    for name in ("result.json", "setting.json"):
        found |= {f"{name} {key}" for key in json_keys(json.loads((folder / name).read_text()))}
    for line in (folder / "events.jsonl").read_text().splitlines():
        event = json.loads(line)
        found |= {f"events.jsonl {event['kind']} {key}" for key in event}
    for path in folder.glob("*.csv"):
        with path.open(newline="") as file:
            columns = next(csv.reader(file))
        found |= {f"{path.name} column {place}: {name}" for place, name in enumerate(columns, 1)}
    metrics = (folder / "metrics.prom").read_text()
    found |= {f"metric {typed}" for typed in re.findall(r"^# TYPE (.+)", metrics, re.M)}
    for metric, labels in re.findall(r"^(\w+)\{(.*)\}", metrics, re.M):
        found |= {f"metric {metric} {label}" for label in re.findall(r'(\w+)="[^"]*"', labels)}
    return found


def shipped_files():
    folders = ("labs", "configs/power", "configs/traffic")
    return sorted(f"{name}/{path.name}" for name in folders for path in (ROOT / name).glob("*.yml"))


LISTS = (commands, entry_points, lab_keys, shipped_files)

if __name__ == "__main__":
    recorded = {describe.__name__: describe() for describe in LISTS}
    recorded["plan_keys"] = {name: plan_keys(name) for name in PLANNED_LABS}
    recorded["python_names"] = python_names()
    Path(__file__).with_suffix(".json").write_text(json.dumps(recorded, indent=1) + "\n")
