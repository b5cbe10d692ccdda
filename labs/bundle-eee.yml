# A bundle of five Energy-Efficient Ethernet links carries 3.25 times the capacity of one member.
# When the flows are packed onto four members, the fifth stays in low-power idle.
# Try --set strategy.name=greedy, bounded-greedy or equitable.
version: 1
name: bundle-eee
topology:
  links: [{between: [S1, S2], members: 5}]
  capacity: 10Gbit
  buffer: 10000
traffic:
  demands: [{from: S1, to: S2, rate: 32.5Gbit}]
  flows: {count: 256, variation: 5%}  # heavy-tailed: the largest flow is a quarter of the demand
  spacing: poisson
strategy:
  name: conservative
  period: 500ms
emulation:
  packet_bytes: 1500
  # In a live run, each member is shaped to 50 Mbit/s. A scale of 1% gives the paper's 100 Mbit/s,
  # but saturates two CPU cores.
  scale: 0.5%
duration: 15s
expect:
  bundle_energy: "<= 84.9%"
  loss: "<= 1%"
