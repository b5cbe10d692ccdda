# Watts at each end of a link. A node is a point of presence, with one router per link end.
name: hp-5412zl
description: HP 5412zl as measured by Huin et al. 2018, with their figures for a link
router_asleep_w: 95
router_awake_w: 150
port_idle_w: 30
port_full_w: 40
