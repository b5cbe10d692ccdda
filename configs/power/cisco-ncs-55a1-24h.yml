# A plugged transceiver module draws 0.02 W even when its port is admin down. Setting the port
# admin up adds 0.32 W, and the link coming oper up adds another 0.19 W.
name: cisco-ncs-55a1-24h
description: Cisco NCS-55A1-24H with 100G copper ports, as fitted by NetPowerBench (ETH Zürich)
node_w: 319.8
port_asleep_w: 0.02
port_idle_w: 0.53
port_full_w: 0.53
pj_per_bit: 21.5
nj_per_packet: 58.3
