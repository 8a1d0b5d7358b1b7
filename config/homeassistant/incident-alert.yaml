blueprint:
  name: headend incident alert
  description: >-
    Notifies of every lost link, dead chip and device alarm of one site, and of their ends.
    Faults that share a cause, such as a dead rack, are one message.
  domain: automation
  homeassistant:
    min_version: 2025.4.0
  input:
    incidents:
      name: Incidents
      description: The site's Incidents sensor. Its devices are found from there.
      selector:
        entity:
          filter:
            integration: mqtt
            domain: sensor
    notify:
      name: Notification
      description: >-
        What to do at a fault and at its end. It can use the variables `message` and `lost` (true or false).
        Keep it short, as the next one waits for it.
      default:
        - action: persistent_notification.create
          data:
            title: headend
            message: "{{ message }}"
      selector:
        action:
    wait_seconds:
      name: Wait
      description: How long a change waits for others. headend needs up to three times its `incidents.within`.
      default: 8
      selector:
        number:
          min: 1
          max: 1800
          unit_of_measurement: s

# This follows the sensors' present state and not events, so a late, repeated or missed event cannot mislead it.
# One run lasts for as long as anything is wrong, and remembers what it has told.
mode: queued
max: 2
max_exceeded: silent

trigger_variables:
  incidents: !input incidents

variables:
  wait_seconds: !input wait_seconds

triggers:
  # It counts the sensors, so that it is worked out again when one comes or goes.
  - trigger: template
    value_template: &is_anything_wrong >-
      {% set site = device_id(incidents) %}
      {% set sensors = states.binary_sensor | count, states(incidents) %}
      {% set found = namespace(wrong=false) %}
      {% for sensor in integration_entities('mqtt') | select('match', 'binary_sensor')
           if site and device_attr(sensor, 'via_device_id') == site %}
        {% if state_attr(sensor, 'alarms') or (is_state(sensor, 'off') and 'reason' in states[sensor].attributes) %}
          {% set found.wrong = true %}
        {% endif %}
      {% endfor %}
      {{ found.wrong }}
  - trigger: homeassistant
    event: start
  - trigger: event
    event_type: automation_reloaded

# A fault's key is "<device id>/link" or "<device id>/<alarm>".
actions:
  - variables:
      told: {}  # each fault's name, by its key
      starts: {}  # the faults that wait to be told
      ends: {}  # when each told fault was first seen to be over
  - repeat:
      sequence:
        # A Link sensor is the one with a `reason`, and a Problem sensor the one with `alarms`.
        # A sensor that is unavailable says nothing, so its fault neither begins nor ends.
        - variables:
            seen: >-
              {% set site = device_id(incidents) %}
              {% set found = namespace(wrong={}, good=[], ids=[], watched=[incidents]) %}
              {% for device in integration_entities('mqtt') | map('device_id') | select | unique
                   if site and device_attr(device, 'via_device_id') == site %}
                {# The identifiers are headend_<site>_<digest> and headend_<site>_<id>_<digest>. #}
                {% set start = (device_attr(site, 'identifiers') | first | last | length) - 10 %}
                {% set id = (device_attr(device, 'identifiers') | first | last)[start:-11] %}
                {% set name = device_attr(device, 'name_by_user') or device_attr(device, 'name') %}
                {% set sensors = device_entities(device) | select('match', 'binary_sensor|switch') | list %}
                {% set is_muted = sensors | map('state_attr', 'maintenance') | select | list
                     or sensors | select('is_state_attr', 'in_service', false) | list %}
                {% set found.ids, found.watched = found.ids + [id], found.watched + sensors %}
                {% for sensor in expand(sensors) if sensor.state in ['on', 'off'] %}
                  {% set is_link = 'reason' in sensor.attributes %}
                  {% set faults = ['link'] if is_link and sensor.state == 'off' else sensor.attributes.alarms | default([]) or [] %}
                  {% for fault in faults if not is_muted and (is_link or sensor.state == 'on') %}
                    {% set text = ' is down' if is_link else ' has the alarm ' ~ fault %}
                    {% set found.wrong = dict(found.wrong, **{id ~ '/' ~ fault: dict(name=name, text=name ~ text)}) %}
                  {% endfor %}
                  {% for key in told if (is_link or 'alarms' in sensor.attributes) and key.startswith(id ~ '/')
                       and is_link == key.endswith('/link') and key.split('/')[1] not in faults %}
                    {% set found.good = found.good + [key] %}
                  {% endfor %}
                {% endfor %}
              {% endfor %}
              {% set removed = told | reject('match', '(' ~ found.ids | join('|') ~ ')/') | list if has_value(incidents) else [] %}
              {{ dict(wrong=found.wrong, over=found.good + removed, removed=removed, watched=found.watched,
                      time=now().timestamp(), sensors=states.binary_sensor | count,
                      updates=expand(found.watched) | map(attribute='last_updated') | map('as_timestamp') | list) }}
        # A fault waits even if it ends meanwhile, and keeps the incident that it was last seen in.
        - variables:
            starts: >-
              {% set next = namespace(starts={}) %}
              {% for key, fault in dict(seen.wrong, **starts).items() if key not in told %}
                {% set id, kind = key.split('/') %}
                {% set next.starts = dict(next.starts, **{key: dict(dict(since=seen.time, subject=key), **fault)}) %}
                {% for each in state_attr(incidents, 'open') or []
                     if id in each.devices and kind in ['link', 'unreachable', 'wrong_chip', 'bus_stalled'] and key in seen.wrong %}
                  {% set next.starts = dict(next.starts, **{key: dict(next.starts[key], subject=each.subject, incident=each.message)}) %}
                {% endfor %}
              {% endfor %}
              {{ next.starts }}
            ends: >-
              {{ dict(dict.fromkeys(seen.over, seen.time), **dict(ends.items() | selectattr(0, 'in', seen.over))) }}
        - variables:
            due: >-
              {% set subjects = starts.values() | selectattr('since', 'le', seen.time - wait_seconds) | map(attribute='subject') | list %}
              {{ dict(starts.items() | selectattr('1.subject', 'in', subjects)) }}
            ended: "{{ ends | list if ends and ends.values() | min <= seen.time - wait_seconds else [] }}"
        - variables:
            messages: >-
              {% set found = namespace(messages=[]) %}
              {% for subject, faults in due.values() | groupby('subject') %}
                {% set names = faults | map(attribute='name') | unique | join(', ') %}
                {% set incident = faults[0].incident | default('') %}
                {% set text = incident ~ ': ' ~ names if faults | count > 1 else faults[0].text %}
                {% set found.messages = found.messages + [dict(text=text, lost=true)] %}
              {% endfor %}
              {% set still_wrong = told.items() | rejectattr(0, 'in', ended) | map(attribute=1) | list
                   + starts.values() | map(attribute='name') | list %}
              {% for heading, keys in [('Recovered', ended | reject('in', seen.removed) | list),
                                       ('No longer watched', ended | select('in', seen.removed) | list)] if keys %}
                {% set names = told.items() | selectattr(0, 'in', keys) | map(attribute=1) | unique | sort %}
                {% set partly = names | select('in', still_wrong) | join(', ') %}
                {% set text = heading ~ ': ' ~ names | join(', ') ~ ('. Another fault remains on: ' ~ partly if partly else '') %}
                {% set found.messages = found.messages + [dict(text=text, lost=false)] %}
              {% endfor %}
              {{ found.messages }}
        - variables:
            told: "{{ dict(told.items() | rejectattr(0, 'in', ended), **dict(zip(due, due.values() | map(attribute='name')))) }}"
            starts: "{{ dict(starts.items() | rejectattr(0, 'in', due)) }}"
            ends: "{{ {} if ended else ends }}"
        - repeat:
            for_each: "{{ messages }}"
            sequence:
              - variables:
                  message: "{{ repeat.item.text }}"
                  lost: "{{ repeat.item.lost }}"
              - continue_on_error: true
                sequence: !input notify
        - variables:
            is_wrong: *is_anything_wrong
        - if: "{{ not (is_wrong or told or starts) }}"
          then:
            - stop: Nothing is wrong
        - if: "{{ not messages }}"
          then:
            - wait_template: >-
                {{ states.binary_sensor | count != seen.sensors
                   or expand(seen.watched) | map(attribute='last_updated') | map('as_timestamp') | list != seen.updates }}
              timeout: >-
                {% set waiting = starts.values() | map(attribute='since') | list + ends.values() | list %}
                {{ [(waiting | min) + wait_seconds - now().timestamp(), 0.05] | max if waiting else 3600 }}
      while: "{{ true }}"
