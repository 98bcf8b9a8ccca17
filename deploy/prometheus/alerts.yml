# Each alert has an entry in docs/runbook.md. alerts_test.yml has their tests, for `promtool test rules`.
groups:
  - name: tailcast
    rules:
      - alert: TailcastDown
        expr: up{job="tailcast"} == 0 or absent(up{job="tailcast"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Prometheus cannot scrape tailcast.
          runbook: docs/runbook.md#tailcastdown

      - alert: TailcastNotReady
        expr: tailcast_ready == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.pipeline }} has been recovering, waiting or stuck for 10 minutes."
          runbook: docs/runbook.md#tailcastnotready

      # A backlog that shrinks is a daemon catching up, and needs nobody.
      - alert: TailcastLagging
        expr: >-
          (tailcast_lag_messages > 10000 and deriv(tailcast_lag_messages[5m]) >= 0)
          or (tailcast_lag_bytes > 1e6 and deriv(tailcast_lag_bytes[5m]) >= 0)
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pipeline }} is behind its input, and is not catching up."
          runbook: docs/runbook.md#tailcastlagging

      - alert: TailcastStaleInput
        expr: sum by (job, pipeline) (tailcast_series_stale) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} series of {{ $labels.pipeline }} have stopped arriving."
          runbook: docs/runbook.md#tailcaststaleinput

      # Not the snapshot's age: none is written while no input arrives, and quarterly data is mostly idle.
      - alert: TailcastStaleSnapshot
        expr: tailcast_unsaved_seconds > 900
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pipeline }} has work that no snapshot holds, so a restart will be slow."
          runbook: docs/runbook.md#tailcaststalesnapshot

      # One failure, as during a broker's restart, is tried again within seconds and needs nobody.
      - alert: TailcastFailingSnapshots
        expr: sum by (job, instance, pipeline) (increase(tailcast_snapshot_failures_total[5m])) > 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.pipeline }} cannot write or mirror its snapshots, so its state could be lost."
          runbook: docs/runbook.md#tailcastfailingsnapshots

      - alert: TailcastDeadLetters
        expr: sum by (job, pipeline, reason) (increase(tailcast_dead_letters_total[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pipeline }} has rejected records as {{ $labels.reason }}."
          runbook: docs/runbook.md#tailcastdeadletters

      - alert: TailcastLateTrades
        expr: >-
          sum by (job, pipeline) (increase(tailcast_observations_total{outcome="late"}[15m]))
          > 0.01 * sum by (job, pipeline) (increase(tailcast_observations_total[15m]))
        labels: {severity: warning}
        annotations:
          summary: "Over 1% of the input of {{ $labels.pipeline }} comes after its bar or its day was closed."
          runbook: docs/runbook.md#tailcastlatetrades

      - alert: TailcastSuspectJump
        expr: sum by (job, pipeline) (increase(tailcast_jumps_total[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pipeline }} has accepted a move that looks like a bad value or a split."
          runbook: docs/runbook.md#tailcastsuspectjump

      # Both, since a short sample doubles its rate by chance, and one series in thousands turns red by chance.
      - alert: TailcastTooManyBreaches
        expr: >-
          tailcast_breach_ratio > 2 * tailcast_expected_breach_ratio
          and ignoring (zone) tailcast_series_in_zone{zone="red"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.model }} in {{ $labels.pipeline }} is breached {{ $value | humanizePercentage }}
            of the time at level {{ $labels.level }}.
          runbook: docs/runbook.md#tailcasttoomanybreaches

      - alert: TailcastFailingRefits
        expr: >-
          sum by (job, pipeline, model) (increase(tailcast_refit_failures_total[1h]))
          > 0.1 * sum by (job, pipeline, model) (increase(tailcast_refits_total[1h]))
          or sum by (job, pipeline, model) (increase(tailcast_model_faults_total[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Fits of {{ $labels.model }} in {{ $labels.pipeline }} are failing."
          runbook: docs/runbook.md#tailcastfailingrefits

      - alert: TailcastOverLimit
        expr: max by (job, pipeline, book) (tailcast_book_limit_use_ratio) > 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.book }} in {{ $labels.pipeline }} uses {{ $value | humanizePercentage }} of its limit."
          runbook: docs/runbook.md#tailcastoverlimit

      - alert: TailcastUnpricedPositions
        expr: sum by (job, pipeline) (tailcast_book_unpriced_positions) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} positions of {{ $labels.pipeline }} cannot be valued, and are left out of its risk."
          runbook: docs/runbook.md#tailcastunpricedpositions
