"""The LAGs of a live lab, which need no bonding module.

They all lie in one node, `lags`. Each end of a LAG is a veth from a router or switch to that node:

    A eth1 ── lag0a ─ hash ─┬─ lag0m1a ══ lag0m1b ─┬─ hash ─ lag0b ── eth1 B
                            └─ lag0m2a ══ lag0m2b ─┘

nftables spreads each port's frames over the shaped members. An agent does what LACP and micro-BFD
do in a router: it tests each member, and uses only those that are awake and work.
"""
