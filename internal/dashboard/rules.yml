# Rules for one COOL cluster, scraped as the job "cool", with each node's id in the label "node".
groups:
  - name: cool.records
    rules:
      - record: job_phase:cool_protocol_sent_bits:rate5m
        expr: 8 * sum by (job, phase) (rate(cool_protocol_sent_bytes_total{job="cool"}[5m]))
      - record: node_phase:cool_protocol_sent_bits:rate5m
        expr: 8 * sum by (job, node, phase) (rate(cool_protocol_sent_bytes_total{job="cool"}[5m]))
      - record: job:cool_wire_sent_bits:rate5m
        expr: 8 * sum by (job) (rate(cool_wire_sent_bytes_total{job="cool"}[5m]))
      # What it would take for every member to send each decided value to every other.
      - record: job:cool_whole_value_bits:rate5m
        expr: |
          8 * sum by (job) (
            rate(cool_decided_value_bytes_total{job="cool"}[5m]) * (cool_cluster_members{job="cool"} - 1)
            and on (instance) cool_node_info{job="cool", role="member"}
          )
      # Every node counts every outcome, so the cluster's rate is its nodes' highest.
      - record: job_outcome:cool_outcomes:rate5m
        expr: max by (job, outcome) (rate(cool_outcomes_total{job="cool"}[5m]))
      - record: job:cool_instance_duration_seconds:p99_5m
        expr: histogram_quantile(0.99, sum by (job, le) (rate(cool_instance_duration_seconds_bucket{job="cool"}[5m])))
      - record: job_phase:cool_phase_duration_seconds:p99_5m
        expr: histogram_quantile(0.99, sum by (job, phase, le) (rate(cool_phase_duration_seconds_bucket{job="cool"}[5m])))
      - record: node:cool_store_sync_duration_seconds:p99_5m
        expr: histogram_quantile(0.99, sum by (job, node, le) (rate(cool_store_sync_duration_seconds_bucket{job="cool"}[5m])))
      - record: job:cool_members_ready:sum
        expr: |
          sum by (job) (cool_ready{job="cool"} and on (instance) cool_node_info{job="cool", role="member"})
          or 0 * count by (job) (up{job="cool"})

  - name: cool.alerts
    rules:
      - alert: CoolNoQuorum
        expr: |
          job:cool_members_ready:sum < max by (job) (cool_cluster_members{job="cool"} - cool_cluster_faults{job="cool"})
          or job:cool_members_ready:sum == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Too few members are ready to decide anything. Bring members back.
      - alert: CoolNodeDown
        expr: up{job="cool"} == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: Node {{ $labels.node }} does not answer scrapes. Read its log.
      - alert: CoolNodeNotReady
        expr: cool_ready{job="cool"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: Node {{ $labels.node }} runs but is not ready. Its /readyz says why.
      # A peer that is down altogether has an alert of its own.
      - alert: CoolLinkDown
        expr: |
          cool_link_up{job="cool"} == 0
          unless on (job, peer) label_replace(up{job="cool"} == 0, "peer", "$1", "node", "(.*)")
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: Node {{ $labels.node }} has no link to node {{ $labels.peer }}. coolctl status says why.
      - alert: CoolStoreFailing
        expr: cool_store_up{job="cool"} == 0 or increase(cool_store_failures_total{job="cool"}[10m]) > 0
        labels: {severity: critical}
        annotations:
          summary: The store of node {{ $labels.node }} fails. Check its disk.
      - alert: CoolDiskHung
        expr: cool_store_disk_wait_seconds{job="cool"} >= 10
        labels: {severity: critical}
        annotations:
          summary: The disk of node {{ $labels.node }} does not answer. Its /readyz names the operation and the file.
      - alert: CoolNoRoom
        expr: cool_store_disk_full{job="cool"} == 1
        labels: {severity: critical}
        annotations:
          summary: Node {{ $labels.node }} waits for room on its disk. Its /readyz says how much it needs.
      # A few overdue values and the log's latest entries are normal, and so is a moment's excess.
      - alert: CoolRetentionExceeded
        expr: sum without (of) (cool_retention_kept_bytes{job="cool"}) > 1.5 * (cool_retention_size_bytes{job="cool"} > 0)
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Node {{ $labels.node }} keeps far more than its retain_size. Run coolctl status, and compare the members' retentions and checkpoints.
      # A node repairs a damaged value in seconds if enough members have it intact.
      - alert: CoolDamageNotRepaired
        expr: cool_store_damaged_values{job="cool"} > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Node {{ $labels.node }} has damaged values that it has not repaired. coolctl status names them.
      - alert: CoolKeyDuplicated
        expr: sum by (job, peer) (cool_peer_duplicated{job="cool"}) > 0
        labels: {severity: critical}
        annotations:
          summary: Two processes hold the key of node {{ $labels.peer }}, by the word of {{ $value }} of its peers. Stop the copy.
      - alert: CoolReloadRefused
        expr: cool_config_refused{job="cool"} == 1
        labels: {severity: warning}
        annotations:
          summary: Node {{ $labels.node }} has refused a reload, and runs with its old configuration. coolctl status says why.
      - alert: CoolKeyChangeUnfinished
        expr: cool_config_previous_key{job="cool"} == 1
        for: 1d
        labels: {severity: warning}
        annotations:
          summary: Node {{ $labels.node }} still proves its previous key. Finish the change of its key.
      - alert: CoolLogLinesDropped
        expr: increase(cool_log_dropped_lines_total{job="cool"}[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Node {{ $labels.node }} drops log lines. Check what reads its standard error.
      - alert: CoolSlowDisk
        expr: node:cool_store_sync_duration_seconds:p99_5m > 0.5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Node {{ $labels.node }} takes over 500 ms to sync. Check its disk.
      - alert: CoolPeerFaulty
        expr: increase(cool_peer_faults_total{job="cool"}[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Node {{ $labels.node }} reports faulty messages from node {{ $labels.peer }}. One of the two is faulty.
      # The median, so that a few lying nodes can neither raise nor hide it.
      - alert: CoolNodeBehind
        expr: quantile by (job, peer) (0.5, cool_peer_behind_outcomes{job="cool"}) > 100
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Node {{ $labels.peer }} stays over 100 outcomes behind. Check its links and its disk.
      - alert: CoolNoAgreement
        expr: |
          sum by (job) (job_outcome:cool_outcomes:rate5m{outcome="no_agreement"})
          / sum by (job) (job_outcome:cool_outcomes:rate5m) > 0.25
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Over a quarter of the instances end without agreement. coolctl inspect shows whose input differs.
      - alert: CoolProposalsWaiting
        expr: cool_proposals_waiting{job="cool"} > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Proposals wait for room at node {{ $labels.node }}. Close pending instances, or raise the limits.

  - name: cool.log
    rules:
      # increase() misses a divergence that comes before the first scrape of a process.
      # The counter starts at 0, so whatever a young process has counted is recent.
      - alert: CoolReplicaDiverged
        expr: |
          increase(cool_log_divergences_total{job="cool"}[1h]) > 0
          or cool_log_divergences_total{job="cool"} > 0 and on (instance) time() - process_start_time_seconds{job="cool"} < 3600
        labels: {severity: critical}
        annotations:
          summary: The state of node {{ $labels.node }} differed from an agreed checkpoint. It repairs itself, but check its build, its memory and its disk.
      - alert: CoolApplicationNotDeterministic
        expr: sum by (job) (cool_log_nondeterministic{job="cool"}) > 0
        labels: {severity: critical}
        annotations:
          summary: The members' states differ, by the word of {{ $value }} of the nodes. Make the state machine and its snapshots deterministic, and run one build everywhere.
      # The average, as a member that keeps relapsing is readmitted for moments.
      # Readmission takes a round, so an idle log says nothing about the member.
      - alert: CoolMemberExcluded
        expr: |
          quantile by (job, member) (0.5, avg_over_time(cool_log_excluded{job="cool"}[5m])) > 0.5
          and on (job) quantile by (job) (0.5, changes(cool_log_round{job="cool"}[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Member {{ $labels.member }} stays excluded from the log. Check that it runs, and then its release, its links and its disk.
      # In time, because a harmless lag on a busy log is more entries than a quiet log gets in a day.
      - alert: CoolReplicaLagging
        expr: cool_log_index{job="cool"} < cool_log_index{job="cool"} offset 1m + cool_log_lag_entries{job="cool"} offset 1m
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Node {{ $labels.node }} stays over a minute behind the log. Check its links, its disk and the speed of its state machine.
      # The index, because rounds may go on and add nothing. The median, so that one node cannot hide it.
      - alert: CoolLogStalled
        expr: |
          max by (job) (cool_log_pending_entries{job="cool"}) > 0
          and quantile by (job) (0.5, changes(cool_log_index{job="cool"}[1m])) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The log stands still while entries are pending. Bring back or upgrade the members that coolctl status names.
      # Checkpoints are spaced by bytes, so a busy log needs the short window and a quiet one the long.
      - alert: CoolCheckpointsFailing
        expr: |
          (
            round(quantile by (job) (0.5, increase(cool_log_checkpoints_total{job="cool", outcome="no_agreement"}[15m]))) >= 3
            and quantile by (job) (0.5, increase(cool_log_checkpoints_total{job="cool", outcome="value"}[15m])) == 0
          ) or (
            round(quantile by (job) (0.5, increase(cool_log_checkpoints_total{job="cool", outcome="no_agreement"}[6h]))) >= 3
            and quantile by (job) (0.5, increase(cool_log_checkpoints_total{job="cool", outcome="value"}[6h])) == 0
          )
        labels: {severity: warning}
        annotations:
          summary: Checkpoints keep failing, so restarts take ever longer. Run coolctl status, and look for members that lag or whose states differ.
