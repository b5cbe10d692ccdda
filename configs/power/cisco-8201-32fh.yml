# A plugged transceiver module draws 0.35 W even when its port is admin down. Setting the port
# admin up adds 0.94 W, and the link coming oper up adds another 0.21 W.
name: cisco-8201-32fh
description: Cisco 8201-32FH with 100G copper ports, as fitted by NetPowerBench (ETH Zürich)
node_w: 253.9
port_asleep_w: 0.35
port_idle_w: 1.5
port_full_w: 1.5
pj_per_bit: 3.2
nj_per_packet: 13.4
