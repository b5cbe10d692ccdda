# Two links fail while others are asleep. Compare with --set strategy.name=ospf.
version: 1
name: atlanta-failure
topology:
  source: sndlib/atlanta
  capacity: 10Gbit
  sdn: 40%
traffic:
  load: 50%
strategy:
  name: senator
  shutdown: fast
duration: 24s
events:
  # A link between a switch and a legacy router fails. The switch reports its port oper down.
  - {at: 2s, fail_link: [N1, N7], for: 5s}
  # A link between two legacy routers drops all packets, but keeps its carrier. The controller
  # detects the failure from the drop in traffic on the port counters of downstream switches.
  - {at: 14s, fail_link: [N4, N5], silent: true, for: 6s}
expect:
  loss: "<= 3%"
  time_to_detect: "<= 1.1s"
  power_saved: ">= 1%"
