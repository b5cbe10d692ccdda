# The hp-5412zl profile, but with a router that draws 60% less power asleep than awake.
name: ideal
description: The ideal energy-efficient router of Huin et al. 2018
router_asleep_w: 60
router_awake_w: 150
port_idle_w: 30
port_full_w: 40
