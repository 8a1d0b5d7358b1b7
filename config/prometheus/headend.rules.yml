# Alert rules for headend. They expect its scrape job to be named "headend".
# docs/integrations/monitoring.md describes them.
# No alert fires for a device under maintenance or out of service, and what is still wrong when that ends fires then.
groups:
  - name: headend
    rules:
      - alert: HeadendDown
        expr: up{job="headend"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "headend at {{ $labels.instance }} cannot be scraped, so its links are unknown"

      # The daemon has already waited for loss_after. A link is never 0 while its chip does not answer.
      - alert: HeadendLinkDown
        expr: >
          (headend_link_up == 0
          unless on (job, instance, site, device) (headend_device_maintenance == 1 or headend_device_in_service == 0))
          * on (job, instance, site, device) group_left (name) headend_device_info
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.name }} at {{ $labels.site }} has lost its link"

      - alert: HeadendChipNotAnswering
        expr: >
          (headend_device_available == 0
          unless on (job, instance, site, device) (headend_device_maintenance == 1 or headend_device_in_service == 0))
          * on (job, instance, site, device) group_left (name) headend_device_info
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The chip of {{ $labels.name }} at {{ $labels.site }} cannot be read, so its link is unknown"

      - alert: HeadendDeviceFault
        expr: >
          headend_device_alarm{severity="major", reason!~"unreachable|wrong_chip|bus_stalled"}
          unless on (job, instance, site, device) (headend_device_maintenance == 1 or headend_device_in_service == 0)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.device }} at {{ $labels.site }} has the alarm {{ $labels.reason }}"

      - alert: HeadendDeviceDegraded
        expr: >
          headend_device_alarm{severity!="major"}
          unless on (job, instance, site, device) (headend_device_maintenance == 1 or headend_device_in_service == 0)
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.device }} at {{ $labels.site }} has the alarm {{ $labels.reason }}"

      - alert: HeadendLinkGlitching
        expr: >
          increase(headend_link_glitches_total[1h]) > 10
          unless on (job, instance, site, device) max_over_time(headend_device_maintenance[1h]) == 1
          unless on (job, instance, site, device) min_over_time(headend_device_in_service[1h]) == 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.device }} at {{ $labels.site }} keeps dropping briefly: check its connectors"

      - alert: HeadendBusStalled
        expr: >
          headend_bus_stalled == 1 unless on (job, instance, site, bus) min by (job, instance, site, bus) (
            (1 - headend_device_in_service == 1 or headend_device_maintenance)
            * on (job, instance, site, device) group_left (bus) headend_device_info) == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "A transfer hangs on bus {{ $labels.bus }} at {{ $labels.site }}"

      # Only for a chip that has answered throughout: a dead one has its own alert.
      - alert: HeadendBusErrors
        expr: >
          increase(headend_bus_errors_total[15m]) > 10
          and on (job, instance, site, device) min_over_time(headend_device_available[15m]) == 1
          unless on (job, instance, site, device) max_over_time(headend_device_maintenance[15m]) == 1
          unless on (job, instance, site, device) min_over_time(headend_device_in_service[15m]) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Reads of {{ $labels.device }} at {{ $labels.site }} keep failing: check bus {{ $labels.bus }}"

      - alert: HeadendPollsLate
        expr: rate(headend_bus_poll_lateness_seconds_total[5m]) / rate(headend_bus_polls_total[5m]) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Polls on bus {{ $labels.bus }} at {{ $labels.site }} are late by more than 50 ms on average"

      - alert: HeadendBrokerDisconnected
        expr: headend_mqtt_connected == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }} has no connection to its MQTT broker"

      - alert: HeadendOutboxStuck
        expr: headend_outbox_depth > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Events of {{ $labels.site }} are waiting for {{ $labels.outbox }}"

      - alert: HeadendSiteAlarm
        expr: headend_site_alarm
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} has the alarm {{ $labels.reason }}"
