# Links sleep only if the links that stay awake can carry all traffic after any single link failure.
# Backup routes are pre-installed in the switches. Compare with --set strategy.name=senator.
version: 1
name: geant-guarded
topology:
  source: sndlib/geant
  capacity: 40Gbit
  sdn: 50%
traffic:
  load: 30%
strategy:
  name: guarded
  survive: link
  time_limit: 2s
emulation: {scale: 0.04%}  # sleeping links lengthen the paths, and every hop costs CPU time
duration: 15s
events:
  - {at: 8s, fail_link: [ch1.ch, fr1.fr]}
expect:
  loss: "<= 0.1%"
  power_saved: ">= 5%"
