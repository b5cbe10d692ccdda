"""Names the link-state databases that Wattlab does not read, and says what to give instead."""

import re

COMMANDS = (
    "`show ip ospf database router` and `show ip ospf database network` (with `json` on FRR and "
    "`detail` on NX-OS), or Junos's `show ospf database detail`"
)
_LIST_LINKS = "List the links in a CSV file, under the header `source,target,capacity,weight`."
_GIVE_OSPF = f"Give the output of {COMMANDS}."

_HEAD_CHARACTERS = 2**17
_LINE = r"^[^\S\n]*+"
_DUMPS = [
    (re.compile(pattern, re.M), f"this is {name}, which Wattlab does not read. {remedy}")
    for pattern, name, remedy in (
        (
            rf"{_LINE}(?:(?i:IS-IS (?:\S++ )?\(?level[- ][12]\)? link[- ]state database)|"
            r"IS-IS Process: \S++ LSP database|IS-IS Instance: \S++ VRF|"
            r"LSP ?ID ++(?:LSP )?(?:Seq|PduLen))|"
            r'"lsp"\s*+:\s*+\{\s*+"id"|<isis-database-information|"isis-database-information"',
            "an IS-IS link-state database",
            _LIST_LINKS,
        ),
        (
            rf"{_LINE}(?:OSPFv3 (?:Router with ID|\d++ address-family)|OSPF3 database|"
            r'Area Scoped Link State Database)|"areaScopedLinkStateDb"|<ospf3-database-information',
            "an OSPFv3 link-state database",
            f"Give that of OSPFv2 if the network runs it too. Otherwise: {_LIST_LINKS}",
        ),
        (
            r'<ospf-database-information|"ospf-database-information"',
            "Junos's OSPF database as XML or JSON",
            "Give the text of `show ospf database detail`, without `| display`.",
        ),
        (rf"{_LINE}OSPF Process \d++ with Router ID", "Huawei's OSPF database", _LIST_LINKS),
        (rf"{_LINE}Rtr \S++ OSPFv2 Instance \d", "Nokia's OSPF database", _LIST_LINKS),
        (
            rf"{_LINE}(?:Link ID ++ADV Router ++Age|Type ++ID ++Adv Rtr ++Seq|OSPF Router with ID)|"
            r'"(?:numOfRouterLinks|(?:summary|asExternal)LinkStates)"\s*+:',
            "an OSPF database without the links of its router LSAs",
            _GIVE_OSPF,
        ),
    )
]


def describe(text: str) -> str | None:
    """Return why a dump is refused, or None if the text is no dump of a known kind."""
    head = text[:_HEAD_CHARACTERS]
    return next((problem for pattern, problem in _DUMPS if pattern.search(head)), None)
