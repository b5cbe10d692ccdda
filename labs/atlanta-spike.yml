# Two traffic spikes occur while links are asleep. Compare with --set strategy.name=ospf.
version: 1
name: atlanta-spike
topology:
  source: sndlib/atlanta
  capacity: 10Gbit
  sdn: 50%
traffic:
  load: 50%
strategy:
  name: senator
  shutdown: fast
duration: 28s
events:
  # This traffic enters at a legacy router whose next hop is a switch.
  - {at: 2s, spike: {from: N10, to: N2, factor: 12}, for: 6s}
  # This traffic crosses two legacy routers before it reaches a switch.
  - {at: 19s, spike: {from: N11, to: N2, factor: 30}, for: 6s}
expect:
  loss: "<= 1%"
  time_to_detect: "<= 1.1s"
  power_saved: ">= 1%"
