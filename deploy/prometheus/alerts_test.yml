# Each test has a case that must fire, and beside it the nearest cases that must not.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a daemon that stays down, and not one that restarts
    interval: 1m
    input_series:
      - {series: 'up{job="tailcast", instance="a"}', values: 1 1 0x10}
      - {series: 'up{job="tailcast", instance="b"}', values: 1x3 0 0 1x10}
    alert_rule_test:
      - {eval_time: 3m, alertname: TailcastDown, exp_alerts: []}
      - eval_time: 5m
        alertname: TailcastDown
        exp_alerts:
          - exp_labels: {severity: critical, job: tailcast, instance: a}
            exp_annotations: &down {summary: Prometheus cannot scrape tailcast., runbook: "docs/runbook.md#tailcastdown"}

  - name: no daemon at all
    interval: 1m
    input_series:
      - {series: 'up{job="other"}', values: 1x10}
    alert_rule_test:
      - eval_time: 5m
        alertname: TailcastDown
        exp_alerts:
          - {exp_labels: {severity: critical, job: tailcast}, exp_annotations: *down}

  - name: a pipeline that keeps waiting, and not one that recovers
    interval: 1m
    input_series:
      - {series: 'tailcast_ready{pipeline="a"}', values: 0x20}
      - {series: 'tailcast_ready{pipeline="b"}', values: 1x7 0x20}
    alert_rule_test:
      - eval_time: 12m
        alertname: TailcastNotReady
        exp_alerts:
          - exp_labels: {severity: critical, pipeline: a}
            exp_annotations:
              summary: a has been recovering, waiting or stuck for 10 minutes.
              runbook: docs/runbook.md#tailcastnotready

  - name: a backlog that grows or stands, and not one that shrinks or is small
    interval: 1m
    input_series:
      - {series: 'tailcast_lag_messages{pipeline="growing"}', values: 20000+1000x30}
      - {series: 'tailcast_lag_bytes{pipeline="standing"}', values: 2000000x30}
      - {series: 'tailcast_lag_messages{pipeline="shrinking"}', values: 900000-10000x30}
      - {series: 'tailcast_lag_bytes{pipeline="small"}', values: 20000+1000x30}
    alert_rule_test:
      - eval_time: 20m
        alertname: TailcastLagging
        exp_alerts:
          - exp_labels: {severity: warning, pipeline: growing}
            exp_annotations:
              summary: growing is behind its input, and is not catching up.
              runbook: docs/runbook.md#tailcastlagging
          - exp_labels: {severity: warning, pipeline: standing}
            exp_annotations:
              summary: standing is behind its input, and is not catching up.
              runbook: docs/runbook.md#tailcastlagging

  - name: stale series, added up over the workers
    interval: 1m
    input_series:
      - {series: 'tailcast_series_stale{pipeline="a", instance="1"}', values: 2x30}
      - {series: 'tailcast_series_stale{pipeline="a", instance="2"}', values: 3x30}
      - {series: 'tailcast_series_stale{pipeline="b", instance="1"}', values: 0x15 9x15}
    alert_rule_test:
      - eval_time: 20m
        alertname: TailcastStaleInput
        exp_alerts:
          - exp_labels: {severity: warning, pipeline: a}
            exp_annotations: {summary: 5 series of a have stopped arriving., runbook: "docs/runbook.md#tailcaststaleinput"}

  - name: work that is not saved, and not an idle pipeline's old snapshot
    interval: 1m
    input_series:
      - {series: 'tailcast_unsaved_seconds{pipeline="failing"}', values: 0+60x30}
      - {series: 'tailcast_unsaved_seconds{pipeline="idle"}', values: 0x30}
      - {series: 'tailcast_snapshot_age_seconds{pipeline="idle"}', values: 90000+60x30}
    alert_rule_test:
      - {eval_time: 15m, alertname: TailcastStaleSnapshot, exp_alerts: []}
      - eval_time: 25m
        alertname: TailcastStaleSnapshot
        exp_alerts:
          - exp_labels: {severity: warning, pipeline: failing}
            exp_annotations:
              summary: failing has work that no snapshot holds, so a restart will be slow.
              runbook: docs/runbook.md#tailcaststalesnapshot

  - name: snapshots that keep failing, and not those that failed once
    interval: 1m
    input_series:
      - {series: 'tailcast_snapshot_failures_total{pipeline="failing"}', values: 0+4x30}
      - {series: 'tailcast_snapshot_failures_total{pipeline="once"}', values: 0x8 3x22}
    alert_rule_test:
      - {eval_time: 8m, alertname: TailcastFailingSnapshots, exp_alerts: []}
      - eval_time: 20m
        alertname: TailcastFailingSnapshots
        exp_alerts:
          - exp_labels: {severity: critical, pipeline: failing}
            exp_annotations:
              summary: failing cannot write or mirror its snapshots, so its state could be lost.
              runbook: docs/runbook.md#tailcastfailingsnapshots

  - name: a new dead letter, for a while, and not a counter that restarts
    interval: 1m
    input_series:
      - {series: 'tailcast_dead_letters_total{pipeline="a", reason="late"}', values: 0x4 1x40}
      - {series: 'tailcast_dead_letters_total{pipeline="a", reason="gap"}', values: 7x4 0x40}
    alert_rule_test:
      - eval_time: 10m
        alertname: TailcastDeadLetters
        exp_alerts:
          - exp_labels: {severity: warning, pipeline: a, reason: late}
            exp_annotations: {summary: a has rejected records as late., runbook: "docs/runbook.md#tailcastdeadletters"}
      - {eval_time: 30m, alertname: TailcastDeadLetters, exp_alerts: []}

  - name: one jump, for an hour
    interval: 1m
    input_series:
      - {series: 'tailcast_jumps_total{pipeline="a"}', values: 0x4 1x80}
      - {series: 'tailcast_jumps_total{pipeline="b"}', values: 0x85}
    alert_rule_test:
      - eval_time: 10m
        alertname: TailcastSuspectJump
        exp_alerts:
          - exp_labels: {severity: warning, pipeline: a}
            exp_annotations:
              summary: a has accepted a move that looks like a bad value or a split.
              runbook: docs/runbook.md#tailcastsuspectjump
      - {eval_time: 80m, alertname: TailcastSuspectJump, exp_alerts: []}

  - name: many late trades, and not a few
    interval: 1m
    input_series:
      - {series: 'tailcast_observations_total{pipeline="a", outcome="accepted"}', values: 0+1000x20}
      - {series: 'tailcast_observations_total{pipeline="a", outcome="late"}', values: 0+50x20}
      - {series: 'tailcast_observations_total{pipeline="b", outcome="accepted"}', values: 0+1000x20}
      - {series: 'tailcast_observations_total{pipeline="b", outcome="late"}', values: 0+1x20}
    alert_rule_test:
      - eval_time: 16m
        alertname: TailcastLateTrades
        exp_alerts:
          - exp_labels: {severity: warning, pipeline: a}
            exp_annotations:
              summary: Over 1% of the input of a comes after its bar or its day was closed.
              runbook: docs/runbook.md#tailcastlatetrades

  - name: a high rate with a red light, and neither alone
    interval: 1m
    input_series:
      - {series: 'tailcast_breach_ratio{pipeline="a", model="bad", level="0.01"}', values: 0.044x10}
      - {series: 'tailcast_expected_breach_ratio{pipeline="a", model="bad", level="0.01"}', values: 0.01x10}
      - {series: 'tailcast_series_in_zone{pipeline="a", model="bad", level="0.01", zone="red"}', values: 1x10}
      - {series: 'tailcast_breach_ratio{pipeline="a", model="young", level="0.01"}', values: 0.1x10}
      - {series: 'tailcast_expected_breach_ratio{pipeline="a", model="young", level="0.01"}', values: 0.01x10}
      - {series: 'tailcast_series_in_zone{pipeline="a", model="young", level="0.01", zone="red"}', values: 0x10}
      - {series: 'tailcast_series_in_zone{pipeline="a", model="young", level="0.01", zone="yellow"}', values: 1x10}
      - {series: 'tailcast_breach_ratio{pipeline="a", model="wide", level="0.01"}', values: 0.011x10}
      - {series: 'tailcast_expected_breach_ratio{pipeline="a", model="wide", level="0.01"}', values: 0.01x10}
      - {series: 'tailcast_series_in_zone{pipeline="a", model="wide", level="0.01", zone="red"}', values: 3x10}
    alert_rule_test:
      - eval_time: 8m
        alertname: TailcastTooManyBreaches
        exp_alerts:
          - exp_labels: {severity: warning, pipeline: a, model: bad, level: "0.01"}
            exp_annotations:
              summary: bad in a is breached 4.4% of the time at level 0.01.
              runbook: docs/runbook.md#tailcasttoomanybreaches

  - name: many failed fits or any fault, and not a rare failure
    interval: 1m
    input_series:
      - {series: 'tailcast_refits_total{pipeline="a", model="often"}', values: 0+10x30}
      - {series: 'tailcast_refit_failures_total{pipeline="a", model="often"}', values: 0+2x30}
      - {series: 'tailcast_refits_total{pipeline="a", model="rarely"}', values: 0+100x30}
      - {series: 'tailcast_refit_failures_total{pipeline="a", model="rarely"}', values: 0+1x30}
      - {series: 'tailcast_model_faults_total{pipeline="a", model="rarely"}', values: 0x30}
      - {series: 'tailcast_model_faults_total{pipeline="a", model="raising"}', values: 0x9 1x20}
    alert_rule_test:
      - eval_time: 20m
        alertname: TailcastFailingRefits
        exp_alerts:
          - exp_labels: {severity: warning, pipeline: a, model: often}
            exp_annotations: {summary: Fits of often in a are failing., runbook: "docs/runbook.md#tailcastfailingrefits"}
          - exp_labels: {severity: warning, pipeline: a, model: raising}
            exp_annotations: {summary: Fits of raising in a are failing., runbook: "docs/runbook.md#tailcastfailingrefits"}

  - name: a book over its limit, and not one near it
    interval: 1m
    input_series:
      - {series: 'tailcast_book_limit_use_ratio{pipeline="a", book="rates"}', values: 0.5 0.5 1.25x5}
      - {series: 'tailcast_book_limit_use_ratio{pipeline="a", book="equities"}', values: 0.99x7}
    alert_rule_test:
      - {eval_time: 1m, alertname: TailcastOverLimit, exp_alerts: []}
      - eval_time: 3m
        alertname: TailcastOverLimit
        exp_alerts:
          - exp_labels: {severity: critical, pipeline: a, book: rates}
            exp_annotations: {summary: rates in a uses 125% of its limit., runbook: "docs/runbook.md#tailcastoverlimit"}

  - name: positions that stay unpriced
    interval: 1m
    input_series:
      - {series: 'tailcast_book_unpriced_positions{pipeline="a"}', values: 2x10}
      - {series: 'tailcast_book_unpriced_positions{pipeline="b"}', values: 1 1 0x8}
    alert_rule_test:
      - eval_time: 8m
        alertname: TailcastUnpricedPositions
        exp_alerts:
          - exp_labels: {severity: warning, pipeline: a}
            exp_annotations:
              summary: 2 positions of a cannot be valued, and are left out of its risk.
              runbook: docs/runbook.md#tailcastunpricedpositions
