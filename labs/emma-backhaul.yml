# Core switches are powered off until a flow needs them.
# Compare with --set strategy.name=always-on.
version: 1
name: emma-backhaul
topology:
  generate: {kind: backhaul, core: 12, edge: 6, link_probability: 50%, hosts: 10}
  capacity: 80Mbit
traffic:
  arrivals: {per_second: 0.1, lasting: 20s, rate: 10Mbit, protocol: tcp}
strategy:
  name: emma
  hysteresis: 10s
emulation: {packet_bytes: 1500}
duration: 90s
seed: 1
expect:
  power_saved: ">= 50%"
  flows_refused: "== 0"
  flow_throughput: ">= 95%"
