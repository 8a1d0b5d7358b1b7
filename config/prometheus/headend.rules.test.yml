# promtool test rules config/prometheus/headend.rules.test.yml
rule_files: [headend.rules.yml]
evaluation_interval: 1m

tests:
  - name: a daemon that is gone
    interval: 1m
    input_series:
      - series: up{job="headend", instance="box"}
        values: 1 0 0 0
      - series: up{job="other", instance="box"}
        values: 0 0 0 0
    alert_rule_test:
      - {eval_time: 1m, alertname: HeadendDown, exp_alerts: []}
      - eval_time: 3m
        alertname: HeadendDown
        exp_alerts:
          - exp_labels: {job: headend, instance: box, severity: critical}
            exp_annotations: {summary: "headend at box cannot be scraped, so its links are unknown"}

  - name: a cut cable
    interval: 1m
    input_series:
      - series: headend_device_info{site="depot", device="gate", name="North gate"}
        values: 1x10
      - series: headend_link_up{site="depot", device="gate"}
        values: 1 0 0 1
      - series: headend_device_available{site="depot", device="gate"}
        values: 1x3
    alert_rule_test:
      - {eval_time: 0m, alertname: HeadendLinkDown, exp_alerts: []}
      - eval_time: 1m
        alertname: HeadendLinkDown
        exp_alerts:
          - exp_labels: {site: depot, device: gate, name: North gate, severity: critical}
            exp_annotations: {summary: "North gate at depot has lost its link"}
      - {eval_time: 2m, alertname: HeadendChipNotAnswering, exp_alerts: []}
      - {eval_time: 3m, alertname: HeadendLinkDown, exp_alerts: []}

  - name: maintenance holds faults back until it ends
    interval: 1m
    input_series:
      - series: headend_device_info{site="depot", device="gate", name="North gate", bus="rack1"}
        values: 1x10
      - series: headend_device_maintenance{site="depot", device="gate"}
        values: 1 1 1 0 0
      - series: headend_link_up{site="depot", device="gate"}
        values: 0x10
      - series: headend_device_available{site="depot", device="gate"}
        values: 0x10
      - series: headend_device_alarm{site="depot", device="gate", reason="flapping", severity="minor"}
        values: 1x10
      - series: headend_bus_stalled{site="depot", bus="rack1"}
        values: 1x10
    promql_expr_test:
      - {expr: ALERTS, eval_time: 2m, exp_samples: []}
      - expr: count(ALERTS{alertstate="firing"})
        eval_time: 4m
        exp_samples: [{labels: "{}", value: 4}]

  - name: a camera that is out of service alerts nobody until its hours begin
    interval: 1m
    input_series:
      - series: headend_device_info{site="depot", device="gate", name="North gate", bus="rack1"}
        values: 1x30
      - series: headend_device_maintenance{site="depot", device="gate"}
        values: 0x30
      - series: headend_device_in_service{site="depot", device="gate"}
        values: 0x20 1x10
      - series: headend_link_up{site="depot", device="gate"}
        values: 0x30
      - series: headend_device_available{site="depot", device="gate"}
        values: 0x30
      - series: headend_device_alarm{site="depot", device="gate", reason="degrading", severity="warning"}
        values: 1x30
      - series: headend_device_alarm{site="depot", device="gate", reason="ethernet_down", severity="major"}
        values: 1x30
      - series: headend_link_glitches_total{site="depot", device="gate"}
        values: 0+5x20 100x10
      - series: headend_bus_stalled{site="depot", bus="rack1"}
        values: 1x30
    promql_expr_test:
      - {expr: ALERTS, eval_time: 20m, exp_samples: []}
      - expr: count(ALERTS{alertstate="firing"})
        eval_time: 23m
        exp_samples: [{labels: "{}", value: 5}]

  - name: a dead chip is one alert, and no cut cable
    interval: 1m
    input_series:
      - series: headend_device_info{site="depot", device="gate", name="North gate"}
        values: 1x20
      - series: headend_link_up{site="depot", device="gate"}
        values: 1 stale
      - series: headend_device_available{site="depot", device="gate"}
        values: 1 0x20
      - series: headend_device_alarm{site="depot", device="gate", reason="unreachable", severity="major"}
        values: _ 1x20
      - series: headend_bus_errors_total{site="depot", device="gate", bus="rack"}
        values: 0+120x20
    alert_rule_test:
      - eval_time: 3m
        alertname: HeadendChipNotAnswering
        exp_alerts:
          - exp_labels: {site: depot, device: gate, name: North gate, severity: critical}
            exp_annotations: {summary: "The chip of North gate at depot cannot be read, so its link is unknown"}
      - {eval_time: 3m, alertname: HeadendLinkDown, exp_alerts: []}
      - {eval_time: 3m, alertname: HeadendDeviceFault, exp_alerts: []}
      - {eval_time: 3m, alertname: HeadendDeviceDegraded, exp_alerts: []}
      - {eval_time: 15m, alertname: HeadendBusErrors, exp_alerts: []}

  - name: alarms by severity
    interval: 1m
    input_series:
      - series: headend_device_alarm{site="depot", device="gate", reason="ethernet_down", severity="major"}
        values: 1x3
      - series: headend_device_alarm{site="depot", device="gate", reason="rs_errors", severity="warning"}
        values: 1x3
      - series: headend_site_alarm{site="depot", reason="journal_unwritable"}
        values: 1x3
    alert_rule_test:
      - eval_time: 2m
        alertname: HeadendDeviceFault
        exp_alerts:
          - exp_labels: {site: depot, device: gate, reason: ethernet_down, severity: critical}
            exp_annotations: {summary: "gate at depot has the alarm ethernet_down"}
      - eval_time: 2m
        alertname: HeadendDeviceDegraded
        exp_alerts:
          - exp_labels: {site: depot, device: gate, reason: rs_errors, severity: warning}
            exp_annotations: {summary: "gate at depot has the alarm rs_errors"}
      - eval_time: 2m
        alertname: HeadendSiteAlarm
        exp_alerts:
          - exp_labels: {site: depot, reason: journal_unwritable, severity: warning}
            exp_annotations: {summary: "depot has the alarm journal_unwritable"}

  - name: glitches, where a restart resets a count
    interval: 1m
    input_series:
      - series: headend_link_glitches_total{site="depot", device="gate"}
        values: 0+1x30
      - series: headend_link_glitches_total{site="depot", device="yard"}
        values: 500x10 0x20
    alert_rule_test:
      - {eval_time: 5m, alertname: HeadendLinkGlitching, exp_alerts: []}
      - eval_time: 30m
        alertname: HeadendLinkGlitching
        exp_alerts:
          - exp_labels: {site: depot, device: gate, severity: warning}
            exp_annotations: {summary: "gate at depot keeps dropping briefly: check its connectors"}

  - name: a bus in trouble
    interval: 1m
    input_series:
      - series: headend_bus_stalled{site="depot", bus="rack"}
        values: 0 1 1 1
      - series: headend_bus_errors_total{site="depot", device="gate", bus="rack"}
        values: 0+2x20
      - series: headend_device_available{site="depot", device="gate"}
        values: 1x20
      - series: headend_bus_polls_total{site="depot", bus="rack"}
        values: 0+1000x20
      - series: headend_bus_poll_lateness_seconds_total{site="depot", bus="rack"}
        values: 0+80x20
      - series: headend_bus_polls_total{site="depot", bus="punctual"}
        values: 0+1000x20
      - series: headend_bus_poll_lateness_seconds_total{site="depot", bus="punctual"}
        values: 0+1x20
    alert_rule_test:
      - eval_time: 3m
        alertname: HeadendBusStalled
        exp_alerts:
          - exp_labels: {site: depot, bus: rack, severity: critical}
            exp_annotations: {summary: "A transfer hangs on bus rack at depot"}
      - eval_time: 15m
        alertname: HeadendBusErrors
        exp_alerts:
          - exp_labels: {site: depot, device: gate, bus: rack, severity: warning}
            exp_annotations: {summary: "Reads of gate at depot keep failing: check bus rack"}
      - eval_time: 15m
        alertname: HeadendPollsLate
        exp_alerts:
          - exp_labels: {site: depot, bus: rack, severity: warning}
            exp_annotations: {summary: "Polls on bus rack at depot are late by more than 50 ms on average"}

  - name: a broker outage
    interval: 1m
    input_series:
      - series: headend_mqtt_connected{site="depot"}
        values: 1 0x15
      - series: headend_outbox_depth{site="depot", outbox="mqtt"}
        values: 0 3x15
    alert_rule_test:
      - {eval_time: 2m, alertname: HeadendBrokerDisconnected, exp_alerts: []}
      - eval_time: 4m
        alertname: HeadendBrokerDisconnected
        exp_alerts:
          - exp_labels: {site: depot, severity: critical}
            exp_annotations: {summary: "depot has no connection to its MQTT broker"}
      - {eval_time: 9m, alertname: HeadendOutboxStuck, exp_alerts: []}
      - eval_time: 12m
        alertname: HeadendOutboxStuck
        exp_alerts:
          - exp_labels: {site: depot, outbox: mqtt, severity: warning}
            exp_annotations: {summary: "Events of depot are waiting for mqtt"}
