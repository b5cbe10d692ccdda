# The paper states the energy of a flow table lookup per bit. It is applied per packet here, because
# only that reading reproduces the paper's total power.
name: emma
description: The OpenFlow core switch of Tadesse et al. 2017, which draws nothing when off
node_w: 90
nodes_sleep: true
counts_edge: false
pj_per_bit: 610
nj_per_packet: 17.4
