blueprint:
  name: headend link alert
  description: >-
    Notifies once when a link is lost, and once when it is back.
    A chip or a daemon that stops answering is neither.
    A link that is under maintenance or out of service waits until that ends.
    It also says when a Link sensor has gone from Home Assistant.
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
    missing_after:
      name: Missing after
      description: How long a Link sensor may be gone, as it is while Home Assistant starts.
      default:
        minutes: 2
      selector:
        duration:

# This follows the links' present state and not their events, so a late, repeated or missed event cannot mislead it.
# One run lasts for as long as any link is down or missing, and remembers which links it has reported.
mode: queued
max: 2
max_exceeded: silent

variables:
  links: !input links
  any_state: ["on", "off", unknown, unavailable]

triggers:
  - trigger: state
    entity_id: !input links
  - trigger: homeassistant
    event: start
  - trigger: event
    event_type: automation_reloaded

# A sensor is present if it has a state, other than the "restored" one that stands in for an entity that nothing provides.
actions:
  - variables:
      reported: []
      expected: "{{ links }}"
  - repeat:
      while: >-
        {% set present = links | select('is_state', any_state) | reject('is_state_attr', 'restored', true) | list %}
        {{ present != links or (reported + links | select('is_state', 'off') | reject('is_state_attr', 'maintenance', true) | reject('is_state_attr', 'in_service', false) | list) | count > 0 }}
      sequence:
        - wait_template: >-
            {% set present = links | select('is_state', any_state) | reject('is_state_attr', 'restored', true) | list %}
            {{ present != expected or links | select('is_state', 'off') | reject('is_state_attr', 'maintenance', true) | reject('is_state_attr', 'in_service', false) | reject('in', reported) | list | count > 0
               or reported | select('is_state', 'on') | list | count > 0 }}
        - alias: Give a missing sensor time to return, without delaying a loss or its end
          wait_template: >-
            {% set present = links | select('is_state', any_state) | reject('is_state_attr', 'restored', true) | list %}
            {{ expected | reject('in', present) | list | count == 0
               or links | select('is_state', 'off') | reject('is_state_attr', 'maintenance', true) | reject('is_state_attr', 'in_service', false) | reject('in', reported) | list | count > 0
               or reported | select('is_state', 'on') | list | count > 0 }}
          timeout: !input missing_after
        - variables:
            present: "{{ links | select('is_state', any_state) | reject('is_state_attr', 'restored', true) | list }}"
            missing: "{{ [] if wait.completed else expected | reject('in', present) | list }}"
            gone: "{{ links | reject('in', reported) | select('is_state', 'off') | reject('is_state_attr', 'maintenance', true) | reject('is_state_attr', 'in_service', false) | list }}"
            back: "{{ reported | select('is_state', 'on') | list }}"
        - variables:
            reported: "{{ reported | reject('in', back) | list + gone }}"
            expected: "{{ links | select('in', expected + present) | reject('in', missing) | list }}"
        - repeat:
            for_each: "{{ gone + back + missing }}"
            sequence:
              - variables:
                  link: "{{ repeat.item }}"
                  lost: "{{ repeat.item not in back }}"
                  message: >-
                    {% if link in missing %}{{ link }} is missing, so its link is not watched
                    {% else %}{{ state_attr(link, 'friendly_name') }} is {{ 'down' if lost else 'back' }}{% endif %}
              - continue_on_error: true
                sequence: !input notify
