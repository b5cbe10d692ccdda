# One in-band controller: its OpenFlow connections share the links with the data traffic.
# Each direction of a link can sleep by itself. The arcs that stay awake form roughly a ring.
version: 1
name: abilene-inband
topology:
  source: topozoo/Abilene
  capacity: 10Gbit
  controllers: auto
traffic:
  load: 10%
  ramp: 8s         # the demands start one by one, and the first packet of each causes a packet-in
strategy: ear
ospf: {hello: 250ms}  # only used to reach the controller, at the start and after a failure
duration: 30s
expect:
  loss: "<= 0.001%"
  power_saved: ">= 50%"
