"""The controller's logic. It uses no sockets or clocks, so the simulator runs the same code."""
