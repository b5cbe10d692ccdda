"""SENAtOR (Huin et al. 2018): links sleep in a network that is part SDN and part OSPF."""
