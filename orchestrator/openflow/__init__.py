"""The OpenFlow 1.3 controller, which runs in a node of its own."""
