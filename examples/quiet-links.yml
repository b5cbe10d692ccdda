# A lab that uses a custom strategy. It works with `wattlab plan`, `simulate` and `run`.
version: 1
name: quiet-links
topology:
  links: [[A, B], [B, C], [C, D], [D, A], [A, C], [B, E], [C, E]]
  sdn: [A, B, C]
traffic:
  load: 30%
strategy:
  name: quiet_links.py  # the path is relative to this file
  ceiling: 70%
  margin: 1s
duration: 10s
expect:
  loss: "<= 0.001%"
  power_saved: ">= 5%"
