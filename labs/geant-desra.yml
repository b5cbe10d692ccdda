# Two in-band controllers each manage a part of GÉANT's switches, and route each demand when it
# starts.
version: 1
name: geant-desra
topology:
  source: sndlib/geant
  capacity: 40Gbit
  controllers: [be1.be, cz1.cz]
traffic:
  load: 20%
  ramp: 15s
strategy: desra
ospf: {hello: 500ms}  # only used to reach the controllers, at the start and after a failure
duration: 45s
expect:
  loss: "<= 0.001%"
  power_saved: ">= 30%"
