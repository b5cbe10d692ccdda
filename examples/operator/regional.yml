# A made-up regional network: a core of three routers, and three towns with two uplinks or more.
# docs/operators.md goes through it.
name: regional
topology:
  links:
    - between: [north, south]
      members: 4
      capacity: 100G
      cost: 10
      cards: {north: [1, 1, 2, 2], south: [1, 1, 2, 2]}
      interfaces: [bond0, bond0]
      member_interfaces: [[et1-1, et1-1], [et1-2, et1-2], [et2-1, et2-1], [et2-2, et2-2]]
    - between: [north, port]
      members: 4
      capacity: 100G
      cost: 10
      cards: {north: [1, 1, 2, 2], port: [1, 1, 2, 2]}
      interfaces: [bond1, bond0]
      member_interfaces: [[et1-3, et1-1], [et1-4, et1-2], [et2-3, et2-1], [et2-4, et2-2]]
    - between: [south, port]
      members: 4
      capacity: 100G
      cost: 10
      cards: {south: [1, 1, 2, 2], port: [1, 1, 2, 2]}
      interfaces: [bond1, bond1]
      member_interfaces: [[et1-3, et1-3], [et1-4, et1-4], [et2-3, et2-3], [et2-4, et2-4]]
    - {between: [hills, north], capacity: 100G, cost: 20, interfaces: [et1-1, et1-5]}
    - {between: [hills, south], capacity: 100G, cost: 30, interfaces: [et1-2, et1-5]}
    - {between: [hills, lakes], capacity: 100G, cost: 20, interfaces: [et1-3, et1-1]}
    - {between: [lakes, south], capacity: 100G, cost: 20, interfaces: [et1-2, et1-6]}
    - {between: [lakes, port], capacity: 100G, cost: 30, interfaces: [et1-3, et1-5]}
    - {between: [coast, port], capacity: 100G, cost: 20, interfaces: [et1-1, et1-6]}
    - {between: [coast, north], capacity: 100G, cost: 30, interfaces: [et1-2, et1-6]}
traffic:
  profile: week.csv
  unit: 1Gbit
power: cisco-ncs-5504
