# A day on ordinary OSPF routers, with ECMP, LAGs and no OpenFlow. Links and members sleep only if
# the rest can carry all traffic after any one failure, and a link fails at night.
version: 2
name: geant-routers
topology:
  source: sndlib/geant  # 22 routers, 36 links
  capacity: 100Gbit
  sdn: none
  bundles:
    - {between: [de1.de, fr1.fr], members: 4}
    - {between: [de1.de, nl1.nl], members: 4}
    - {between: [de1.de, it1.it], members: 4}
    - {between: [ch1.ch, fr1.fr], members: 4}
    - {between: [ch1.ch, it1.it], members: 4}
    - {between: [fr1.fr, uk1.uk], members: 4}
    - {between: [nl1.nl, uk1.uk], members: 4}
traffic:
  load: 60%
  profile: day
strategy:
  name: guarded
  survive: link
  work_budget: 2000
power:
  based_on: cisco-ncs-5504
  card_ports: 4         # small cards at the same watts for each port, so that some can sleep
  card_w: 56
  port_wake_time: 500ms # the profile's 9 s and 32 s would fill most of this 60 s day
  card_wake_time: 1s
duration: 60s
events:
  - {at: 55s, fail_link: [ch1.ch, fr1.fr]}
expect:
  loss: "<= 0.1%"
  power_saved: ">= 2%"
  time_to_recover: "<= 500ms"
  load_error: "<= 5%"
