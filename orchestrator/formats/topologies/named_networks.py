"""Reads the networks named `sndlib/NAME` and `topozoo/NAME` from the TopoHub package."""

from importlib.resources import files

from orchestrator.errors import InputError, suggest
from orchestrator.formats.read_options import ReadOptions
from orchestrator.formats.source import Source
from orchestrator.formats.source_builder import SourceBuilder
from orchestrator.formats.topologies.node_link import add_document

_COLLECTIONS = ("sndlib", "topozoo")
# TopoHub drops the unit that SNDlib's file states.
_UNITS_BPS = {"sndlib/brain": 1.0}


def is_network_name(name: str) -> bool:
    """Return whether the name has the form of a named network, which need not exist."""
    collection, _, network = name.partition("/")
    return collection.lower() in _COLLECTIONS and bool(network) and "." not in network


def read_network(name: str, options: ReadOptions) -> Source:
    """Read a named network. The name may be in any letter case."""
    import topohub

    known_names = {known.lower(): known for known in _list_network_names()}
    if name.lower() not in known_names:
        raise InputError(f"{name}: no such network. {suggest(name, known_names.values())}")
    name = known_names[name.lower()]
    builder = SourceBuilder(name, format="TopoHub", options=options)
    if name in _UNITS_BPS:
        builder.usual_unit_bps = _UNITS_BPS[name]
        builder.notes.append("This network's demands are in bit/s.")
    add_document(builder, topohub.get(name))
    # TopoHub derives `dist` from the coordinates, which give the delays here too.
    builder.unused_numbers.pop("dist", None)
    return builder.build()


def _list_network_names() -> list[str]:
    return sorted(
        f"{collection}/{file.name.removesuffix('.json')}"
        for collection in _COLLECTIONS
        for file in (files("topohub") / "data" / collection).iterdir()
    )
