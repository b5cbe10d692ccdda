"""Recognises the dump of a link-state database, and reads a network from one or several."""

from pathlib import Path

from orchestrator.errors import InputError
from orchestrator.formats.compression import decompress
from orchestrator.formats.link_rules import ListedLink, count_components
from orchestrator.formats.lsdb import cisco_text, frr_json, junos_text, unread_dumps
from orchestrator.formats.lsdb.adjacencies import Adjacencies, find_adjacencies, list_ends
from orchestrator.formats.lsdb.caveats import dump_caveats, routing_caveats, used_ends
from orchestrator.formats.lsdb.database import Database, build_database, list_some
from orchestrator.formats.lsdb.interface_table import read_interfaces
from orchestrator.formats.lsdb.inventory import Inventory
from orchestrator.formats.lsdb.links import LinkMaker
from orchestrator.formats.lsdb.lsas import Lsa
from orchestrator.formats.precheck import check_json_values
from orchestrator.formats.read_options import ReadOptions
from orchestrator.formats.source import Source
from orchestrator.formats.source_builder import SourceBuilder, quote_all
from orchestrator.formats.text_file import decode_text, read_bytes

FORMAT = "OSPF database"

_KEYWORDS = (
    *("OSPF", "IS-IS", "LS Type", "LSP", "-LSA", "LinkState", "Link State", "link count"),
    *("attached router", "ADV Router", "Adv Rtr", "-database-information", '"lsp"'),
)
_DIALECTS = (
    (frr_json.recognises, frr_json.parse),
    (cisco_text.recognises, cisco_text.parse),
    (junos_text.recognises, junos_text.parse),
)


def recognises(text: str) -> bool:
    """Return whether the text is a link-state database, also one that `parse` refuses by name."""
    # Every file comes this way, and a search for words is much faster than for lines.
    if not any(word in text for word in _KEYWORDS):
        return False
    return any(is_dialect(text) for is_dialect, _ in _DIALECTS) or bool(unread_dumps.describe(text))


def parse(text: str, builder: SourceBuilder) -> None:
    """Add the routers and links of this dump, and of the others that the lab names."""
    builder.format = FORMAT
    options = builder.options
    lsas = _read_lsas(builder, text, builder.origin)
    for path in options.more_dumps:
        lsas += _read_lsas(builder, _read_text(builder, path), str(path))
    database = build_database(builder, lsas)
    ends = list_ends(database)
    rows = read_interfaces(options.interfaces, builder) if options.interfaces else []
    inventory = Inventory(rows, database, ends)
    found = find_adjacencies(database, ends, inventory.circuit)
    used = used_ends(found)
    if not used:
        raise InputError(f"{builder.origin}: {_why_no_links(database, found)}")

    for router in sorted({end.router for end in used}):
        builder.add_node("the database", inventory.name(router))
    builder.doubts += dump_caveats(database, found, inventory.name)
    builder.doubts += routing_caveats(database, found, inventory.name)
    _check_connected(builder, found)
    if found.repeated:
        note = "Adjacencies in a second area over the same interfaces are one link with the first"
        builder.note_counts[note] = found.repeated
    if options.interfaces:
        builder.doubts += inventory.caveats(used)
        if unused := inventory.count_unused(used):
            builder.note_counts["Interfaces of the table have no adjacency, and are no links"] = (
                unused
            )
    elif not options.default_capacity_bps:
        builder.doubts.append(
            "A link-state database has no capacities, LAG members or names of interfaces. "
            "Give them in the table `topology.interfaces`, or set `topology.capacity`."
        )
    LinkMaker(builder, inventory).add_all(found)


def check_options(source: Source, options: ReadOptions) -> None:
    """Raise `InputError` if keys for a link-state database come with a file of another format."""
    keys = {
        "a list in `topology.source`": options.more_dumps,
        "`topology.interfaces`": options.interfaces,
        "`topology.ospf_process`": options.ospf_processes,
    }
    for key, value in keys.items():
        if value and source.format != FORMAT:
            raise InputError(
                f"{source.origin}: {key} is for an OSPF database, but this is {source.format}. "
                "Do without it."
            )


def _read_text(builder: SourceBuilder, path: Path) -> str:
    text, warnings = decode_text(decompress(read_bytes(path), str(path)), str(path))
    check_json_values(str(path), text)
    builder.notes += [f"{path.name}: {warning}" for warning in warnings]
    return text


def _read_lsas(builder: SourceBuilder, text: str, origin: str) -> list[Lsa]:
    """Return the LSAs of one file, from the OSPF processes that the lab wants."""
    lsas = [lsa for is_it, read in _DIALECTS if is_it(text) for lsa in read(text, origin)]
    if not lsas and not _is_empty_dump(text):
        problem = unread_dumps.describe(text) or (
            f"this holds no router or network LSAs. Give the output of {unread_dumps.COMMANDS}."
        )
        raise InputError(f"{origin}: {problem}")
    processes = dict.fromkeys(lsa.process for lsa in lsas)
    wanted = builder.options.ospf_processes
    if lsas and wanted and processes.keys().isdisjoint(wanted):
        raise InputError(
            f"{origin}: no process of `topology.ospf_process` is here. "
            f"It has {quote_all(processes)}."
        )
    if len(processes) > 1 and not wanted:
        raise InputError(
            f"{origin}: this holds several OSPF processes or VRFs: {quote_all(processes)}. "
            "Set `topology.ospf_process` to one, or to a list of those that are one network."
        )
    return [lsa for lsa in lsas if not wanted or lsa.process in wanted]


def _is_empty_dump(text: str) -> bool:
    """Return whether this lists no LSAs, as where a network has no broadcast segments."""
    if frr_json.recognises(text):
        return '"lsId"' not in text
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    is_headed = any(line.startswith(("OSPF Router with ID", "OSPF database")) for line in lines)
    return is_headed and not any(
        line[0].isdigit() or "0x8" in line or "LS " in line for line in lines
    )


def _why_no_links(database: Database, found: Adjacencies) -> str:
    if not database.routers:
        return f"there are no current router LSAs. Give the output of {unread_dumps.COMMANDS}."
    if found.missing_routers or found.missing_segments:
        missing = list_some([*sorted(found.missing_routers), *found.missing_segments])
        return (
            f"the dump is incomplete: no link has both its ends, as the LSAs of {missing} are "
            "missing. Give the whole database, not one router's own LSAs."
        )
    return "no two routers advertise each other. Take the dump when the adjacencies are up."


def _check_connected(builder: SourceBuilder, found: Adjacencies) -> None:
    links = [
        ListedLink(str(first.router), str(end.router))
        for first, *others in (*found.pairs, *found.segments)
        for end in others
    ]
    parts = count_components({name for link in links for name in (link.a, link.b)}, links)
    if parts > 1:
        builder.doubts.append(
            f"The routers form {parts} separate networks. An area may be missing from the dump, "
            "or it still holds the LSAs of routers that are cut off."
        )
