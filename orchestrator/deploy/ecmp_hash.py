"""Gives each router an ECMP hash of its own.

Linux hashes a flow alike in all namespaces. The flows that one router sends to its first next hop
would then all take the next router's first next hop too, which is called hash polarisation.
"""

import random
from enum import Enum, auto

from orchestrator.deploy.preflight import read_sysctl
from orchestrator.model.network import Network

_POLICY = "net.ipv4.fib_multipath_hash_policy"
_FIELDS = "net.ipv4.fib_multipath_hash_fields"
_SEED = "net.ipv4.fib_multipath_hash_seed"
_LAYER_4_POLICY = 1
_CUSTOM_FIELDS_POLICY = 3
"""Unlike the layer 4 policy, this does not reuse the hash that a packet already carries."""
_SOURCE_PORT = 0x10
_OTHER_FIELDS = (0x1, 0x2, 0x4, 0x20)
"""The source address, the destination address, the protocol and the destination port."""


class EcmpHash(Enum):
    """How a kernel lets the hash differ from router to router."""

    SEEDED = auto()
    """From Linux 6.11 on, each namespace has a seed."""
    BY_FIELDS = auto()
    """From Linux 5.14 on, each can hash other header fields, which gives 16 different hashes."""
    SHARED = auto()

    @classmethod
    def of_this_kernel(cls) -> "EcmpHash":
        if read_sysctl(_SEED) is not None:
            return cls.SEEDED
        return cls.SHARED if read_sysctl(_FIELDS) is None else cls.BY_FIELDS

    def sysctls(self, node_number: int, lab_seed: int) -> dict[str, int]:
        if self is EcmpHash.SHARED:
            return {_POLICY: _LAYER_4_POLICY}
        if self is EcmpHash.BY_FIELDS:
            chosen = (field for bit, field in enumerate(_OTHER_FIELDS) if (node_number >> bit) & 1)
            return {_POLICY: _CUSTOM_FIELDS_POLICY, _FIELDS: _SOURCE_PORT | sum(chosen)}
        return {
            _POLICY: _CUSTOM_FIELDS_POLICY,
            _FIELDS: _SOURCE_PORT | sum(_OTHER_FIELDS),
            _SEED: random.Random(f"hash {lab_seed} {node_number}").randrange(1, 1 << 31),
        }

    def polarisation_warning(self, network: Network) -> str | None:
        """Return a warning if some of the network's routers have to share a hash."""
        hash_count = 2 ** len(_OTHER_FIELDS) if self is EcmpHash.BY_FIELDS else 1
        if network.max_paths == 1 or self is EcmpHash.SEEDED or len(network.nodes) <= hash_count:
            return None
        return (
            "This kernel cannot give every router an ECMP hash of its own, so traffic that is "
            "split twice may be spread unevenly. Check the load error, or use Linux 6.11 or later."
        )
