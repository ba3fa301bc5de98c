rule_files: [../rules.yml]
evaluation_interval: 1m
group_eval_order: [cool.records, cool.alerts]

tests:
  - name: traffic is recorded in bits, and a learner sends no whole values
    interval: 1m
    input_series:
      - {series: 'cool_protocol_sent_bytes_total{job="cool",node="1",phase="phase4"}', values: 0+60x10}
      - {series: 'cool_protocol_sent_bytes_total{job="cool",node="2",phase="phase4"}', values: 0+120x10}
      - {series: 'cool_protocol_sent_bytes_total{job="other",node="2",phase="phase4"}', values: 0+120x10}
      - {series: 'cool_wire_sent_bytes_total{job="cool",node="1"}', values: 0+600x10}
      - {series: 'cool_decided_value_bytes_total{job="cool",instance="a"}', values: 0+60x10}
      - {series: 'cool_decided_value_bytes_total{job="cool",instance="b"}', values: 0+60x10}
      - {series: 'cool_cluster_members{job="cool",instance="a"}', values: 4x10}
      - {series: 'cool_cluster_members{job="cool",instance="b"}', values: 4x10}
      - {series: 'cool_node_info{job="cool",instance="a",role="member"}', values: 1x10}
      - {series: 'cool_node_info{job="cool",instance="b",role="learner"}', values: 1x10}
    promql_expr_test:
      - expr: round(job_phase:cool_protocol_sent_bits:rate5m)
        eval_time: 10m
        exp_samples: [{labels: '{job="cool",phase="phase4"}', value: 24}]
      - expr: round(node_phase:cool_protocol_sent_bits:rate5m{node="2"})
        eval_time: 10m
        exp_samples: [{labels: '{job="cool",node="2",phase="phase4"}', value: 16}]
      - expr: round(job:cool_wire_sent_bits:rate5m)
        eval_time: 10m
        exp_samples: [{labels: '{job="cool"}', value: 80}]
      - expr: round(job:cool_whole_value_bits:rate5m)
        eval_time: 10m
        exp_samples: [{labels: '{job="cool"}', value: 24}]

  - name: latency, and a slow disk beside a fast one
    interval: 1m
    input_series:
      - {series: 'cool_instance_duration_seconds_bucket{job="cool",le="100"}', values: 0+60x20}
      - {series: 'cool_instance_duration_seconds_bucket{job="cool",le="+Inf"}', values: 0+60x20}
      - {series: 'cool_phase_duration_seconds_bucket{job="cool",phase="binary",le="200"}', values: 0+60x20}
      - {series: 'cool_phase_duration_seconds_bucket{job="cool",phase="binary",le="+Inf"}', values: 0+60x20}
      - {series: 'cool_store_sync_duration_seconds_bucket{job="cool",node="1",le="0.4"}', values: 0+60x20}
      - {series: 'cool_store_sync_duration_seconds_bucket{job="cool",node="1",le="+Inf"}', values: 0+60x20}
      - {series: 'cool_store_sync_duration_seconds_bucket{job="cool",node="2",le="0.8"}', values: 0+60x20}
      - {series: 'cool_store_sync_duration_seconds_bucket{job="cool",node="2",le="+Inf"}', values: 0+60x20}
    promql_expr_test:
      - expr: round(job:cool_instance_duration_seconds:p99_5m)
        eval_time: 10m
        exp_samples: [{labels: '{job="cool"}', value: 99}]
      - expr: round(job_phase:cool_phase_duration_seconds:p99_5m)
        eval_time: 10m
        exp_samples: [{labels: '{job="cool",phase="binary"}', value: 198}]
      - expr: round(1000 * node:cool_store_sync_duration_seconds:p99_5m{node="1"})
        eval_time: 10m
        exp_samples: [{labels: '{job="cool",node="1"}', value: 396}]
    alert_rule_test:
      - {alertname: CoolSlowDisk, eval_time: 9m}
      - alertname: CoolSlowDisk
        eval_time: 12m
        exp_alerts:
          - exp_labels: {job: cool, node: "2", severity: warning}
            exp_annotations: {summary: Node 2 takes over 500 ms to sync. Check its disk.}

  - name: a quorum survives one member and not two, and a learner does not count
    interval: 1m
    input_series:
      - {series: 'cool_cluster_members{job="cool",instance="a"}', values: 4x10}
      - {series: 'cool_cluster_faults{job="cool",instance="a"}', values: 1x10}
      - {series: 'cool_node_info{job="cool",instance="a",role="member"}', values: 1x10}
      - {series: 'cool_node_info{job="cool",instance="b",role="member"}', values: 1x10}
      - {series: 'cool_node_info{job="cool",instance="c",role="member"}', values: 1x10}
      - {series: 'cool_node_info{job="cool",instance="e",role="learner"}', values: 1x10}
      - {series: 'cool_ready{job="cool",instance="a",node="1"}', values: 1x10}
      - {series: 'cool_ready{job="cool",instance="b",node="2"}', values: 1x10}
      - {series: 'cool_ready{job="cool",instance="c",node="3"}', values: 1x4 0x5}
      - {series: 'cool_ready{job="cool",instance="e",node="5"}', values: 1x10}
    promql_expr_test:
      - expr: job:cool_members_ready:sum
        eval_time: 2m
        exp_samples: [{labels: 'job:cool_members_ready:sum{job="cool"}', value: 3}]
    alert_rule_test:
      - {alertname: CoolNoQuorum, eval_time: 5m}
      - alertname: CoolNoQuorum
        eval_time: 6m
        exp_alerts: &no_quorum
          - exp_labels: {job: cool, severity: critical}
            exp_annotations: {summary: Too few members are ready to decide anything. Bring members back.}
      - {alertname: CoolNodeNotReady, eval_time: 6m}
      - alertname: CoolNodeNotReady
        eval_time: 7m
        exp_alerts:
          - exp_labels: {job: cool, instance: c, node: "3", severity: warning}
            exp_annotations: {summary: Node 3 runs but is not ready. Its /readyz says why.}

  - name: there is no quorum when no node answers at all
    interval: 1m
    input_series:
      - {series: 'up{job="cool",node="1"}', values: 0x5}
    alert_rule_test:
      - {alertname: CoolNoQuorum, eval_time: 2m, exp_alerts: *no_quorum}

  - name: a dead node is one alert, and a broken link between live nodes is another
    interval: 1m
    input_series:
      - {series: 'up{job="cool",node="2"}', values: 1x5}
      - {series: 'up{job="cool",node="4"}', values: 0x5}
      - {series: 'cool_link_up{job="cool",node="1",peer="2"}', values: 0x5}
      - {series: 'cool_link_up{job="cool",node="1",peer="3"}', values: 1x5}
      - {series: 'cool_link_up{job="cool",node="1",peer="4"}', values: 0x5}
    alert_rule_test:
      - {alertname: CoolNodeDown, eval_time: 0m}
      - alertname: CoolNodeDown
        eval_time: 1m
        exp_alerts:
          - exp_labels: {job: cool, node: "4", severity: warning}
            exp_annotations: {summary: Node 4 does not answer scrapes. Read its log.}
      - {alertname: CoolLinkDown, eval_time: 1m}
      - alertname: CoolLinkDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: {job: cool, node: "1", peer: "2", severity: warning}
            exp_annotations: {summary: Node 1 has no link to node 2. coolctl status says why.}

  - name: a failed store and a faulty message alert at once, and clear later
    interval: 1m
    input_series:
      - {series: 'cool_store_up{job="cool",node="1"}', values: 1 1 0 1x15}
      - {series: 'cool_store_failures_total{job="cool",node="2"}', values: 0 0 1x16}
      - {series: 'cool_peer_faults_total{job="cool",node="1",peer="3"}', values: 0 0 1x16}
    alert_rule_test:
      - {alertname: CoolStoreFailing, eval_time: 1m}
      - alertname: CoolStoreFailing
        eval_time: 2m
        exp_alerts:
          - exp_labels: {job: cool, node: "1", severity: critical}
            exp_annotations: {summary: The store of node 1 fails. Check its disk.}
          - exp_labels: {job: cool, node: "2", severity: critical}
            exp_annotations: {summary: The store of node 2 fails. Check its disk.}
      - {alertname: CoolStoreFailing, eval_time: 15m}
      - alertname: CoolPeerFaulty
        eval_time: 2m
        exp_alerts:
          - exp_labels: {job: cool, node: "1", peer: "3", severity: warning}
            exp_annotations: {summary: Node 1 reports faulty messages from node 3. One of the two is faulty.}
      - {alertname: CoolPeerFaulty, eval_time: 15m}

  - name: one node's word neither makes a peer behind nor clears it
    interval: 1m
    input_series:
      - {series: 'cool_peer_behind_outcomes{job="cool",node="1",peer="4"}', values: 500x12}
      - {series: 'cool_peer_behind_outcomes{job="cool",node="2",peer="4"}', values: 500x12}
      - {series: 'cool_peer_behind_outcomes{job="cool",node="3",peer="4"}', values: 0x12}
      - {series: 'cool_peer_behind_outcomes{job="cool",node="2",peer="1"}', values: 0x12}
      - {series: 'cool_peer_behind_outcomes{job="cool",node="3",peer="1"}', values: 9000x12}
      - {series: 'cool_peer_behind_outcomes{job="cool",node="4",peer="1"}', values: 0x12}
    alert_rule_test:
      - {alertname: CoolNodeBehind, eval_time: 9m}
      - alertname: CoolNodeBehind
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: cool, peer: "4", severity: warning}
            exp_annotations: {summary: Node 4 stays over 100 outcomes behind. Check its links and its disk.}

  - name: frequent disagreement and lasting queues alert, and rare or short ones do not
    interval: 1m
    input_series:
      - {series: 'cool_outcomes_total{job="cool",node="1",outcome="value"}', values: 0+60x40}
      - {series: 'cool_outcomes_total{job="cool",node="2",outcome="value"}', values: 0+60x40}
      - {series: 'cool_outcomes_total{job="cool",node="1",outcome="no_agreement"}', values: 0+6x20 180+60x19}
      - {series: 'cool_proposals_waiting{job="cool",node="1"}', values: 3x5 0x4 3x20}
    promql_expr_test:
      - expr: round(job_outcome:cool_outcomes:rate5m{outcome="value"})
        eval_time: 10m
        exp_samples: [{labels: '{job="cool",outcome="value"}', value: 1}]
    alert_rule_test:
      - {alertname: CoolNoAgreement, eval_time: 20m}
      - alertname: CoolNoAgreement
        eval_time: 36m
        exp_alerts:
          - exp_labels: {job: cool, severity: warning}
            exp_annotations: {summary: Over a quarter of the instances end without agreement. coolctl inspect shows whose input differs.}
      - {alertname: CoolProposalsWaiting, eval_time: 15m}
      - alertname: CoolProposalsWaiting
        eval_time: 22m
        exp_alerts:
          - exp_labels: {job: cool, node: "1", severity: warning}
            exp_annotations: {summary: "Proposals wait for room at node 1. Close pending instances, or raise the limits."}

  - name: a hung disk and a full one alert at once, and a slow operation does not
    interval: 1m
    input_series:
      - {series: 'cool_store_disk_wait_seconds{job="cool",node="1"}', values: 0 9 69 0}
      - {series: 'cool_store_disk_wait_seconds{job="cool",node="2"}', values: 3x3}
      - {series: 'cool_store_disk_full{job="cool",node="1"}', values: 0x3}
      - {series: 'cool_store_disk_full{job="cool",node="2"}', values: 0 0 1 0}
    alert_rule_test:
      - {alertname: CoolDiskHung, eval_time: 1m}
      - alertname: CoolDiskHung
        eval_time: 2m
        exp_alerts:
          - exp_labels: {job: cool, node: "1", severity: critical}
            exp_annotations: {summary: The disk of node 1 does not answer. Its /readyz names the operation and the file.}
      - {alertname: CoolDiskHung, eval_time: 3m}
      - {alertname: CoolNoRoom, eval_time: 1m}
      - alertname: CoolNoRoom
        eval_time: 2m
        exp_alerts:
          - exp_labels: {job: cool, node: "2", severity: critical}
            exp_annotations: {summary: Node 2 waits for room on its disk. Its /readyz says how much it needs.}
      - {alertname: CoolNoRoom, eval_time: 3m}

  - name: values and log together alert above one and a half times the size, and never without one
    interval: 1m
    input_series:
      - {series: 'cool_retention_size_bytes{job="cool",node="1"}', values: 100x20}
      - {series: 'cool_retention_kept_bytes{job="cool",node="1",of="values"}', values: 90x16 50x3}
      - {series: 'cool_retention_kept_bytes{job="cool",node="1",of="log"}', values: 70x20}
      - {series: 'cool_retention_size_bytes{job="cool",node="2"}', values: 0x20}
      - {series: 'cool_retention_kept_bytes{job="cool",node="2",of="values"}', values: 900x20}
    alert_rule_test:
      - {alertname: CoolRetentionExceeded, eval_time: 14m}
      - alertname: CoolRetentionExceeded
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: cool, node: "1", severity: warning}
            exp_annotations: {summary: "Node 1 keeps far more than its retain_size. Run coolctl status, and compare the members' retentions and checkpoints."}
      - {alertname: CoolRetentionExceeded, eval_time: 18m}

  - name: damage that stays alerts, and damage that is repaired does not
    interval: 1m
    input_series:
      - {series: 'cool_store_damaged_values{job="cool",node="1"}', values: 2x4 1x10}
      - {series: 'cool_store_damaged_values{job="cool",node="2"}', values: 5x4 0 1x9}
    alert_rule_test:
      - {alertname: CoolDamageNotRepaired, eval_time: 9m}
      - alertname: CoolDamageNotRepaired
        eval_time: 11m
        exp_alerts:
          - exp_labels: {job: cool, node: "1", severity: warning}
            exp_annotations: {summary: Node 1 has damaged values that it has not repaired. coolctl status names them.}

  - name: a refused reload alerts until one succeeds, and a previous key after a day
    interval: 1m
    input_series:
      - {series: 'cool_config_refused{job="cool",node="1"}', values: 0 1 1 0}
      - {series: 'cool_config_previous_key{job="cool",node="2"}', values: 1x1445}
    alert_rule_test:
      - alertname: CoolReloadRefused
        eval_time: 2m
        exp_alerts:
          - exp_labels: {job: cool, node: "1", severity: warning}
            exp_annotations: {summary: "Node 1 has refused a reload, and runs with its old configuration. coolctl status says why."}
      - {alertname: CoolReloadRefused, eval_time: 3m}
      - {alertname: CoolKeyChangeUnfinished, eval_time: 23h}
      - alertname: CoolKeyChangeUnfinished
        eval_time: 1d2m
        exp_alerts:
          - exp_labels: {job: cool, node: "2", severity: warning}
            exp_annotations: {summary: Node 2 still proves its previous key. Finish the change of its key.}

  - name: a duplicated key is one alert for all who see it, and dropped log lines alert for a while
    interval: 1m
    input_series:
      - {series: 'cool_peer_duplicated{job="cool",node="1",peer="4"}', values: 0 0 1 0x15}
      - {series: 'cool_peer_duplicated{job="cool",node="2",peer="4"}', values: 0 0 1 0x15}
      - {series: 'cool_peer_duplicated{job="cool",node="1",peer="2"}', values: 0x18}
      - {series: 'cool_log_dropped_lines_total{job="cool",node="3"}', values: 0 0 40x16}
    alert_rule_test:
      - {alertname: CoolKeyDuplicated, eval_time: 1m}
      - alertname: CoolKeyDuplicated
        eval_time: 2m
        exp_alerts:
          - exp_labels: {job: cool, peer: "4", severity: critical}
            exp_annotations: {summary: "Two processes hold the key of node 4, by the word of 2 of its peers. Stop the copy."}
      - {alertname: CoolKeyDuplicated, eval_time: 3m}
      - {alertname: CoolLogLinesDropped, eval_time: 1m}
      - alertname: CoolLogLinesDropped
        eval_time: 2m
        exp_alerts:
          - exp_labels: {job: cool, node: "3", severity: warning}
            exp_annotations: {summary: Node 3 drops log lines. Check what reads its standard error.}
      - {alertname: CoolLogLinesDropped, eval_time: 15m}
