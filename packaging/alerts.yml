# Prometheus alert rules for a scrape job named `callbook`.
groups:
  - name: callbook
    rules:
      - alert: CallbookDown
        expr: up{job="callbook"} == 0
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "Callbook on {{ $labels.instance }} does not answer, so senders are buffering." }
      - alert: CallbookCannotStore
        expr: callbook_storing == 0
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "Nothing is being acknowledged. `callbook status` says why." }
      - alert: CallbookJournalDamaged
        expr: callbook_journal_damage_total > 0
        labels: { severity: critical }
        annotations: { summary: "Acknowledged records may be lost. See damaged/ in the data folder." }
      - alert: CallbookOutputStalled
        expr: callbook_output_stalled == 1
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "The {{ $labels.output }} output is stalled, and the journal is growing." }
      - alert: CallbookBacklogLarge
        expr: callbook_output_lag_bytes > 5e9
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "The {{ $labels.output }} output is half-way to the default max_backlog_bytes." }
      - alert: CallbookNeedsALook
        expr: callbook_warnings > 0
        labels: { severity: warning }
        annotations: { summary: "Records were set aside, or retention is not working. `callbook status` says what to do." }
      - alert: CallbookLimitNear
        # The queue is meant to fill while senders are faster than the disk.
        expr: callbook_limit_used{limit!="queue_bytes"} / callbook_limit_max >= 0.8
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "The limit on {{ $labels.limit }} is nearly reached." }
      - alert: CallbookRejecting
        expr: increase(callbook_messages_rejected_total[15m]) > 0
        labels: { severity: warning }
        annotations: { summary: "Messages are being refused. See rejected/ in the data folder." }
      - alert: CallbookKafkaMissedRecords
        expr: increase(callbook_kafka_missed_total[1h]) > 0 or increase(callbook_kafka_too_large_total[1h]) > 0
        labels: { severity: warning }
        annotations: { summary: "Some records will never reach Kafka. They are in the files, or else in rejected/." }
      - alert: CallbookCollectorStalled
        expr: callbook_kafka_collector_stalled == 1
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "The Kafka collector has a fault. `callbook status` says which." }
      - alert: CallbookCollectorBehind
        expr: callbook_kafka_collector_lag_messages > 1e6
        for: 15m
        labels: { severity: warning }
        annotations: { summary: "The Kafka collector is far behind, and the broker may delete what it has not read." }
      - alert: CallbookKafkaDeletedMessages
        # A deletion is mostly found at a start, before the first scrape, so `increase` would miss it.
        expr: callbook_kafka_deleted_total > 0
        labels: { severity: critical }
        annotations: { summary: "The broker deleted messages before they were collected. The daemon's log has their offsets." }
      - alert: CallbookWatchStalled
        expr: callbook_watch_stalled == 1 or callbook_watch_oldest_waiting_seconds > 900
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "Watched files are not being read, or are read late. `callbook status` says why." }
      - alert: CallbookWatchedFileFaulty
        expr: callbook_watch_faulty_files > 0
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "A watched file needs a person. `callbook status` names it." }
      - alert: CallbookWatchedFileVanished
        expr: increase(callbook_watch_vanished_files_total[1h]) > 0
        labels: { severity: critical }
        annotations: { summary: "A watched file went before it was read. The daemon's log names it." }
      - alert: CallbookForwardingWaits
        expr: callbook_forward_needs_adoption == 1
        labels: { severity: critical }
        annotations: { summary: "Forwarding has met a clone, a restore or a loop, and waits for a person. `callbook status` says what to do." }
      - alert: CallbookForwardingRefused
        expr: increase(callbook_forward_refused_total[1h]) > 0
        labels: { severity: warning }
        annotations: { summary: "Some records could not be forwarded. See rejected/ in the data folder." }
      - alert: CallbookPostgresLostRecords
        expr: callbook_postgres_gaps > 0
        labels: { severity: critical }
        annotations: { summary: "The database was restored or replaced, and may lack records. `callbook status` says what to do." }
      - alert: CallbookPostgresRefused
        expr: increase(callbook_postgres_refused_total[1h]) > 0 or increase(callbook_postgres_refused_calls_total[1h]) > 0
        labels: { severity: warning }
        annotations: { summary: "PostgreSQL would not take some records or calls. `callbook status` says where to look." }
      - alert: CallbookSlowAcks
        expr: histogram_quantile(0.99, rate(callbook_ack_duration_seconds_bucket[5m])) > 0.5
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "The journal's disk is slow, and senders are waiting on it." }
