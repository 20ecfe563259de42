# Every node reads the gauges from the same database, so they are taken with max. Counters are summed.
groups:
  - name: piippu
    rules:
      - alert: PiippuDown
        expr: absent(up{job="piippu"} == 1)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No node answers. Delivery reports are being lost.

      - alert: PiippuNodeDown
        expr: up{job="piippu"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer, or refuses the scraper's token."

      - alert: PiippuDatabaseDown
        expr: piippu_database_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot read the database. Run piippu doctor."

      - alert: PiippuDiskFull
        expr: max(piippu_disk_full) == 1
        labels: {severity: critical}
        annotations:
          summary: The database's disk is full, and texts are refused. Make room on it.

      # Only the embedded PostgreSQL's disk can be seen beforehand.
      - alert: PiippuDiskLow
        expr: max(piippu_disk_low) == 1 and max(piippu_disk_full) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The database's disk is nearly full. piippu status says how much is free.

      - alert: PiippuCallbacksFailing
        expr: sum(increase(piippu_refused_callbacks_total{status=~"500|503"}[5m])) > 0
        labels: {severity: critical}
        annotations:
          summary: Callbacks could not be stored. Refused delivery reports are not sent again.

      - alert: PiippuCallbacksForbidden
        expr: sum(increase(piippu_refused_callbacks_total{status="403"}[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Callbacks keep coming with a wrong token or address. See callback_forbidden in the log.

      - alert: PiippuCommitsSlow
        expr: histogram_quantile(0.99, sum by (le, queue) (rate(piippu_group_commit_seconds_bucket[5m]))) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Committing {{ $labels.queue }} takes over a second.

      # Only a message can lift a pause, so with an empty queue it outlasts the trouble.
      - alert: PiippuGatewayPaused
        expr: max by (gateway) (piippu_gateway_pauses) > 0 and on () max(piippu_queued_messages) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.gateway }} or one of its services is paused. piippu status says why."

      - alert: PiippuSendingHeld
        expr: max(piippu_sending_held) == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: All sending is paused, by hand or by a restore.

      # Longer than the wait after an outage, which is 5 minutes by default.
      - alert: PiippuQueueStuck
        expr: >-
          max(piippu_due_messages) > 0 and max(piippu_sending_held) == 0
          unless sum(increase(piippu_sent_messages_total[5m])) > 0
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: Messages are due, and no node is sending any.

      - alert: PiippuNoDeliveryReports
        expr: >-
          sum by (gateway) (increase(piippu_sent_messages_total{outcome="accepted"}[1h])) > 20
          unless sum by (gateway) (increase(piippu_delivery_reports_total[1h])) > 0
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.gateway }} accepts messages and reports on none. Check the public URL."

      - alert: PiippuSpoolNotOnDisk
        expr: sum by (place) (increase(piippu_spooled_total{kind="reports",place!="disk"}[10m])) > 0
        labels: {severity: critical}
        annotations:
          summary: "Delivery reports could not be written to a node's spool: {{ $labels.place }}."

      - alert: PiippuMessagesInDoubt
        expr: max(piippu_in_doubt_messages) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: Messages are in doubt, and no report has settled them.

      - alert: PiippuLowCredit
        expr: max(piippu_open_flags{kind="low_credit"}) > 0
        labels: {severity: critical}
        annotations:
          summary: A gateway has fewer credits than its low_credits.

      - alert: PiippuFlagged
        expr: max by (kind) (piippu_open_flags{kind!="low_credit"}) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: Flags of the kind {{ $labels.kind }} wait in the console's overview.
