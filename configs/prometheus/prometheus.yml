# Scrapes one lab at the default port. `--monitor` uses this file, with the lab's actual address.
global:
  scrape_interval: 1s  # a lab samples twice a second, and many runs last only a minute
  evaluation_interval: 1s
rule_files: [alerts.yml]
scrape_configs:
  - job_name: wattlab
    static_configs:
      - targets: ["127.0.0.1:9464"]
