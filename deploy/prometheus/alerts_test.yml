# promtool test rules alerts_test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: A gateway that stays away, and not another job
    interval: 1m
    input_series:
      - {series: 'up{job="bms", instance="barn"}', values: 1 0x10}
      - {series: 'up{job="node", instance="barn"}', values: 0x11}
    alert_rule_test:
      - {alertname: BmsGatewayDown, eval_time: 4m, exp_alerts: []}
      - alertname: BmsGatewayDown
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: critical, instance: barn, job: bms}
            exp_annotations: {summary: "barn does not answer, so no other alert about it can fire"}

  - name: A source that stays silent, and not one that blinks
    interval: 1m
    input_series:
      - {series: 'bms_source_up{instance="barn", pack="house"}', values: 1 0x5}
      - {series: 'bms_source_up{instance="barn", pack="boat"}', values: 1 0 1 0 0 1}
    alert_rule_test:
      - {alertname: BmsSourceStale, eval_time: 2m, exp_alerts: []}
      - alertname: BmsSourceStale
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical, instance: barn, pack: house}
            exp_annotations: {summary: "house on barn sends no samples"}

  - name: A broker that stays away
    interval: 1m
    input_series:
      - {series: 'bms_mqtt_connected{instance="barn"}', values: 1 0x5}
      - {series: 'bms_mqtt_connected{instance="shed"}', values: 1x6}
    alert_rule_test:
      - {alertname: BmsBrokerDown, eval_time: 2m, exp_alerts: []}
      - alertname: BmsBrokerDown
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical, instance: barn}
            exp_annotations: {summary: "barn cannot reach its broker, and publishes nothing"}

  - name: Two misses in a hundred, and not one in two hundred
    interval: 1m
    input_series:
      - {series: 'bms_samples_total{instance="barn", pack="house"}', values: 0+200x20}
      - {series: 'bms_deadline_misses_total{instance="barn", pack="house"}', values: 0+4x20}
      - {series: 'bms_samples_total{instance="barn", pack="boat"}', values: 0+200x20}
      - {series: 'bms_deadline_misses_total{instance="barn", pack="boat"}', values: 0+1x20}
    alert_rule_test:
      - {alertname: BmsDeadlinesMissed, eval_time: 8m, exp_alerts: []}
      - alertname: BmsDeadlinesMissed
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, instance: barn, pack: house}
            exp_annotations: {summary: "Over 1 % of the samples of house on barn miss their budget"}

  - name: Saves that keep failing, and not one that failed
    interval: 1m
    input_series:
      - {series: 'bms_storage_errors_total{instance="barn", pack="house", kind="state"}', values: 0+1x30}
      - {series: 'bms_storage_errors_total{instance="barn", pack="boat", kind="state"}', values: 0 0 1x28}
    alert_rule_test:
      - {alertname: BmsStorageFailing, eval_time: 15m, exp_alerts: []}
      - alertname: BmsStorageFailing
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning, instance: barn, pack: house, kind: state}
            exp_annotations: {summary: "barn cannot write the state of house"}

  - name: A sign that stays contradicted
    interval: 1m
    input_series:
      - {series: 'bms_current_sign_contradicted{instance="barn", pack="house"}', values: 1x15}
      - {series: 'bms_current_sign_contradicted{instance="barn", pack="boat"}', values: 0x15}
    alert_rule_test:
      - {alertname: BmsCurrentSignContradicted, eval_time: 5m, exp_alerts: []}
      - alertname: BmsCurrentSignContradicted
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, instance: barn, pack: house}
            exp_annotations: {summary: "The current of house on barn seems to have the wrong sign"}

  - name: Charge under 15 %
    interval: 1m
    input_series:
      - {series: 'bms_soc_ratio{instance="barn", pack="house"}', values: 0.2 0.14x5}
      - {series: 'bms_soc_ratio{instance="barn", pack="boat"}', values: 0.16x6}
    alert_rule_test:
      - {alertname: BmsLowCharge, eval_time: 2m, exp_alerts: []}
      - alertname: BmsLowCharge
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: warning, instance: barn, pack: house}
            exp_annotations: {summary: "house on barn is at 14%"}

  - name: Under half an hour left, and not once it charges
    interval: 1m
    input_series:
      - {series: 'bms_eod_jitp5_seconds{instance="barn", pack="house"}', values: 2000 1900 1500x3}
      - {series: 'bms_eod_jitp5_seconds{instance="barn", pack="boat"}', values: 2000 1900 900 stale}
    alert_rule_test:
      - {alertname: BmsShortTimeLeft, eval_time: 1m, exp_alerts: []}
      - alertname: BmsShortTimeLeft
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical, instance: barn, pack: house}
            exp_annotations: {summary: "house on barn may end in 25m 0s"}

  - name: Intervals that lie apart, and not wide ones that overlap
    interval: 1m
    input_series:
      - {series: 'bms_cell_soc_low_ratio{instance="barn", pack="house", cell="1"}', values: 0.6x40}
      - {series: 'bms_cell_soc_high_ratio{instance="barn", pack="house", cell="1"}', values: 0.62x40}
      - {series: 'bms_cell_soc_low_ratio{instance="barn", pack="house", cell="2"}', values: 0.48x40}
      - {series: 'bms_cell_soc_high_ratio{instance="barn", pack="house", cell="2"}', values: 0.5x40}
      - {series: 'bms_cell_soc_low_ratio{instance="barn", pack="boat", cell="1"}', values: 0.5x40}
      - {series: 'bms_cell_soc_high_ratio{instance="barn", pack="boat", cell="1"}', values: 0.9x40}
      - {series: 'bms_cell_soc_low_ratio{instance="barn", pack="boat", cell="2"}', values: 0.3x40}
      - {series: 'bms_cell_soc_high_ratio{instance="barn", pack="boat", cell="2"}', values: 0.6x40}
    alert_rule_test:
      - {alertname: BmsCellImbalance, eval_time: 20m, exp_alerts: []}
      - alertname: BmsCellImbalance
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, instance: barn, pack: house}
            exp_annotations: {summary: "Cells of house on barn differ by 10% or more"}

  - name: Health that stays low, and not a dip
    interval: 1m
    input_series:
      - {series: 'bms_soh_ratio{instance="barn", pack="house"}', values: 0.75x300}
      - {series: 'bms_soh_ratio{instance="barn", pack="boat"}', values: 0.9x200 0.75x99}
    alert_rule_test:
      - {alertname: BmsHealthFading, eval_time: 30m, exp_alerts: []}
      - alertname: BmsHealthFading
        eval_time: 5h
        exp_alerts:
          - exp_labels: {severity: warning, instance: barn, pack: house}
            exp_annotations: {summary: "house on barn holds 75% of its rating"}

  - name: Findings by their severity
    interval: 1m
    input_series:
      - {series: 'bms_finding{instance="barn", pack="house", severity="alarm", kind="cell_voltage", cell="3"}', values: 1x2}
      - {series: 'bms_finding{instance="barn", pack="house", severity="warning", kind="imbalance"}', values: 1x2}
      - {series: 'bms_finding{instance="barn", pack="house", severity="info", kind="current_offset"}', values: 1x2}
    alert_rule_test:
      - alertname: BmsAlarm
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: critical, instance: barn, pack: house, kind: cell_voltage, cell: "3"}
            exp_annotations: {summary: "house on barn: cell_voltage, cell 3; see its page"}
      - alertname: BmsFinding
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: warning, instance: barn, pack: house, kind: imbalance}
            exp_annotations: {summary: "house on barn: imbalance; see its page"}
      - alertname: BmsNote
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: info, instance: barn, pack: house, kind: current_offset}
            exp_annotations: {summary: "house on barn: current_offset; see its page"}
