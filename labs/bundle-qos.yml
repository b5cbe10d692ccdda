# Low-latency probes (DSCP EF) share two bundles in series with three bursty best-effort flows.
# Try --set strategy.qos=none or spare-port.
version: 1
name: bundle-qos
topology:
  links:
    - {between: [S1, S2], members: 4}
    - {between: [S2, S3], members: 4}
  capacity: 10Gbit
  buffer: 10000
traffic:
  demands: [{from: S1, to: S3, rate: 20Gbit}]
  flows: [35%, 35%, 30%]
  spacing: bursty
  burst: 800       # packets per burst
  probes: 30Mbit
strategy:
  name: conservative
  qos: two-queues
  period: 1s
  predictor: ewma
emulation:
  packet_bytes: 1500
  scale: 0.3%
duration: 15s
expect:
  low_latency_delay_p50: "<= 2ms"
