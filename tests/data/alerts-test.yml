# For `promtool test rules`. Each alert fires for the series that is bad, and not for its sound twin.
rule_files: [../../configs/prometheus/alerts.yml]
evaluation_interval: 1s
tests:
  - interval: 1s
    input_series:
      - {series: 'wattlab_link_failed{lab="x",link="A--B"}', values: 0x9 1x60}
      - {series: 'wattlab_packets_sent_total{lab="x",class="best_effort"}', values: 0+1000x70}
      - {series: 'wattlab_packets_lost_total{lab="x",class="best_effort"}', values: 0+10x70}
      - {series: 'wattlab_packets_sent_total{lab="x",class="low_latency"}', values: 0+10000x70}
      - {series: 'wattlab_packets_lost_total{lab="x",class="low_latency"}', values: 0+1x70}
      - {series: 'wattlab_arc_queue_drops_total{lab="x",arc="AB"}', values: 0+5x70}
      - {series: 'wattlab_arc_queue_drops_total{lab="x",arc="BA"}', values: 7x70}
      - {series: 'wattlab_ospf_neighbours{lab="x",node="R"}', values: 0x70}
      - {series: 'wattlab_node_asleep{lab="x",node="R",role="ospf"}', values: 0x70}
      - {series: 'wattlab_ospf_neighbours{lab="x",node="S"}', values: 0x70}
      - {series: 'wattlab_node_asleep{lab="x",node="S",role="sdn"}', values: 1x70}
      - {series: 'wattlab_flow_changes_total{lab="x",change="refused"}', values: 0x19 1x50}
      - {series: 'wattlab_flow_changes_total{lab="x",change="moved"}', values: 0+1x70}
      - {series: 'wattlab_power_saved_ratio{lab="x"}', values: -0.1x70}
      - {series: 'wattlab_power_saved_ratio{lab="y"}', values: 0x70}
    alert_rule_test:
      - {eval_time: 5s, alertname: WattlabLinkFailed}
      - eval_time: 10s
        alertname: WattlabLinkFailed
        exp_alerts:
          - exp_labels: {lab: x, link: A--B, severity: warning}
            exp_annotations: {summary: Link A--B has failed.}
      - eval_time: 20s
        alertname: WattlabPacketLoss
        exp_alerts:
          - exp_labels: {lab: x, class: best_effort, severity: warning}
            exp_annotations: {summary: 1% of best_effort is lost.}
      - eval_time: 20s
        alertname: WattlabQueueOverflowing
        exp_alerts:
          - exp_labels: {lab: x, arc: AB, severity: warning}
            exp_annotations: {summary: The queue of AB keeps overflowing.}
      - eval_time: 20s
        alertname: WattlabRouterIsolated
        exp_alerts:
          - exp_labels: {lab: x, node: R, severity: warning}
            exp_annotations: {summary: Router R has no OSPF neighbour.}
      - eval_time: 25s
        alertname: WattlabFlowsRefused
        exp_alerts:
          - exp_labels: {lab: x, change: refused, severity: warning}
            exp_annotations: {summary: The controller has refused a flow.}
      - {eval_time: 60s, alertname: WattlabFlowsRefused}
      - {eval_time: 20s, alertname: WattlabPowerAboveBaseline}
      - eval_time: 40s
        alertname: WattlabPowerAboveBaseline
        exp_alerts:
          - exp_labels: {lab: x, severity: info}
            exp_annotations: {summary: The strategy draws more power than its baseline.}

  - interval: 1s
    input_series:
      - {series: 'wattlab_emulator_dropped_packets_total{lab="x"}', values: 0x9 3x30}
      - {series: 'wattlab_emulator_dropped_packets_total{lab="y"}', values: 0x40}
      - {series: 'wattlab_packets_sent_total{lab="x"}', values: 0+1000x40}
      - {series: 'wattlab_emulator_missed_packets_total{lab="x"}', values: 0x9 1x30}
      - {series: 'wattlab_packets_sent_total{lab="y"}', values: 0+1000x40}
      - {series: 'wattlab_emulator_missed_packets_total{lab="y"}', values: 0x40}
      - {series: 'wattlab_emulator_saturated_seconds_total{lab="x"}', values: 0+0.5x40}
      - {series: 'wattlab_emulator_saturated_seconds_total{lab="y"}', values: 0+0.1x40}
      - {series: 'wattlab_last_sample_timestamp_seconds{lab="x"}', values: 5x40}
      - {series: 'wattlab_last_sample_timestamp_seconds{lab="y"}', values: 0+1x40}
      - {series: 'up{job="wattlab",instance="gone"}', values: 1x9 0x30}
      - {series: 'up{job="wattlab",instance="never"}', values: 0x40}
    alert_rule_test:
      - eval_time: 30s
        alertname: WattlabEmulatorDropping
        exp_alerts:
          - exp_labels: {lab: x, severity: critical}
            exp_annotations: {summary: "The emulator itself dropped packets, so the run is invalid."}
      - eval_time: 30s
        alertname: WattlabTesterBehind
        exp_alerts:
          - exp_labels: {lab: x, severity: critical}
            exp_annotations: {summary: "The tester could not send some packets, so the run is invalid."}
      - eval_time: 30s
        alertname: WattlabMachineSaturated
        exp_alerts:
          - exp_labels: {lab: x, severity: warning}
            exp_annotations: {summary: The machine has no processor time to spare.}
      - eval_time: 30s
        alertname: WattlabSamplingStalled
        exp_alerts:
          - exp_labels: {lab: x, severity: critical}
            exp_annotations: {summary: "The lab answers, but has taken no sample for 15 s."}
      - eval_time: 30s
        alertname: WattlabUnreachable
        exp_alerts:
          - exp_labels: {job: wattlab, instance: gone, severity: info}
            exp_annotations: {summary: The lab at gone has stopped answering.}
