# Three routers, with a LAG from oslo to bergen.
defaults.device: iosv
module: [ ospf, lag ]

nodes: [ oslo, bergen, tromso ]

links:
- lag.members: [ oslo-bergen, oslo-bergen ]
  bandwidth: 1000000
  ospf.cost: 10
- bergen:
  tromso:
    ospf.cost: 30
  bandwidth: 400000
  ospf.cost: 20
  tc.delay: 2.5ms
- interfaces: [ tromso, oslo ]
  bandwidth: 2000000
  mtu: 9000
