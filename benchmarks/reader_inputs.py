"""Generates inputs of any size, in every format that Wattlab reads, for `readers.py`.

Names have a fixed width, so ten times the entries are ten times the bytes.
"""

import gzip
import io
import json
import struct
import tarfile
import zipfile
from collections import Counter
from datetime import datetime, timedelta

import numpy as np

SERIES_NODES = [f"n{index}" for index in range(10)]
SERIES_PAIRS = [(a, b) for a in SERIES_NODES for b in SERIES_NODES if a != b]
SMALL_MATRIX = b"source,target,demand\nA,B,1\n"
TRIANGLE = "topology: {links: [[A, B], [B, C], [C, A]]}\n"


def network(node_count, link_count):
    """Return the names and the links of a ring, with chords that get longer round by round."""
    names = [f"n{index:06d}" for index in range(node_count)]
    ends = ((i % node_count, (i + 1 + i // node_count) % node_count) for i in range(link_count))
    return names, [(names[a], names[b]) for a, b in ends]


def each(template, items):
    """Fill the template for each item. `{i}` is the item's index."""
    rows = ((item,) if isinstance(item, str) else item for item in items)
    return "".join(template.format(*row, i=index) for index, row in enumerate(rows))


def graphml(names, links):
    edge = '<edge source="{}" target="{}"><data key="c">1000</data></edge>\n'
    key = '<key id="c" for="edge" attr.name="capacity"/>'
    body = each('<node id="{}"/>\n', names) + each(edge, links)
    return f'<graphml>{key}<graph edgedefault="undirected">\n{body}</graph></graphml>'


def gml(names, links):
    edges = each('edge [ source "{}" target "{}" capacity 1000 ]\n', links)
    return "graph [\n" + each('node [ id "{}" ]\n', names) + edges + "]"


def node_link(names, links):
    edges = [{"source": a, "target": b, "capacity": 1000} for a, b in links]
    return json.dumps({"nodes": [{"id": name} for name in names], "links": edges})


def sndlib_native(names, links):
    return (
        "?SNDlib native format; type: network; version: 1.0\n"
        + ("NODES (\n" + each("  {} ( 1 2 )\n", names) + ")\n")
        + ("LINKS (\n" + each("  L{i:06d} ( {} {} ) 1000 0 0 0 ( )\n", links) + ")\n")
    )


def sndlib_xml(names, links):
    link = '<link id="L{i:06d}"><source>{}</source><target>{}</target></link>\n'
    nodes = "<nodes>" + each('<node id="{}"/>\n', names) + "</nodes>"
    body = f"<networkStructure>{nodes}<links>{each(link, links)}</links></networkStructure>"
    return f'<network xmlns="http://sndlib.zib.de/network">{body}</network>'


def totem(names, links):
    link = '<link id="L{i:06d}"><from node="{}"/><to node="{}"/><bw>1000</bw></link>\n'
    nodes = "<nodes>" + each('<node id="{}"/>\n', names) + "</nodes>"
    body = f"<topology>{nodes}<links>{each(link, links)}</links></topology>"
    return f'<domain ASID="64512">{body}</domain>'


def numbered(links):
    return [(a[1:], b[1:]) for a, b in links]


def repetita(names, links):
    nodes = f"NODES {len(names)}\nlabel x y\n" + each("{} 1 2\n", names)
    header = f"\nEDGES {len(links)}\nlabel src dest weight bw delay\n"
    return nodes + header + each("e{i:06d} {} {} 10 1000 500\n", numbered(links))


def brite(names, links):
    edges = [(int(a), int(b)) for a, b in numbered(links)]
    return (
        f"Topology: ( {len(names)} Nodes, {len(links)} Edges )\n\nNodes: ( {len(names)} )\n"
        + each("{i:6d}\t1\t2\t1\t1\t-1\tRT_NODE\n", names)
        + f"\nEdges: ( {len(links)} )\n"
        + each("{i:6d}\t{:6d}\t{:6d}\t60.1\t0.2\t10.0\t-1\t-1\tE_RT\tU\n", edges)
    )


def containerlab(names, links):
    nodes = "name: big\ntopology:\n  nodes:\n" + each("    {}: {{kind: linux}}\n", names)
    return nodes + "  links:\n" + each('    - endpoints: ["{}:e{i:06d}", "{}:e{i:06d}"]\n', links)


def netlab(names, links):
    return "nodes:\n" + each("- {}\n", names) + "links:\n" + each("- {}-{}\n", links)


def kathara(_names, links):
    used, lines = Counter(), []
    for index, ends in enumerate(links):
        for name in ends:
            lines.append(f"{name}[{used[name]}]=D{index:06d}\n")
            used[name] += 1
    return "".join(lines)


def miniedit(names, links):
    switches = [{"opts": {"hostname": name}} for name in names]
    edges = [{"src": a, "dest": b, "opts": {"bw": 10}} for a, b in links]
    return json.dumps({"hosts": [], "switches": switches, "links": edges, "version": "2"})


def workbook(_names, links):
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in [("source", "target", "capacity"), *((a, b, 1000) for a, b in links)]:
        sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def inline_lab(names, links):
    demand = f"traffic: {{demands: [{{from: {names[0]}, to: {names[1]}, rate: 1G}}]}}\n"
    return demand + "topology:\n  links:\n" + each("    - [{}, {}]\n", links)


TOPOLOGIES = {
    "GraphML": graphml,
    "GML": gml,
    "node-link JSON": node_link,
    "SNDlib native": sndlib_native,
    "SNDlib XML": sndlib_xml,
    "TOTEM XML": totem,
    "REPETITA graph": repetita,
    "BRITE": brite,
    "Containerlab": containerlab,
    "netlab": netlab,
    "Kathará": kathara,
    "MiniEdit": miniedit,
    "dot": lambda _, links: "graph {\n" + each('{} -- {} [capacity="1G"];\n', links) + "}",
    "CSV links": lambda _, links: "source,target,capacity\n" + each("{},{},1000\n", links),
    "headerless edges": lambda _, links: each("{} {} 10G\n", links),
    "NetworkX edge list": lambda _, links: each("{} {} {{'weight': 3}}\n", links),
    "xlsx": workbook,
}
"""Functions of the names and the links."""


def demand_list(count):
    return "source,target,demand\n" + each("{},{},10\n", network(count // 20, count)[1])


def square_matrix(cells):
    names = network(round(cells**0.5), 0)[0]
    return "," + ",".join(names) + "\n" + each("{}" + ",10" * len(names) + "\n", names)


def repetita_demands(count):
    rows = each("d{i:06d} {} {} 10\n", numbered(network(count // 20, count)[1]))
    return f"DEMANDS {count}\nlabel src dest bw\n{rows}"


def totem_matrix(count):
    rows = each('<src id="{}"><dst id="{}">10</dst></src>\n', network(count // 20, count)[1])
    return f'<TrafficMatrixFile><IntraTM ASID="1">{rows}</IntraTM></TrafficMatrixFile>'


MATRICES = {
    "CSV demands": demand_list,
    "CSV square matrix": square_matrix,
    "REPETITA demands": repetita_demands,
    "TOTEM matrix": totem_matrix,
}
"""Functions of the number of demands."""


def times(count):
    start = datetime(2024, 1, 1)
    return [(start + timedelta(minutes=5 * index)).isoformat() for index in range(count)]


def matrix_rows(count):
    return (" ".join("10" if index % 11 else "0" for index in range(100)) + "\n") * count


def pair_rows(count):
    header = "source,target," + ",".join(times(count)) + "\n"
    return header + each("{},{}" + ",10" * count + "\n", SERIES_PAIRS)


def long_table(count):
    rows = ((time, a, b) for time in times(count) for a, b in SERIES_PAIRS)
    return "time,source,target,demand\n" + each("{},{},{},10\n", rows)


def npy(count):
    np.save(file := io.BytesIO(), np.ones((count, 10, 10), np.uint8) - np.eye(10, dtype=np.uint8))
    return file.getvalue()


def files(count, content=None):
    content = content or ("source,target,demand\n" + each("{},{},10\n", SERIES_PAIRS)).encode()
    return {f"m{index:06d}.csv": content for index in range(count)}


def zipped(contents):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in contents.items():
            archive.writestr(name, content)
    return file.getvalue()


def tarred(contents):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w:gz", compresslevel=6) as archive:
        for name, content in contents.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return file.getvalue()


SERIES = {
    "a matrix to a row": matrix_rows,
    "a pair to a row": pair_rows,
    "long table": long_table,
    "npy": npy,
    "folder": files,
    "zip": lambda count: zipped(files(count)),
    "tar.gz": lambda count: tarred(files(count)),
}
"""Functions of the number of matrices. A folder is a dictionary of its files."""

_IP_HEADER = struct.pack("!BBH8x8B", 0x45, 0, 1000, 198, 18, 0, 1, 198, 18, 0, 2)
_RAW_IP = 101


def pcap(count, length=20):
    header = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, _RAW_IP)
    records = (struct.pack("<IIII", 1 + i, 0, length, 1000) + _IP_HEADER for i in range(count))
    return header + b"".join(records)


def pcapng(count, interfaces=1):
    def block(kind, body):
        return struct.pack("<II", kind, len(body) + 12) + body + struct.pack("<I", len(body) + 12)

    section = block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))
    packets = (block(6, struct.pack("<5I", 0, 0, i, 20, 1000) + _IP_HEADER) for i in range(count))
    return section + block(1, struct.pack("<HHI", _RAW_IP, 0, 0)) * interfaces + b"".join(packets)


CAPTURES = {"pcap": pcap, "pcapng": pcapng}
"""Functions of the number of packets."""


def events(count, action="fail_link: [A, B]"):
    rows = "".join(f"- {{at: {index:06d}, for: 1, {action}}}\n" for index in range(count))
    return f"{TRIANGLE}duration: 168h\nevents:\n{rows}"


def inline_demands(count):
    demands = each("  - {{from: {}, to: {}, rate: 1M}}\n", network(400, count)[1])
    return inline_lab(*network(400, 800)).split("\n", 1)[1] + f"traffic:\n  demands:\n{demands}"


def bundles(count):
    names, links = network(count, count)
    return (
        inline_lab(names, links)
        + "  bundles:\n"
        + each("    - {{between: [{}, {}], members: 2}}\n", links)
    )


def generated(**keys):
    return json.dumps({"topology": {"generate": keys}})


LABS = {
    "inline links": (4000, lambda count: inline_lab(*network(count // 2, count))),
    "parallel links": (2000, lambda count: inline_lab("AB", [("A", "B")] * count)),
    "bundles": (1000, bundles),
    "inline demands": (4000, inline_demands),
    "failures": (1000, events),
    "spikes": (1000, lambda count: events(count, "spike: {factor: 2}")),
    "grid with gravity": (
        1000,
        lambda count: generated(kind="grid", rows=count // 100, columns=100),
    ),
    "ring with gravity": (1000, lambda count: generated(kind="ring", nodes=count)),
}
"""The smaller size of each kind of lab, and the function of that size."""

_MIB = 2**20
_PADDED_MATRIX = SMALL_MATRIX + b"\n" * (60 * _MIB)

PAST_LIMITS = {
    **{
        f"{kind}, {name}": (message, lambda write=write, size=size: write(*network(*size)))
        for kind, write in TOPOLOGIES.items()
        for name, size, message in (
            ("20,002 nodes", (20_002, 20_002), "20,000 nodes"),
            ("200,001 links", (2000, 200_001), "200,000|400,000 interfaces"),
        )
    },
    "GraphML, a million nodes": ("20,000 nodes", lambda: graphml(*network(10**6, 0))),
    "GraphML, 1,001 keys": ("1,000 keys", lambda: f"<graphml>{'<key/>' * 1001}<graph/></graphml>"),
    "XML, elements": ("elements", lambda: f"<graphml>{'<a/>' * 15_000_000}</graphml>"),
    "XML, nesting": ("nested", lambda: "<graphml>" * 10**6),
    "GML, values": ("values", lambda: f"graph [\n{'a 1 ' * 15_000_000}]"),
    "GML, nesting": ("nested", lambda: "graph [\n" * 10**6),
    "JSON, values": ("values", lambda: f'{{"nodes": [], "a": [{"[]," * 20_000_000}[]]}}'),
    "JSON, nesting": ("nested", lambda: '{"nodes": ' + "[" * 10**6),
    "dot, values": ("values", lambda: "graph {\n" + "a=1\n" * 15_000_000 + "}"),
    "CSV, cells": ("cells", lambda: "source,target,demand\n" + "A,B,1\n" * 10**7),
    "CSV, a long name": ("200 characters", lambda: f"source,target\nA,{'B' * 100_000}\n"),
    "a file of 65 MiB": ("64 MiB", lambda: SMALL_MATRIX + b"\n" * (65 * _MIB)),
    "gzip of 240 MiB": ("64 MiB", lambda: gzip.compress(_PADDED_MATRIX * 4, 6)),
    "zip of 240 MiB": ("expands past", lambda: zipped(files(4, _PADDED_MATRIX))),
    "tar.gz of 240 MiB": ("expands past", lambda: tarred(files(4, _PADDED_MATRIX))),
    "zip of 100,001 files": ("100,000 files", lambda: zipped(files(100_001, SMALL_MATRIX))),
    "tar.gz of 100,001 files": ("100,000 files", lambda: tarred(files(100_001, SMALL_MATRIX))),
    "folder of 100,001 files": ("100,000 files", lambda: files(100_001, SMALL_MATRIX)),
    "npy, rates": ("rates|matrices", lambda: npy(600_000)),
    "a matrix to a row, rates": ("rates|matrices", lambda: matrix_rows(200_000)),
    "a pair to a row, rates": ("rates|matrices", lambda: pair_rows(200_000)),
    "pcap, a long record": ("a packet cannot have", lambda: pcap(2, length=17 * _MIB)),
    "pcapng, interfaces": ("interfaces", lambda: pcapng(1, interfaces=65_537)),
}
"""For `inspect`: what each refusal must say, and the function that makes its input."""

LABS_PAST_LIMITS = {
    "lab, 20,002 nodes": ("20,000 nodes", lambda: inline_lab(*network(20_002, 20_002))),
    "lab, 200,001 links": ("200,000 links", lambda: inline_lab(*network(2000, 200_001))),
    "lab, a long name": ("200 characters", lambda: inline_lab("AB", [("A", "B" * 100_000)])),
    "lab, 400,000 events": ("10,000 events", lambda: events(400_000, "fail_node: A")),
    "lab, values": ("values", lambda: f"{TRIANGLE}assumptions: [{'a,' * 8_000_000}]"),
    "lab, nesting": ("nested", lambda: f"{TRIANGLE}assumptions: {'[' * 10**6}"),
    "lab, aliases": (
        "aliases",
        lambda: (
            TRIANGLE
            + "a0: &a0 [x]\n"
            + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(12))
        ),
    ),
    "lab of 17 MiB": ("16 MiB", lambda: TRIANGLE + "#\n" * (17 * _MIB // 2)),
    "lab, spikes": (
        "packets",
        lambda: TRIANGLE + f"events: [{'{at: 1, spike: {factor: 1000}},' * 110}]",
    ),
    "lab, probes": ("packets", lambda: TRIANGLE + "traffic: {probes: {rate: 1e200}}"),
}
"""The same for `validate`."""
