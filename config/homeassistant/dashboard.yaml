# A dashboard for the site "depot", with an equalizer named "North gate" and a modem named "Lobby".
# Paste it into a new dashboard's raw configuration editor, and put in your own entity ids.
views:
  - title: CCTV links
    cards:
      - type: glance
        title: Depot
        entities:
          - binary_sensor.depot_daemon
          - sensor.depot_links_down
          - sensor.depot_devices_with_alarms
          - binary_sensor.depot_problem
      - type: history-graph
        title: The last day
        hours_to_show: 24
        entities:
          - binary_sensor.north_gate_link
          - binary_sensor.lobby_link
      - type: entities
        title: North gate
        entities:
          - binary_sensor.north_gate_link
          - binary_sensor.north_gate_problem
          - sensor.north_gate_link_since
      - type: entities
        title: Lobby
        entities:
          - binary_sensor.lobby_link
          - binary_sensor.lobby_problem
          - sensor.lobby_link_since
