# docs/power.md gives the source of each figure.
name: cisco-ncs-5504
description: Cisco NCS-5504 with 36 x 100G line cards, from one reading of its own sensors

# Read from the sensors of one router.
node_w: 687               # route processors, fabric cards, fans and system controllers
card_w: 504               # NC55-36X100G
card_ports: 36
supply_efficiency: 93.4%  # 1246 W out for 1334 W in

# Medians of data sheets. The card's reading is assumed to include no modules.
module_w: {1G: 1, 10G: 1.5, 40G: 3.5, 100G: 4, 400G: 12}

# Assumed. None of these was measured on this router.
module_powers_off: true
card_asleep_w: 0
port_wake_time: 9s        # a 400G module in a SONiC switch
card_wake_time: 32s       # a fabric card of a Cisco 8800
