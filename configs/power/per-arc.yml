# Every awake arc (one direction of a link) counts as 1 W, so the power saved equals the share of
# arcs that are asleep.
name: per-arc
description: The measure of Fernández-Fernández et al., arcs asleep over all arcs
router_asleep_w: 0
router_awake_w: 0
port_idle_w: 1
port_full_w: 1
