# bmsd's own alarms have their delay and hysteresis already, so the rules that pass them on add none.
# None of these rules needs the series of single cells. bmsd is no safety device, and neither are they.
groups:
  - name: bmsd-battery
    rules:
      - alert: BatteryThermalEvent
        expr: bmsd_pack_alarms{kind="thermal_event"} > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.pack }} on {{ $labels.instance }} may be on fire or about to be; get everyone away"
      # Such as a collapsed or overcharged cell. It stops when the alarm is acknowledged in bmsd.
      - alert: BatteryCriticalAlarm
        expr: bmsd_pack_unacknowledged_alarms{severity="critical"} > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.pack }} on {{ $labels.instance }} has a critical alarm that nobody has acknowledged"
      # The counter catches an alarm that began and ended between two scrapes.
      - alert: BatteryLimitExceeded
        expr: >-
          bmsd_pack_alarms{kind=~"(over|under)_.*"} > 0
          or increase(bmsd_pack_alarms_raised_total{kind=~"(over|under)_.*"}[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.pack }} on {{ $labels.instance }}: {{ $labels.kind }}"
      - alert: BatteryWeakCell
        expr: bmsd_pack_cell_alarm{kind=~"high_resistance|low_capacity|low_cell|self_discharge"}
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pack }} on {{ $labels.instance }}: cell {{ $labels.cell }} has {{ $labels.kind }}"
      - alert: BatteryImbalanced
        expr: bmsd_pack_alarms{kind="imbalance"} > 0
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.pack }} on {{ $labels.instance }}: the cells are out of balance"
      - alert: BatterySensorFault
        expr: bmsd_pack_alarms{kind=~"voltage_sensor|current_sensor|current_sign|temperature_sensor|cells_silent"} > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pack }} on {{ $labels.instance }}: {{ $labels.kind }}"
      - alert: BatteryLow
        expr: bmsd_pack_soc_ratio < 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pack }} on {{ $labels.instance }} is at {{ $value | humanizePercentage }}"
      # Only when the whole band of the estimate is under 80 % of the rating.
      - alert: BatteryWorn
        expr: >-
          (bmsd_pack_capacity_coulombs + 2 * bmsd_pack_capacity_stddev_coulombs)
          / bmsd_pack_rated_capacity_coulombs < 0.8
        for: 1h
        labels: {severity: info}
        annotations:
          summary: >-
            {{ $labels.pack }} on {{ $labels.instance }} holds at most {{ $value | humanizePercentage }} of its rating

  - name: bmsd-gateway
    rules:
      # These two suit a battery that is always on. A vehicle sleeps: lengthen `for` to days.
      - alert: BmsdDown
        expr: up{job="bmsd"} == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer"
      - alert: BmsdPackSilent
        expr: bmsd_pack_status{status=~"waiting|stale"} == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pack }} on {{ $labels.instance }} is {{ $labels.status }}"
      - alert: BmsdPackFailed
        expr: bmsd_pack_up == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.pack }} on {{ $labels.instance }} is not being monitored; see /readyz"
      - alert: BmsdBusDown
        expr: bmsd_bus_up == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot open {{ $labels.bus }}"
      - alert: BmsdDroppingFrames
        expr: increase(bmsd_bus_dropped_frames_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps losing frames of {{ $labels.bus }}"
      - alert: BmsdNotSaving
        expr: bmsd_store_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot save what it learns; see /readyz"
      - alert: BmsdDatabaseDamaged
        expr: bmsd_store_damaged_files > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} found a damaged database; its disk may be failing"
      - alert: BmsdBrokerUnreachable
        expr: bmsd_mqtt_up == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot publish to its MQTT broker"
