# A port that never enters low-power idle counts as 1 W, so the watts equal the normalised energy.
name: eee
description: 10GBASE-T ports with IEEE 802.3az, as in Fondo-Ferreiro et al. 2018
port_full_w: 1
eee: {idle_share: 10%, sleep_time: 2.88us, wake_time: 4.48us}
