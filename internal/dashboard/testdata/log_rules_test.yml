rule_files: [../rules.yml]
evaluation_interval: 1m

tests:
  - name: an idle log raises nothing, even with a member left excluded and old trouble in its counters
    interval: 30s
    input_series:
      - {series: 'process_start_time_seconds{job="cool",instance="a",node="1"}', values: -86400x60}
      - {series: 'cool_log_index{job="cool",instance="a",node="1"}', values: 700x60}
      - {series: 'cool_log_round{job="cool",instance="a",node="1"}', values: 89 90x59}
      - {series: 'cool_log_lag_entries{job="cool",instance="a",node="1"}', values: 0x60}
      - {series: 'cool_log_pending_entries{job="cool",instance="a",node="1"}', values: 0x60}
      - {series: 'cool_log_excluded{job="cool",instance="a",node="1",member="4"}', values: 0 1x59}
      - {series: 'cool_log_divergences_total{job="cool",instance="a",node="1"}', values: 1x60}
      - {series: 'cool_log_nondeterministic{job="cool",instance="a",node="1"}', values: 0x60}
      - {series: 'cool_log_checkpoints_total{job="cool",instance="a",node="1",outcome="value"}', values: 2x60}
      - {series: 'cool_log_checkpoints_total{job="cool",instance="a",node="1",outcome="no_agreement"}', values: 5x60}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[30m])', eval_time: 30m}

  - name: a divergence alerts for an hour, even if the node then restarts
    interval: 1m
    input_series:
      - {series: 'process_start_time_seconds{job="cool",instance="a",node="1"}', values: -86400x4 290x65}
      - {series: 'cool_log_divergences_total{job="cool",instance="a",node="1"}', values: 0 0 1 1 1 0x65}
    alert_rule_test:
      - {alertname: CoolReplicaDiverged, eval_time: 1m}
      - alertname: CoolReplicaDiverged
        eval_time: 2m
        exp_alerts: &diverged
          - exp_labels: {job: cool, instance: a, node: "1", severity: critical}
            exp_annotations: {summary: "The state of node 1 differed from an agreed checkpoint. It repairs itself, but check its build, its memory and its disk."}
      - {alertname: CoolReplicaDiverged, eval_time: 55m, exp_alerts: *diverged}
      - {alertname: CoolReplicaDiverged, eval_time: 65m}

  - name: a divergence before the first scrape of a process alerts too, and a start without one does not
    interval: 1m
    input_series:
      - {series: 'process_start_time_seconds{job="cool",instance="a",node="1"}', values: -86400x4 290x65}
      - {series: 'cool_log_divergences_total{job="cool",instance="a",node="1"}', values: 1x70}
      - {series: 'process_start_time_seconds{job="cool",instance="b",node="2"}', values: 0x70}
      - {series: 'cool_log_divergences_total{job="cool",instance="b",node="2"}', values: 0x70}
    alert_rule_test:
      - {alertname: CoolReplicaDiverged, eval_time: 4m}
      - {alertname: CoolReplicaDiverged, eval_time: 5m, exp_alerts: *diverged}
      - {alertname: CoolReplicaDiverged, eval_time: 66m}

  - name: nondeterminism is one alert for all who see it, until a checkpoint is agreed
    interval: 1m
    input_series:
      - {series: 'cool_log_nondeterministic{job="cool",node="1"}', values: 0 0 1 0}
      - {series: 'cool_log_nondeterministic{job="cool",node="2"}', values: 0 0 1 0}
      - {series: 'cool_log_nondeterministic{job="cool",node="3"}', values: 0 0 0 0}
    alert_rule_test:
      - {alertname: CoolApplicationNotDeterministic, eval_time: 1m}
      - alertname: CoolApplicationNotDeterministic
        eval_time: 2m
        exp_alerts:
          - exp_labels: {job: cool, severity: critical}
            exp_annotations:
              summary: The members' states differ, by the word of 2 of the nodes. Make the state machine and its snapshots deterministic, and run one build everywhere.
      - {alertname: CoolApplicationNotDeterministic, eval_time: 3m}

  - name: a member that keeps relapsing alerts, and neither a short exclusion nor one node's word does
    interval: 1m
    input_series:
      - {series: 'cool_log_round{job="cool",node="1"}', values: 0+10x20}
      - {series: 'cool_log_round{job="cool",node="2"}', values: 0+10x20}
      - {series: 'cool_log_round{job="cool",node="3"}', values: 0x20}
      - {series: 'cool_log_excluded{job="cool",node="1",member="4"}', values: 1x5 0 1x6 0x6}
      - {series: 'cool_log_excluded{job="cool",node="2",member="4"}', values: 1x5 0 1x6 0x6}
      - {series: 'cool_log_excluded{job="cool",node="3",member="4"}', values: 0x20}
      - {series: 'cool_log_excluded{job="cool",node="1",member="5"}', values: 1x5 0x14}
      - {series: 'cool_log_excluded{job="cool",node="2",member="5"}', values: 1x5 0x14}
      - {series: 'cool_log_excluded{job="cool",node="3",member="5"}', values: 1x20}
    alert_rule_test:
      - {alertname: CoolMemberExcluded, eval_time: 9m}
      - alertname: CoolMemberExcluded
        eval_time: 12m
        exp_alerts:
          - exp_labels: {job: cool, member: "4", severity: warning}
            exp_annotations: {summary: "Member 4 stays excluded from the log. Check that it runs, and then its release, its links and its disk."}
      - {alertname: CoolMemberExcluded, eval_time: 18m}

  - name: a slow node and a stuck one lag, and one that is a second behind or that catches up does not
    interval: 1m
    input_series:
      - {series: 'cool_log_index{job="cool",node="1"}', values: 0+600000x15}
      - {series: 'cool_log_lag_entries{job="cool",node="1"}', values: 10000x15}
      - {series: 'cool_log_index{job="cool",node="2"}', values: 0+300000x15}
      - {series: 'cool_log_lag_entries{job="cool",node="2"}', values: 400000+300000x15}
      - {series: 'cool_log_index{job="cool",node="3"}', values: 7x15}
      - {series: 'cool_log_lag_entries{job="cool",node="3"}', values: 1x15}
      - {series: 'cool_log_index{job="cool",node="4"}', values: 0x7 900x7}
      - {series: 'cool_log_lag_entries{job="cool",node="4"}', values: 900x7 0x7}
    alert_rule_test:
      - {alertname: CoolReplicaLagging, eval_time: 10m}
      - alertname: CoolReplicaLagging
        eval_time: 11m
        exp_alerts:
          - exp_labels: {job: cool, node: "2", severity: warning}
            exp_annotations: {summary: "Node 2 stays over a minute behind the log. Check its links, its disk and the speed of its state machine."}
          - exp_labels: {job: cool, node: "3", severity: warning}
            exp_annotations: {summary: "Node 3 stays over a minute behind the log. Check its links, its disk and the speed of its state machine."}

  - name: a log that stops with entries pending alerts, whatever one node's index does
    interval: 30s
    input_series:
      # For five minutes only node 3 stands still, and then only node 3 moves.
      - {series: 'cool_log_index{job="cool",node="1"}', values: 0+10x10 100x10 110+10x5}
      - {series: 'cool_log_index{job="cool",node="2"}', values: 0+10x10 100x10 110+10x5}
      - {series: 'cool_log_index{job="cool",node="3"}', values: 0x10 5+5x16}
      - {series: 'cool_log_pending_entries{job="cool",node="1"}', values: 3x27}
      - {series: 'cool_log_pending_entries{job="cool",node="2"}', values: 0x27}
      - {series: 'cool_log_pending_entries{job="cool",node="3"}', values: 0x27}
    alert_rule_test:
      - {alertname: CoolLogStalled, eval_time: 5m}
      - {alertname: CoolLogStalled, eval_time: 7m}
      - alertname: CoolLogStalled
        eval_time: 8m
        exp_alerts:
          - exp_labels: {job: cool, severity: critical}
            exp_annotations: {summary: The log stands still while entries are pending. Bring back or upgrade the members that coolctl status names.}
      - {alertname: CoolLogStalled, eval_time: 11m}

  - name: checkpoints of a busy log alert once they only fail, and not while some are agreed
    interval: 1m
    input_series:
      - {series: 'cool_log_checkpoints_total{job="cool",node="1",outcome="value"}', values: 0+1x20 20x19 21x5}
      - {series: 'cool_log_checkpoints_total{job="cool",node="1",outcome="no_agreement"}', values: 0+1x46}
    alert_rule_test:
      - {alertname: CoolCheckpointsFailing, eval_time: 30m}
      - alertname: CoolCheckpointsFailing
        eval_time: 36m
        exp_alerts: &failing
          - exp_labels: {job: cool, severity: warning}
            exp_annotations: {summary: "Checkpoints keep failing, so restarts take ever longer. Run coolctl status, and look for members that lag or whose states differ."}
      - {alertname: CoolCheckpointsFailing, eval_time: 42m}

  - name: checkpoints of a quiet log alert at the third failure, until one is agreed
    interval: 1m
    input_series:
      - {series: 'cool_log_checkpoints_total{job="cool",node="1",outcome="value"}', values: 4x239 5x10}
      - {series: 'cool_log_checkpoints_total{job="cool",node="1",outcome="no_agreement"}', values: 0x59 1x59 2x59 3x70}
    alert_rule_test:
      - {alertname: CoolCheckpointsFailing, eval_time: 179m}
      - {alertname: CoolCheckpointsFailing, eval_time: 180m, exp_alerts: *failing}
      - {alertname: CoolCheckpointsFailing, eval_time: 241m}
