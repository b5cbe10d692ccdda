"""The driver for routers that run FRR or Quagga."""
