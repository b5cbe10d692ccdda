"""Networks by name, `sndlib/NAME` and `topozoo/NAME`, from the TopoHub package."""

from importlib.resources import files

from orchestrator.errors import InputError, suggest
from orchestrator.formats.node_link import add_document
from orchestrator.formats.source import Source
from orchestrator.formats.source_builder import SourceBuilder

_COLLECTIONS = ("sndlib", "topozoo")


def is_entry(name: str) -> bool:
    collection, _, network = name.partition("/")
    return collection.lower() in _COLLECTIONS and bool(network) and "." not in network


def entries() -> list[str]:
    return sorted(
        f"{collection}/{file.name.removesuffix('.json')}"
        for collection in _COLLECTIONS
        for file in (files("topohub") / "data" / collection).iterdir()
    )


def read(name: str) -> Source:
    import topohub

    known = {entry.lower(): entry for entry in entries()}
    if name.lower() not in known:
        raise InputError(f"{name}: no such network. {suggest(name, known.values())}")
    name = known[name.lower()]
    draft = SourceBuilder(name, format="TopoHub")
    add_document(draft, topohub.get(name))
    return draft.finish()
