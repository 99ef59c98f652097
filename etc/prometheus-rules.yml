# Sample alert rules for mtnd. They expect a scrape job named mtnd; see docs/upkeep.md.
groups:
  - name: mtnd-traffic
    rules:
      - alert: MtndDown
        expr: up{job="mtnd"} == 0
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.instance }} does not answer. Requests must go by telephone."
      - alert: MtndCannotStore
        expr: mtnd_journal_up == 0
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.instance }} cannot store, so it acknowledges and sends nothing."
      - alert: MtndNoActiveNode
        expr: max by (job) (mtnd_cluster_active) == 0
        for: 30s
        labels: {severity: page}
        annotations:
          summary: "No node of the cluster is active. Requests must go by telephone."
      - alert: MtndCadDown
        expr: mtnd_cad_up == 0 unless on (instance) mtnd_cluster_active == 0
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.instance }} has no CAD, so it acknowledges nothing."
      - alert: MtndRequestNeedsAPerson
        expr: mtnd_alerts{kind=~"no-acknowledgment|no-assignment|undeliverable|unattended|hand-off"} > 0
        labels: {severity: page}
        annotations:
          summary: "A {{ $labels.kind }} alert stands at {{ $labels.instance }}. Look at the board."
      - alert: MtndCircuitDown
        expr: mtnd_circuit_up{role!="eavesdrop"} == 0 unless on (instance) mtnd_cluster_active == 0
        for: 2m
        labels: {severity: page}
        annotations:
          summary: "The {{ $labels.role }} circuit with {{ $labels.peer }} is down."
      - alert: MtndSlowAcknowledgments
        expr: >-
          histogram_quantile(0.95,
            sum by (instance, role, le) (rate(mtnd_acknowledgment_seconds_bucket[15m]))) > 10
        for: 5m
        labels: {severity: ticket}
        annotations:
          summary: "Acknowledgments on {{ $labels.role }} circuits take over MTN's ten seconds."
      - alert: MtndUnusablePackets
        expr: sum by (instance, peer) (increase(mtnd_messages_total{type=~"99|unusable"}[1h])) > 5
        labels: {severity: ticket}
        annotations:
          summary: "Packets to or from {{ $labels.peer }} cannot be used."

  - name: mtnd-host
    rules:
      - alert: MtndDiskNearlyFull
        expr: mtnd_disk_free_bytes < 1e9
        for: 5m
        labels: {severity: ticket}
        annotations:
          summary: "Under 1 GB is left for the {{ $labels.folder }} folder."
      - alert: MtndStorageAlert
        expr: mtnd_alerts{kind="storage"} > 0 or mtnd_day_logs_up == 0
        for: 5m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.instance }} has a storage alert. `mtnd status` gives the cause."
      - alert: MtndClockSkew
        expr: mtnd_alerts{kind="clock-skew"} > 0
        labels: {severity: ticket}
        annotations:
          summary: "The clock at {{ $labels.instance }} disagrees with the time server."
      - alert: MtndClockUnchecked
        expr: max by (instance) (mtnd_time_server_up) == 0
        for: 6h
        labels: {severity: ticket}
        annotations:
          summary: "No time server answers {{ $labels.instance }}."

  - name: mtnd-eisec
    rules:
      - alert: MtndEisecDown
        expr: max by (instance) (mtnd_eisec_link_up) == 0
        for: 2m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.instance }} has no EISEC link, so callers cannot be located."
      - alert: MtndEisecSlow
        expr: >-
          histogram_quantile(0.95,
            sum by (instance, le) (rate(mtnd_eisec_query_seconds_bucket[15m]))) > 2
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: "EISEC takes over two seconds to answer {{ $labels.instance }}."
      - alert: MtndEisecPasswordOld
        expr: mtnd_eisec_password_age_seconds > 80 * 86400
        labels: {severity: ticket}
        annotations:
          summary: "The EISEC password at {{ $labels.instance }} has not changed for 80 days."
