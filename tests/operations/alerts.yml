# For `promtool test rules`: each alert keeps quiet when it should, and then fires.
rule_files: [../../deploy/monitoring/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="piippu",instance="a"}', values: 0x20}
      - {series: 'up{job="piippu",instance="b"}', values: 1x9 0x10}
    alert_rule_test:
      - {alertname: PiippuDown, eval_time: 9m}
      - alertname: PiippuDown
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "No node answers. Delivery reports are being lost."}
  - interval: 1m
    input_series:
      - {series: 'up{job="piippu",instance="a"}', values: 0x20}
      - {series: 'up{job="piippu",instance="b"}', values: 1x20}
    alert_rule_test:
      - {alertname: PiippuNodeDown, eval_time: 4m}
      - alertname: PiippuNodeDown
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, job: piippu}
            exp_annotations: {summary: "a does not answer, or refuses the scraper's token."}
  - interval: 1m
    input_series:
      - {series: 'piippu_database_up{instance="a"}', values: 1x4 0x5}
    alert_rule_test:
      - {alertname: PiippuDatabaseDown, eval_time: 5m}
      - alertname: PiippuDatabaseDown
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: "a cannot read the database. Run piippu doctor."}
  - interval: 1m
    input_series:
      - {series: 'piippu_refused_callbacks_total{status="404"}', values: 0+5x20}
      - {series: 'piippu_refused_callbacks_total{status="503"}', values: 0x9 1x9}
    alert_rule_test:
      - {alertname: PiippuCallbacksFailing, eval_time: 9m}
      - alertname: PiippuCallbacksFailing
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "Callbacks could not be stored. Refused delivery reports are not sent again."}
  - interval: 1m
    input_series:
      - {series: 'piippu_refused_callbacks_total{status="403"}', values: 0 1x19 2+1x20}
    alert_rule_test:
      - {alertname: PiippuCallbacksForbidden, eval_time: 12m}
      - alertname: PiippuCallbacksForbidden
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "Callbacks keep coming with a wrong token or address. See callback_forbidden in the log."}
  - interval: 1m
    input_series:
      - {series: 'piippu_group_commit_seconds_bucket{queue="reports",le="1.0"}', values: 0+10x19 190x20}
      - {series: 'piippu_group_commit_seconds_bucket{queue="reports",le="2.5"}', values: 0+10x40}
      - {series: 'piippu_group_commit_seconds_bucket{queue="reports",le="+Inf"}', values: 0+10x40}
    alert_rule_test:
      - {alertname: PiippuCommitsSlow, eval_time: 19m}
      - alertname: PiippuCommitsSlow
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, queue: reports}
            exp_annotations: {summary: "Committing reports takes over a second."}
  - interval: 1m
    input_series:
      - {series: 'piippu_gateway_pauses{gateway="steam",instance="a"}', values: 0x9 1x19}
      - {series: 'piippu_gateway_pauses{gateway="steam",instance="b"}', values: 0x9 1x19}
      - {series: 'piippu_queued_messages', values: 5x9 0x9 5x9}
    alert_rule_test:
      - {alertname: PiippuGatewayPaused, eval_time: 9m}
      - {alertname: PiippuGatewayPaused, eval_time: 19m}
      - alertname: PiippuGatewayPaused
        eval_time: 26m
        exp_alerts:
          - exp_labels: {severity: critical, gateway: steam}
            exp_annotations: {summary: "steam or one of its services is paused. piippu status says why."}
  - interval: 1m
    input_series:
      - {series: 'piippu_sending_held', values: 0x34 1x35}
    alert_rule_test:
      - {alertname: PiippuSendingHeld, eval_time: 34m}
      - alertname: PiippuSendingHeld
        eval_time: 66m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "All sending is paused, by hand or by a restore."}
  - interval: 1m
    input_series:
      - {series: 'piippu_due_messages', values: 9x70}
      - {series: 'piippu_sending_held', values: 1x19 0x50}
      - {series: 'piippu_sent_messages_total', values: 0x19 1+1x19 20x30}
    alert_rule_test:
      - {alertname: PiippuQueueStuck, eval_time: 19m}
      - {alertname: PiippuQueueStuck, eval_time: 39m}
      - alertname: PiippuQueueStuck
        eval_time: 65m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "Messages are due, and no node is sending any."}
  - interval: 1m
    input_series:
      - {series: 'piippu_sent_messages_total{gateway="steam",outcome="accepted"}', values: 0+5x130}
      - {series: 'piippu_delivery_reports_total{gateway="steam"}', values: 0+5x40 200x90}
    alert_rule_test:
      - {alertname: PiippuNoDeliveryReports, eval_time: 60m}
      - alertname: PiippuNoDeliveryReports
        eval_time: 120m
        exp_alerts:
          - exp_labels: {severity: critical, gateway: steam}
            exp_annotations: {summary: "steam accepts messages and reports on none. Check the public URL."}
  - interval: 1m
    input_series:
      - {series: 'piippu_in_doubt_messages', values: 3x19 0x19 3x35}
    alert_rule_test:
      - {alertname: PiippuMessagesInDoubt, eval_time: 35m}
      - alertname: PiippuMessagesInDoubt
        eval_time: 72m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "Messages are in doubt, and no report has settled them."}
  - interval: 1m
    input_series:
      - {series: 'piippu_open_flags{kind="low_credit"}', values: 0x4 1x4}
      - {series: 'piippu_open_flags{kind="pool_empty"}', values: 1x9}
    alert_rule_test:
      - {alertname: PiippuLowCredit, eval_time: 4m}
      - alertname: PiippuLowCredit
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "A gateway has fewer credits than its low_credits."}
  - interval: 1m
    input_series:
      - {series: 'piippu_open_flags{kind="low_credit"}', values: 1x40}
      - {series: 'piippu_open_flags{kind="pool_empty"}', values: 1x40}
    alert_rule_test:
      - {alertname: PiippuFlagged, eval_time: 29m}
      - alertname: PiippuFlagged
        eval_time: 31m
        exp_alerts:
          - exp_labels: {severity: warning, kind: pool_empty}
            exp_annotations: {summary: "Flags of the kind pool_empty wait in the console's overview."}
  - interval: 1m
    input_series:
      - {series: 'piippu_disk_low{instance="a"}', values: 0x4 1x20}
      - {series: 'piippu_disk_full{instance="a"}', values: 0x14 1x10}
    alert_rule_test:
      - {alertname: PiippuDiskLow, eval_time: 8m}
      - alertname: PiippuDiskLow
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "The database's disk is nearly full. piippu status says how much is free."}
      - {alertname: PiippuDiskFull, eval_time: 12m}
      - {alertname: PiippuDiskLow, eval_time: 16m}
      - alertname: PiippuDiskFull
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "The database's disk is full, and texts are refused. Make room on it."}
  - interval: 1m
    input_series:
      - {series: 'piippu_spooled_total{kind="reports",place="disk"}', values: 0+5x20}
      - {series: 'piippu_spooled_total{kind="reports",place="memory"}', values: 0x9 3x10}
    alert_rule_test:
      - {alertname: PiippuSpoolNotOnDisk, eval_time: 8m}
      - alertname: PiippuSpoolNotOnDisk
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: critical, place: memory}
            exp_annotations: {summary: "Delivery reports could not be written to a node's spool: memory."}
