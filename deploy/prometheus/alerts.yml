groups:
  - name: bms-service
    rules:
      - alert: BmsGatewayDown
        expr: up{job="bms"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer, so no other alert about it can fire"

      - alert: BmsSourceStale
        expr: bms_source_up == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.pack }} on {{ $labels.instance }} sends no samples"

      - alert: BmsBrokerDown
        expr: bms_mqtt_connected == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot reach its broker, and publishes nothing"

      - alert: BmsDeadlinesMissed
        expr: rate(bms_deadline_misses_total[5m]) > 0.01 * rate(bms_samples_total[5m])
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Over 1 % of the samples of {{ $labels.pack }} on {{ $labels.instance }} miss their budget"

      - alert: BmsStorageFailing
        # The window outlasts the default save interval many times over.
        expr: increase(bms_storage_errors_total[15m]) > 0
        for: 20m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot write the {{ $labels.kind }} of {{ $labels.pack }}"

      - alert: BmsCurrentSignContradicted
        expr: bms_current_sign_contradicted == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The current of {{ $labels.pack }} on {{ $labels.instance }} seems to have the wrong sign"

  - name: bms-battery
    rules:
      - alert: BmsAlarm
        expr: bms_finding{severity="alarm"} == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.pack }} on {{ $labels.instance }}: {{ $labels.kind }}{{ with $labels.cell }}, cell {{ . }}{{ end }}; see its page"

      - alert: BmsFinding
        expr: bms_finding{severity="warning"} == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pack }} on {{ $labels.instance }}: {{ $labels.kind }}{{ with $labels.cell }}, cell {{ . }}{{ end }}; see its page"

      - alert: BmsNote
        expr: bms_finding{severity="info"} == 1
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.pack }} on {{ $labels.instance }}: {{ $labels.kind }}; see its page"

      - alert: BmsLowCharge
        expr: bms_soc_ratio < 0.15
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pack }} on {{ $labels.instance }} is at {{ $value | humanizePercentage }}"

      - alert: BmsShortTimeLeft
        expr: bms_eod_jitp5_seconds < 1800
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.pack }} on {{ $labels.instance }} may end in {{ $value | humanizeDuration }}"

      - alert: BmsCellImbalance
        # The gap between the intervals, so that mere doubt on a flat curve raises no alarm.
        expr: max without (cell) (bms_cell_soc_low_ratio) - min without (cell) (bms_cell_soc_high_ratio) > 0.05
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Cells of {{ $labels.pack }} on {{ $labels.instance }} differ by {{ $value | humanizePercentage }} or more"

      - alert: BmsHealthFading
        # The average rides out restarts, which would reset a long `for`.
        expr: avg_over_time(bms_soh_ratio[1d]) < 0.8
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pack }} on {{ $labels.instance }} holds {{ $value | humanizePercentage }} of its rating"
