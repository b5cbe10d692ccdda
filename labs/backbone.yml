# A day on a backbone with every part: OpenFlow switches in the core and OSPF routers around it,
# LAGs whose members sleep, marked traffic in priority queues, a failure and a spike.
version: 2
name: backbone
topology:
  nodes:
    - {name: London, position: [-0.1, 51.5]}
    - {name: Amsterdam, position: [4.9, 52.4]}
    - {name: Frankfurt, position: [8.7, 50.1]}
    - {name: Paris, position: [2.4, 48.9]}
    - {name: Dublin, position: [-6.3, 53.3]}
    - {name: Berlin, position: [13.4, 52.5]}
    - {name: Milan, position: [9.2, 45.5]}
    - {name: Madrid, position: [-3.7, 40.4]}
  capacity: 100Gbit
  links:
    - {between: [London, Amsterdam], members: 4, cost: 10, delay: 2ms}
    - {between: [Amsterdam, Frankfurt], members: 4, cost: 11, delay: 2ms}
    - {between: [Frankfurt, Paris], members: 4, cost: 13, delay: 2.5ms}
    - {between: [Paris, London], members: 4, cost: 9, delay: 2ms}
    - {between: [Dublin, London], members: 2, cost: 20, delay: 2.5ms}
    - {between: [Dublin, Amsterdam], cost: 35, delay: 4ms}
    - {between: [Berlin, Frankfurt], members: 2, cost: 20, delay: 2ms}
    - {between: [Berlin, Amsterdam], cost: 27, delay: 3ms}
    - {between: [Milan, Frankfurt], cost: 24, delay: 2.5ms}
    - {between: [Milan, Paris], cost: 30, delay: 3ms}
    - {between: [Madrid, Paris], cost: 45, delay: 5.5ms}
    - {between: [Madrid, London], cost: 60, delay: 6.5ms}
  sdn: [London, Amsterdam, Frankfurt, Paris]
traffic:
  demands:
    - {from: London, to: Frankfurt, rate: 130Gbit}
    - {from: Amsterdam, to: Paris, rate: 70Gbit}
    - {from: Paris, to: Frankfurt, rate: 60Gbit}
    - {from: Dublin, to: Frankfurt, rate: 50Gbit}
    - {from: Dublin, to: Paris, rate: 45Gbit}
    - {from: Berlin, to: London, rate: 55Gbit}
    - {from: Berlin, to: Milan, rate: 30Gbit}
    - {from: Milan, to: Amsterdam, rate: 35Gbit}
    - {from: Madrid, to: Frankfurt, rate: 40Gbit}
  mirror: true
  profile: day
  low_latency: 10%
strategy:
  name: senator
  margin: 1s
  bundles: {name: sleep, qos: two-queues}
ospf:
  retransmit: 1s  # The links that wake in the failure may have to restart their database exchange.
duration: 60s
events:
  - {at: 12s, fail_link: [Amsterdam, Frankfurt], for: 5s}
  - {at: 43s, spike: {from: Paris, to: Frankfurt, factor: 5}, for: 3s}
expect:
  loss: "<= 2%"
  power_saved: ">= 10%"
  load_error: "<= 5%"
