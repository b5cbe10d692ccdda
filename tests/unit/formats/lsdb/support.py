"""Writes link-state databases as each vendor prints them, sharing no code with the readers."""

import json
from dataclasses import dataclass, field

from orchestrator.formats import ReadOptions, read_source

P2P, TRANSIT, STUB, VIRTUAL = range(1, 5)
CISCO_LINKS = {
    P2P: ("another Router (point-to-point)", "Neighboring Router ID", "Router Interface address"),
    TRANSIT: ("a Transit Network", "Designated Router address", "Router Interface address"),
    STUB: ("a Stub Network", "Network/subnet number", "Network Mask"),
    VIRTUAL: ("a Virtual Link", "Neighboring Router ID", "Router Interface address"),
}
FRR_KEYS = {
    P2P: ("neighborRouterId", "routerInterfaceAddress"),
    TRANSIT: ("designatedRouterAddress", "routerInterfaceAddress"),
    STUB: ("networkAddress", "networkMask"),
    VIRTUAL: ("neighborRouterId", "routerInterfaceAddress"),
}
JUNOS_LINKS = {P2P: "PointToPoint", TRANSIT: "Transit", STUB: "Stub", VIRTUAL: "Virtual"}


@dataclass
class Lsa:
    """A router LSA, or with `attached` a network LSA. A link is (type, id, data, metric)."""

    id: str
    links: list = field(default_factory=list)
    attached: list = field(default_factory=list)
    area: int = 0
    age: int = 10
    sequence: int = 0x80000005
    bits: int = 0

    @property
    def advertiser(self):
        return self.attached[0] if self.attached else self.id


def rid(number):
    return f"10.0.0.{number}"


def routers(*links):
    """Return the LSAs for links (a, b, cost from a, cost from b). Link n has 10.1.n.0/30."""
    lsas = {}
    for n, (a, b, *costs) in enumerate(links):
        for host, (near, far) in enumerate([(a, b), (b, a)]):
            lsa = lsas.setdefault(near, Lsa(rid(near)))
            lsa.links.append((P2P, rid(far), f"10.1.{n}.{host + 1}", costs[host]))
            lsa.links.append((STUB, f"10.1.{n}.0", "255.255.255.252", costs[host]))
    return list(lsas.values())


def cisco(lsas, process="1", nexus=False):
    lines = [
        "r1#show ip ospf database router",
        f"  OSPF Router with ID (10.0.0.1) (Process ID {process})",
    ]
    for lsa in lsas:
        kind = "Network" if lsa.attached else "Router"
        lines += [
            f"\t\t{kind} Link States (Area {'0.0.0.' * nexus}{lsa.area})",
            f"  LS age: {f'MAXAGE({lsa.age})' if lsa.age == 3600 and not nexus else lsa.age}",
            f"  LS Type: {kind} Links",
            f"  Link State ID: {lsa.id}{' (address of Designated Router)' * bool(lsa.attached)}",
            f"  Advertising Router: {lsa.advertiser}",
            f"  LS Seq Number: {'0x' * nexus}{lsa.sequence:08X}",
            *["  Area Border Router"] * (lsa.bits & 1),
            *["  AS border router" if nexus else "  AS Boundary Router"] * (lsa.bits >> 1),
            *[f"\tAttached Router: {router}" for router in lsa.attached],
            *[f"  Number of Links: {len(lsa.links)}"] * (not lsa.attached),
        ]
        for link_type, link_id, data, metric in lsa.links:
            name, id_name, data_name = CISCO_LINKS[link_type]
            lines += [
                f"\n    Link connected to: {name}",
                f"     (Link ID) {id_name}: {link_id}",
                f"     (Link Data) {data_name}: {data}",
                "      Number of MTID metrics: 0",
                f"       TOS   0 Metric: {metric}" if nexus else f"       TOS 0 Metrics: {metric}",
            ]
    return "\n".join(lines) + "\n"


def nexus(lsas):
    return cisco(lsas, "core VRF default", nexus=True)


def junos(lsas):
    lines = ["me@r1> show ospf database extensive"]
    for lsa in lsas:
        lines += [
            f"    OSPF database, Area 0.0.0.{lsa.area}",
            " Type       ID               Adv Rtr           Seq      Age  Opt  Cksum  Len",
            f"{'Network *' if lsa.attached else 'Router   '}{lsa.id}  {lsa.advertiser}  "
            f"0x{lsa.sequence:08x}  {lsa.age}  0x22 0x35b  108",
            *[f"  bits 0x{lsa.bits}, link count {len(lsa.links)}"] * (not lsa.attached),
            *[f"  attached router {router}" for router in lsa.attached],
        ]
        for link_type, link_id, data, metric in lsa.links:
            lines += [
                f"  id {link_id}, data {data}, Type {JUNOS_LINKS[link_type]} ({link_type})",
                f"    Topology count: 0, Default metric: {metric}",
            ]
        lines += ["  Topology default (ID 0)", "      Metric: 99, Bidirectional"]
        lines += ["Summary  10.9.0.0  10.0.0.1  0x80000001  5  0x22 0x1 28", "  mask 255.255.0.0"]
    return "\n".join(lines) + "\n"


def frr(lsas):
    areas = {"router": {}, "network": {}}
    for lsa in lsas:
        kind = "network" if lsa.attached else "router"
        entry = {
            "lsaAge": lsa.age,
            "lsaType": f"{kind}-LSA",
            "linkStateId": lsa.id,
            "advertisingRouter": lsa.advertiser,
            "lsaSeqNumber": f"{lsa.sequence:08x}",
        }
        links = {
            f"link{n}": {"linkType": CISCO_LINKS[link_type][0], "tos0Metric": metric}
            | dict(zip(FRR_KEYS[link_type], values, strict=True))
            for n, (link_type, *values, metric) in enumerate(lsa.links)
        }
        if lsa.attached:
            entry["attachedRouters"] = {r: {"attachedRouterId": r} for r in lsa.attached}
        else:
            entry |= {"flags": lsa.bits, "numOfLinks": len(links), "routerLinks": links}
        areas[kind].setdefault(f"0.0.0.{lsa.area}", []).append(entry)
    documents = ({f"{kind}LinkStates": {"areas": value}} for kind, value in areas.items())
    return "\n".join(json.dumps(document, indent=2) for document in documents)


VENDORS = (frr, cisco, nexus, junos)


def read(folder, dump, table=None, **options):
    (folder / "dump.txt").write_text(dump)
    if table is not None:
        options["interfaces"] = folder / "ports.csv"
        options["interfaces"].write_text(table)
    return read_source("dump.txt", folder, options=ReadOptions(**options))


def costs(source):
    """Return the links in the form that `routers` takes."""
    return sorted(
        (
            *(int(end.rpartition(".")[2]) for end in (k.a, k.b)),
            k.weight,
            k.reverse_weight or k.weight,
        )
        for k in source.links
    )


def warns(source, words):
    return any(words in doubt for doubt in source.doubts)
