# Alert rules for a lab. Some have a window of 5 s, so they need a scrape every 1 or 2 s.
groups:
  - name: wattlab-network
    rules:
      - alert: WattlabLinkFailed
        expr: wattlab_link_failed == 1
        labels: {severity: warning}
        annotations: {summary: "Link {{ $labels.link }} has failed."}
      - alert: WattlabPacketLoss
        expr: >-
          sum by (lab, class) (rate(wattlab_packets_lost_total[10s]))
          / sum by (lab, class) (rate(wattlab_packets_sent_total[10s])) > 0.001
        for: 2s
        labels: {severity: warning}
        annotations: {summary: "{{ $value | humanizePercentage }} of {{ $labels.class }} is lost."}
      - alert: WattlabQueueOverflowing
        expr: rate(wattlab_arc_queue_drops_total[5s]) > 0
        for: 5s
        labels: {severity: warning}
        annotations: {summary: "The queue of {{ $labels.arc }} keeps overflowing."}
      - alert: WattlabRouterIsolated
        expr: wattlab_ospf_neighbours == 0 and on (lab, node) wattlab_node_asleep{role="ospf"}
        for: 5s
        labels: {severity: warning}
        annotations: {summary: "Router {{ $labels.node }} has no OSPF neighbour."}
      - alert: WattlabFlowsRefused
        expr: increase(wattlab_flow_changes_total{change="refused"}[30s]) > 0
        labels: {severity: warning}
        annotations: {summary: "The controller has refused a flow."}
      - alert: WattlabPowerAboveBaseline
        expr: wattlab_power_saved_ratio < -0.01
        for: 30s
        labels: {severity: info}
        annotations: {summary: "The strategy draws more power than its baseline."}

  - name: wattlab-emulator
    rules:
      - alert: WattlabEmulatorDropping
        expr: wattlab_emulator_dropped_packets_total > 0
        labels: {severity: critical}
        annotations: {summary: "The emulator itself dropped packets, so the run is invalid."}
      - alert: WattlabTesterBehind
        expr: sum by (lab) (wattlab_emulator_missed_packets_total) > 0
        labels: {severity: critical}
        annotations: {summary: "The tester could not send some packets, so the run is invalid."}
      - alert: WattlabMachineSaturated
        expr: rate(wattlab_emulator_saturated_seconds_total[10s]) > 0.2
        for: 5s
        labels: {severity: warning}
        annotations: {summary: "The machine has no processor time to spare."}
      - alert: WattlabSamplingStalled
        expr: >-
          timestamp(wattlab_last_sample_timestamp_seconds)
          - wattlab_last_sample_timestamp_seconds > 15
        labels: {severity: critical}
        annotations: {summary: "The lab answers, but has taken no sample for 15 s."}
      - alert: WattlabUnreachable
        expr: up{job="wattlab"} == 0 and max_over_time(up{job="wattlab"}[2m]) == 1
        for: 10s
        labels: {severity: info}
        annotations: {summary: "The lab at {{ $labels.instance }} has stopped answering."}
