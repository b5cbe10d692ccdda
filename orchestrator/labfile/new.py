"""Writes a new, commented lab file for `wattlab new`."""

import json
import os
import re
from pathlib import Path

import jinja2

from orchestrator import resources
from orchestrator.errors import InputError, suggest
from orchestrator.formats import ReadOptions, read_source
from orchestrator.labfile.json_schema import SHIPPED_SCHEMA_PATH
from orchestrator.labfile.load import default_lab_name, ready_labs

_DEFAULT_SOURCE = "sndlib/atlanta"


def write_new_lab(path: Path, *, like: str | None = None, source: str | None = None) -> Path:
    """Write a copy of the ready lab `like`, or a new lab on the topology `source`.

    Returns the file's path, with `.yml` added if needed. An existing file is never overwritten.
    """
    if path.name in ("", ".."):
        raise InputError(f"{path}: is a folder. Name the lab, as in `wattlab new my-lab`.")
    if like and source:
        raise InputError("A ready lab brings its own topology. Give --like or --topology.")
    if path.suffix not in (".yml", ".yaml"):
        path = path.with_name(f"{path.name}.yml")
    name = _yaml_scalar(default_lab_name(str(path)))
    if like:
        text = _copy_ready_lab(like, name)
    else:
        text = _render_template(name, source or _DEFAULT_SOURCE, path.parent)
    try:
        with path.open("x", encoding="utf-8") as file:
            schema_uri = SHIPPED_SCHEMA_PATH.resolve().as_uri()
            file.write(f"# yaml-language-server: $schema={schema_uri}\n{text}")
    except FileExistsError:
        raise InputError(
            f"{path}: exists already, and is left as it is. Give another name."
        ) from None
    except OSError as error:
        raise InputError(
            f"{path}: cannot write there: {error.strerror}. Give another path."
        ) from None
    return path


def _copy_ready_lab(ready_lab: str, new_name: str) -> str:
    paths = ready_labs()
    if ready_lab not in paths:
        raise InputError(f"--like {ready_lab}: no such ready lab. {suggest(ready_lab, paths)}")
    text = paths[ready_lab].read_text(encoding="utf-8")
    return re.sub(r"^name: .*", f"name: {new_name}", text, count=1, flags=re.M)


def _render_template(name: str, source: str, folder: Path) -> str:
    """Return the text of a lab on the topology `source`, for a file in `folder`."""
    links = read_source(source, options=ReadOptions(section="topology")).links
    if not links:
        raise InputError(f"--topology {source}: has no links. Give a network, not only demands.")
    if Path(source).exists() and not Path(source).is_absolute():
        # A path in a lab file is relative to that file's folder.
        source = os.path.relpath(Path(source).resolve(), folder.resolve())
    template_text = (resources.data_root() / "configs/new-lab.yml.j2").read_text(encoding="utf-8")
    template = jinja2.Environment(keep_trailing_newline=True).from_string(template_text)
    example_link = f"[{_yaml_scalar(links[0].a)}, {_yaml_scalar(links[0].b)}]"
    return template.render(name=name, source=_yaml_scalar(source), link=example_link)


def _yaml_scalar(text: str) -> str:
    """Return the text as a YAML scalar, in quotes unless it is safe without them."""
    is_safe = re.fullmatch(r"[\w./][\w./-]*", text) and text != "null"
    return text if is_safe else json.dumps(text, ensure_ascii=False)
