# A day of traffic in one minute. SENAtOR puts links to sleep at night, and wakes them as the load
# rises.
version: 1
name: atlanta-senator
topology:
  source: sndlib/atlanta  # 15 nodes, 22 links, 210 demands
  capacity: 10Gbit
  sdn: 50%                # the nodes of highest degree are switches, the others legacy routers
traffic:
  load: 95%               # peak utilisation of the busiest arc under plain OSPF
  profile: day
strategy:
  name: senator
  shutdown: smooth
  margin: 1s              # the paper's 10 s would correspond to four hours of this 60 s day
power: hp-5412zl
duration: 60s
seed: 1
expect:
  loss: "<= 0.001%"
  packets_sent: ">= 200000"
  links_asleep_max: ">= 4"
  power_saved: ">= 5%"
  load_error: "<= 3%"
