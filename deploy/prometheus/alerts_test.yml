# promtool test rules alerts_test.yml
rule_files: [alerts.yml]

tests:
  - name: a limit alerts at once, and also when its alarm fell between two scrapes
    interval: 1m
    input_series:
      - {series: 'bmsd_pack_alarms{instance="van", pack="main", kind="over_voltage"}', values: 0 0 1 0x30}
      - {series: 'bmsd_pack_alarms{instance="van", pack="main", kind="under_voltage"}', values: 0x30}
      - {series: 'bmsd_pack_alarms_raised_total{instance="van", pack="main", kind="under_voltage"}', values: 0x10 1x20}
    alert_rule_test:
      - {alertname: BatteryLimitExceeded, eval_time: 1m}
      - alertname: BatteryLimitExceeded
        eval_time: 2m
        exp_alerts:
          - exp_labels: {instance: van, pack: main, kind: over_voltage, severity: critical}
            exp_annotations: {summary: "main on van: over_voltage"}
      - alertname: BatteryLimitExceeded
        eval_time: 12m
        exp_alerts:
          - exp_labels: {instance: van, pack: main, kind: under_voltage, severity: critical}
            exp_annotations: {summary: "main on van: under_voltage"}
      - {alertname: BatteryLimitExceeded, eval_time: 20m}

  - name: each kind of alarm goes to its own alert
    interval: 1m
    input_series:
      - {series: 'bmsd_pack_cell_alarm{instance="van", pack="main", cell="17", kind="low_capacity"}', values: _ 1}
      - {series: 'bmsd_pack_cell_alarm{instance="van", pack="main", cell="3", kind="voltage_sensor"}', values: _ 1}
      - {series: 'bmsd_pack_alarms{instance="van", pack="main", kind="voltage_sensor"}', values: 0 1}
      - {series: 'bmsd_pack_alarms{instance="van", pack="main", kind="imbalance"}', values: 0 1}
    alert_rule_test:
      - {alertname: BatterySensorFault, eval_time: 0m}
      - {alertname: BatteryImbalanced, eval_time: 0m}
      - {alertname: BatteryLimitExceeded, eval_time: 1m}
      - alertname: BatteryWeakCell
        eval_time: 1m
        exp_alerts:
          - exp_labels: {instance: van, pack: main, cell: "17", kind: low_capacity, severity: warning}
            exp_annotations: {summary: "main on van: cell 17 has low_capacity"}
      - alertname: BatterySensorFault
        eval_time: 1m
        exp_alerts:
          - exp_labels: {instance: van, pack: main, kind: voltage_sensor, severity: warning}
            exp_annotations: {summary: "main on van: voltage_sensor"}
      - alertname: BatteryImbalanced
        eval_time: 1m
        exp_alerts:
          - exp_labels: {instance: van, pack: main, kind: imbalance, severity: info}
            exp_annotations: {summary: "main on van: the cells are out of balance"}

  - name: a thermal event alerts for as long as it stands, and a critical alarm until it is acknowledged
    interval: 1m
    input_series:
      - {series: 'bmsd_pack_alarms{instance="van", pack="main", kind="thermal_event"}', values: 0 1 1}
      - {series: 'bmsd_pack_unacknowledged_alarms{instance="van", pack="main", severity="critical"}', values: 0 1 0}
      - {series: 'bmsd_pack_unacknowledged_alarms{instance="van", pack="main", severity="warning"}', values: 1 1 1}
    alert_rule_test:
      - {alertname: BatteryThermalEvent, eval_time: 0m}
      - alertname: BatteryThermalEvent
        eval_time: 2m
        exp_alerts:
          - exp_labels: {instance: van, pack: main, kind: thermal_event, severity: critical}
            exp_annotations: {summary: "main on van may be on fire or about to be; get everyone away"}
      - alertname: BatteryCriticalAlarm
        eval_time: 1m
        exp_alerts:
          - exp_labels: {instance: van, pack: main, severity: critical}
            exp_annotations: {summary: "main on van has a critical alarm that nobody has acknowledged"}
      - {alertname: BatteryCriticalAlarm, eval_time: 2m}

  - name: a pack is low only if it stays so
    interval: 1m
    input_series:
      - {series: 'bmsd_pack_soc_ratio{instance="van", pack="main"}', values: 0.05x5 0.5x5 0.08x20}
    alert_rule_test:
      - {alertname: BatteryLow, eval_time: 15m}
      - alertname: BatteryLow
        eval_time: 25m
        exp_alerts:
          - exp_labels: {instance: van, pack: main, severity: warning}
            exp_annotations: {summary: "main on van is at 8%"}

  - name: a pack is worn only when the estimate is sure
    interval: 1m
    input_series:
      - {series: 'bmsd_pack_capacity_coulombs{instance="van", pack="main"}', values: 70x200}
      - {series: 'bmsd_pack_capacity_stddev_coulombs{instance="van", pack="main"}', values: 10x99 1x100}
      - {series: 'bmsd_pack_rated_capacity_coulombs{instance="van", pack="main"}', values: 100x200}
    alert_rule_test:
      - {alertname: BatteryWorn, eval_time: 99m}
      - alertname: BatteryWorn
        eval_time: 170m
        exp_alerts:
          - exp_labels: {instance: van, pack: main, severity: info}
            exp_annotations: {summary: "main on van holds at most 72% of its rating"}

  - name: a restart does not alert, and an outage does
    interval: 1m
    input_series:
      - {series: 'up{instance="van", job="bmsd"}', values: 1 0 0 1x6 0x20}
      - {series: 'up{instance="other", job="node"}', values: 0x30}
    alert_rule_test:
      - {alertname: BmsdDown, eval_time: 15m}
      - alertname: BmsdDown
        eval_time: 25m
        exp_alerts:
          - exp_labels: {instance: van, job: bmsd, severity: warning}
            exp_annotations: {summary: "van does not answer"}

  - name: the gateway's troubles alert once they last
    interval: 1m
    input_series:
      - {series: 'bmsd_pack_status{instance="van", pack="main", status="stale"}', values: 0x40 1x40}
      - {series: 'bmsd_pack_status{instance="van", pack="main", status="ok"}', values: 1x40 0x40}
      - {series: 'bmsd_pack_up{instance="van", pack="main"}', values: 1x40 0x40}
      - {series: 'bmsd_bus_up{instance="van", bus="can0"}', values: 1x40 0x40}
      - {series: 'bmsd_bus_dropped_frames_total{instance="van", bus="can0"}', values: 0x30 5x9 5+5x40}
      - {series: 'bmsd_store_up{instance="van"}', values: 1x40 0x40}
      - {series: 'bmsd_store_damaged_files{instance="van"}', values: 0x50 1x30}
      - {series: 'bmsd_mqtt_up{instance="van"}', values: 1x40 0x40}
    alert_rule_test:
      - {alertname: BmsdPackSilent, eval_time: 42m}
      - {alertname: BmsdPackFailed, eval_time: 42m}
      - {alertname: BmsdBusDown, eval_time: 42m}
      - {alertname: BmsdDroppingFrames, eval_time: 42m}
      - {alertname: BmsdNotSaving, eval_time: 42m}
      - {alertname: BmsdDatabaseDamaged, eval_time: 42m}
      - {alertname: BmsdBrokerUnreachable, eval_time: 42m}
      - alertname: BmsdPackSilent
        eval_time: 75m
        exp_alerts:
          - exp_labels: {instance: van, pack: main, status: stale, severity: warning}
            exp_annotations: {summary: "main on van is stale"}
      - alertname: BmsdPackFailed
        eval_time: 75m
        exp_alerts:
          - exp_labels: {instance: van, pack: main, severity: critical}
            exp_annotations: {summary: "main on van is not being monitored; see /readyz"}
      - alertname: BmsdBusDown
        eval_time: 75m
        exp_alerts:
          - exp_labels: {instance: van, bus: can0, severity: warning}
            exp_annotations: {summary: "van cannot open can0"}
      - alertname: BmsdDroppingFrames
        eval_time: 75m
        exp_alerts:
          - exp_labels: {instance: van, bus: can0, severity: warning}
            exp_annotations: {summary: "van keeps losing frames of can0"}
      - alertname: BmsdNotSaving
        eval_time: 75m
        exp_alerts:
          - exp_labels: {instance: van, severity: warning}
            exp_annotations: {summary: "van cannot save what it learns; see /readyz"}
      - alertname: BmsdDatabaseDamaged
        eval_time: 75m
        exp_alerts:
          - exp_labels: {instance: van, severity: warning}
            exp_annotations: {summary: "van found a damaged database; its disk may be failing"}
      - alertname: BmsdBrokerUnreachable
        eval_time: 75m
        exp_alerts:
          - exp_labels: {instance: van, severity: warning}
            exp_annotations: {summary: "van cannot publish to its MQTT broker"}
