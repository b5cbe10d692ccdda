# For Grafana's dashboard-linter:
#   dashboard-linter lint --strict --config grafana/dashboard-lint.yml grafana/dashboards/FILE.json
exclusions:
  template-job-rule: &by-lab
    reason: The label `lab` selects a lab. Its port, and so its instance, may differ in each run.
  template-instance-rule: *by-lab
  target-job-rule: *by-lab
  target-instance-rule: *by-lab
