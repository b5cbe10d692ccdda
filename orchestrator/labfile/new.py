"""Writes a commented lab to start from."""

import json
import os
import re
from pathlib import Path

import jinja2

from orchestrator import resources
from orchestrator.errors import InputError, suggest
from orchestrator.formats import read_source
from orchestrator.labfile.json_schema import SHIPPED_SCHEMA
from orchestrator.labfile.load import name_from, ready_labs

USUAL_SOURCE = "sndlib/atlanta"


def write_new_lab(path: Path, *, like: str | None = None, source: str | None = None) -> Path:
    """A copy of the ready lab `like`, or a lab on the topology `source`. Returns where it is."""
    if path.name in ("", ".."):
        raise InputError(f"{path}: is a folder. Name the lab, as in `wattlab new my-lab`.")
    if like and source:
        raise InputError("A ready lab brings its own topology. Give --like or --topology.")
    path = path if path.suffix in (".yml", ".yaml") else path.with_name(f"{path.name}.yml")
    name = _scalar(name_from(str(path)))
    text = _copy(like, name) if like else _template(name, source or USUAL_SOURCE, path.parent)
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(
                f"# yaml-language-server: $schema={SHIPPED_SCHEMA.resolve().as_uri()}\n{text}"
            )
    except FileExistsError:
        raise InputError(
            f"{path}: exists already, and is left as it is. Give another name."
        ) from None
    except OSError as error:
        raise InputError(
            f"{path}: cannot write there: {error.strerror}. Give another path."
        ) from None
    return path


def _copy(like: str, name: str) -> str:
    ready = ready_labs()
    if like not in ready:
        raise InputError(f"--like {like}: no such ready lab. {suggest(like, ready)}")
    text = ready[like].read_text(encoding="utf-8")
    return re.sub(r"^name: .*", f"name: {name}", text, count=1, flags=re.M)


def _template(name: str, source: str, folder: Path) -> str:
    links = read_source(source).links
    if not links:
        raise InputError(f"--topology {source}: has no links. Give a network, not only demands.")
    if Path(source).exists() and not Path(source).is_absolute():
        # In a lab, a path starts from the lab's own folder.
        source = os.path.relpath(Path(source).resolve(), folder.resolve())
    template = (resources.data_root() / "configs/new-lab.yml.j2").read_text(encoding="utf-8")
    link = f"[{_scalar(links[0].a)}, {_scalar(links[0].b)}]"
    return (
        jinja2.Environment(keep_trailing_newline=True)
        .from_string(template)
        .render(name=name, source=_scalar(source), link=link)
    )


def _scalar(text: str) -> str:
    is_plain = re.fullmatch(r"[\w./][\w./-]*", text) and text != "null"
    return text if is_plain else json.dumps(text, ensure_ascii=False)
