"""Prometheus metrics, Grafana dashboards, and the servers that `--monitor` starts."""
