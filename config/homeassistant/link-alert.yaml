blueprint:
  name: headend link alert
  description: >-
    Notifies once when a link is lost, and once when it is back.
    A chip or a daemon that stops answering is neither.
  domain: automation
  homeassistant:
    min_version: 2025.4.0
  input:
    links:
      name: Links
      description: The Link sensor of each device to watch.
      selector:
        entity:
          multiple: true
          filter:
            integration: mqtt
            domain: binary_sensor
            device_class: connectivity
    notify:
      name: Notification
      description: >-
        What to do at a loss and at its end. It can use the variables
        `message`, `link` (the entity id) and `lost` (true or false). Keep it short, as the next one waits for it.
      default:
        - action: persistent_notification.create
          data:
            notification_id: "headend_{{ link }}"
            title: headend
            message: "{{ message }}"
      selector:
        action:

# This follows the links' present state and not their events, so a late, repeated or missed event cannot mislead it.
# One run lasts for as long as any link is down, and remembers which links it has reported.
mode: queued
max: 2
max_exceeded: silent

variables:
  links: !input links

triggers:
  - trigger: state
    entity_id: !input links
    to: "off"
  - trigger: homeassistant
    event: start
  - trigger: event
    event_type: automation_reloaded

actions:
  - variables:
      reported: []
  - repeat:
      while: "{{ (reported + links | select('is_state', 'off') | list) | count > 0 }}"
      sequence:
        - wait_template: >-
            {{ (links | reject('in', reported) | select('is_state', 'off') | list
                + reported | select('is_state', 'on') | list) | count > 0 }}
        - variables:
            gone: "{{ links | reject('in', reported) | select('is_state', 'off') | list }}"
            back: "{{ reported | select('is_state', 'on') | list }}"
        - variables:
            reported: "{{ reported | reject('in', back) | list + gone }}"
        - repeat:
            for_each: "{{ gone + back }}"
            sequence:
              - variables:
                  link: "{{ repeat.item }}"
                  lost: "{{ repeat.item in gone }}"
                  message: "{{ state_attr(link, 'friendly_name') }} is {{ 'down' if lost else 'back' }}"
              - continue_on_error: true
                sequence: !input notify
