"""What ospfd prints, and the commands that the FRR driver sends it."""

from orchestrator.drivers.frr.ospf_text import (
    InterfaceConfig,
    config_commands,
    parse_config,
    parse_router_lsas,
)

LSA = """
  LS age: 3
  Options: 0x2  : *|-|-|-|-|-|E|-
  LS Type: router-LSA
  Link State ID: {router}
  Advertising Router: {router}
  LS Seq Number: {sequence}
  Checksum: 0x1c2d
  Length: 60

   Number of Links: 3

    Link connected to: another Router (point-to-point)
     (Link ID) Neighboring Router ID: 198.18.0.9
     (Link Data) Router Interface address: 198.18.64.1
      Number of TOS metrics: 0
       TOS 0 Metric: 29

    Link connected to: Stub Network
     (Link ID) Net: 198.18.64.4
     (Link Data) Network Mask: 255.255.255.252
      Number of TOS metrics: 0
       TOS 0 Metric: 65535
"""
CONFIG = """
interface eth1
 ip ospf cost 29
 ip ospf passive
exit
!
interface eth2
 ip ospf network point-to-point
 ip ospf cost 10
!
interface eth3
 ip ospf cost 7
!
router ospf
 passive-interface eth3
"""


def test_an_lsa_gives_the_cost_of_each_adjacency_and_its_signed_sequence_number():
    sequences = ["80000001", "ffffffff", "00000002"]
    text = "".join(LSA.format(router="198.18.0.1", sequence=number) for number in sequences)
    first, second, third = parse_router_lsas(text)
    assert (first.router_id, first.metrics) == ("198.18.0.1", {"198.18.64.1": 29})
    assert first.sequence_number < second.sequence_number < third.sequence_number


def test_the_configuration_is_read_in_the_forms_of_frr_and_quagga():
    assert parse_config(CONFIG) == {"eth1": (29, True), "eth2": (10, False), "eth3": (7, True)}


def test_only_the_differences_are_sent():
    current = parse_config(CONFIG)
    assert config_commands(current, current, "frr") == []
    wanted = current | {"eth1": InterfaceConfig(29), "eth2": InterfaceConfig(19)}
    assert config_commands(current, wanted, "frr") == [
        "configure terminal",
        *["interface eth1", "no ip ospf passive", "exit"],
        *["interface eth2", "ip ospf cost 19", "exit"],
        "end",
    ]
    assert "no passive-interface eth1" in config_commands(current, wanted, "quagga")
