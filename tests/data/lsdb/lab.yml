# The dumps in this folder are router C's, from this lab on FRR 8.4 and 10.3, with the JSON on one line.
# For `two-areas`, A, B and C were put on one segment, C to D made broadcast, and B to D unnumbered.
# E and F went into area 1, with a virtual link from C to D, and E redistributed its own routes.
# For `router-gone`, B then advertised max-metric, and F stopped OSPF.
name: lsdb
topology:
  capacity: 10Gbit
  links:
    - {between: [A, B], members: 2, cost: 10}
    - {between: [A, C], cost: 10}
    - {between: [B, D], cost: 10}
    - {between: [C, D], members: 3, cost: 10}
    - {between: [B, C], cost: [7, 30]}
    - {between: [D, E], cost: 5}
    - {between: [D, E], cost: 8, capacity: 40Gbit}
    - {between: [E, F], cost: 20}
    - {between: [F, C], cost: 25}
strategy: ospf
