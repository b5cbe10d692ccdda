"""SENAtOR (Huin et al. 2018), which puts links to sleep in a hybrid SDN and OSPF network."""
