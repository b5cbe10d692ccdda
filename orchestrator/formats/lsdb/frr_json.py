"""Reads the LSAs in FRR's `show ip ospf database router json` and `... network json`."""

import json
import re
from collections.abc import Iterator
from ipaddress import IPv4Address
from typing import Any, NamedTuple

from orchestrator.errors import InputError
from orchestrator.formats.lsdb.lsas import (
    BACKBONE,
    DEFAULT_PROCESS,
    Lsa,
    as_address,
    damaged,
    parse_id,
    parse_integer,
    parse_link_type,
    parse_sequence,
)
from orchestrator.formats.size_limits import MAX_DEPTH

_SIGNATURE = re.compile(
    r'"(?:(?:router|network)LinkStates|(?:Router|Net) Link States)"\s*+:|'
    r'"lsaType"\s*+:\s*+"(?:router|network)-LSA"'
)
# Prompts may stand between the documents, and one may start where the last has ended.
_DOCUMENT_START = re.compile(r"^[ \t]*+(?=[{\[]\s*+[{\"])", re.M)
_NEXT_DOCUMENT = re.compile(r"[ \t]*+(?=\{)")
_BORDER_BIT, _BOUNDARY_BIT = 1, 2


class _Context(NamedTuple):
    """What the objects around an LSA say about it."""

    origin: str
    vrf: str = DEFAULT_PROCESS
    viewer: IPv4Address | None = None
    area: IPv4Address | None = None


def recognises(text: str) -> bool:
    return bool(_SIGNATURE.search(text) and _DOCUMENT_START.search(text))


def parse(text: str, origin: str) -> Iterator[Lsa]:
    """Yield the LSAs of every JSON document in the text."""
    # Numbers stay text, as in every other format.
    decoder = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str)
    end = 0
    while start := _NEXT_DOCUMENT.match(text, end) or _DOCUMENT_START.search(text, end):
        try:
            document, end = decoder.raw_decode(text, start.end())
        except json.JSONDecodeError as error:
            problem = f"not valid JSON: {error.msg}. The dump may be cut short"
            raise damaged(f"{origin}, line {error.lineno}", problem) from None
        except RecursionError:
            raise _too_deep(origin) from None
        yield from _find_lsas(document, _Context(origin), 0)


def _too_deep(origin: str) -> InputError:
    return InputError(f"{origin}: nested more than {MAX_DEPTH} levels deep.")


def _find_lsas(value: Any, context: _Context, depth: int) -> Iterator[Lsa]:
    """Search a document, whose nesting depends on FRR's version and on the command's options."""
    if depth > MAX_DEPTH:
        raise _too_deep(context.origin)
    if isinstance(value, list):
        for item in value:
            yield from _find_lsas(item, context, depth + 1)
    elif isinstance(value, dict) and "lsaType" in value:
        if value["lsaType"] in ("router-LSA", "network-LSA"):
            yield _parse_lsa(value, context)
    elif isinstance(value, dict):
        vrf = str(value.get("vrfName", context.vrf))
        viewer = context.viewer or as_address(str(value.get("routerId")))
        for key, item in value.items():
            # A key such as `0.0.0.1 [Stub]` is an area. Those inside it are the LSAs' ids.
            area = context.area or as_address(key.partition(" ")[0])
            yield from _find_lsas(item, _Context(context.origin, vrf, viewer, area), depth + 1)


def _parse_lsa(entry: dict[str, Any], context: _Context) -> Lsa:
    name = str(entry.get("linkStateId", "without an id"))[:40]
    place = f"{context.origin}, {entry['lsaType']} {name}"
    flags = parse_integer(place, str(entry.get("flags", 0)), "value of `flags`")
    lsa = Lsa(
        place,
        process=context.vrf,
        viewer=context.viewer,
        area=context.area or BACKBONE,
        is_network=entry["lsaType"] == "network-LSA",
        id=parse_id(place, _require(place, entry, "linkStateId")),
        advertiser=_require(place, entry, "advertisingRouter"),
        age_s=parse_integer(place, _require(place, entry, "lsaAge"), "age"),
        sequence=parse_sequence(place, _require(place, entry, "lsaSeqNumber")),
        is_border=bool(flags & _BORDER_BIT),
        is_boundary=bool(flags & _BOUNDARY_BIT),
    )
    if lsa.is_network:
        # FRR misspells this key in some versions.
        routers = _objects(place, entry.get("attachedRouters", entry.get("attchedRouters")))
        lsa.attached = [_require(place, router, "attachedRouterId") for router in routers]
        return lsa
    lsa.stated_links = parse_integer(place, _require(place, entry, "numOfLinks"), "link count")
    for link in _objects(place, entry.get("routerLinks")):
        lsa.add_link(
            place,
            parse_link_type(place, _require(place, link, "linkType")),
            _require(place, link, "neighborRouterId", "designatedRouterAddress", "networkAddress"),
            _require(place, link, "routerInterfaceAddress", "networkMask"),
            _require(place, link, "tos0Metric"),
        )
    return lsa


def _require(place: str, entry: dict[str, Any], *keys: str) -> str:
    """Return the text at the first of these keys that the entry has."""
    for key in keys:
        if isinstance(value := entry.get(key), str):
            return value.strip()
    raise damaged(place, f"`{keys[0]}` is missing, or is not a single value")


def _objects(place: str, value: Any) -> list[dict[str, Any]]:
    items = list(value.values()) if isinstance(value, dict) else value or []
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise damaged(place, "its links or routers are not JSON objects")
    return items
