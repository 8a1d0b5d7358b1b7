# A template for Zabbix 6.0 or later, with Zabbix agent 2. docs/integrations/monitoring.md says how to use it.
zabbix_export:
  version: '6.0'
  groups:
    - uuid: e9985fb4fbb349cca16a7857ddc256e6
      name: Templates/Video surveillance
  templates:
    - uuid: 5935b2a91c4c4575aed3102601dcd05e
      template: headend
      name: headend by MQTT
      description: One site of headend, read from its broker by Zabbix agent 2.
      groups:
        - name: Templates/Video surveillance
      macros:
        - {macro: '{$HEADEND.BROKER}', value: 'tcp://127.0.0.1:1883', description: The broker as the agent reaches it.}
        - {macro: '{$HEADEND.PREFIX}', value: headend, description: The config's mqtt.prefix.}
        - {macro: '{$HEADEND.SITE}', value: depot, description: The config's site.}
        - {macro: '{$HEADEND.USER}', description: A login that may read the site's topics.}
        - {macro: '{$HEADEND.PASSWORD}', type: SECRET_TEXT}
        - {macro: '{$HEADEND.MAX_AGE}', value: 3m, description: How long a summary may take. One is sent each minute.}
      items:
        - uuid: df4b464f673d4ce795890aa0cbb7b3ba
          name: Status message
          type: ZABBIX_ACTIVE
          key: 'mqtt.get["{$HEADEND.BROKER}","{$HEADEND.PREFIX}/{$HEADEND.SITE}/status","{$HEADEND.USER}","{$HEADEND.PASSWORD}"]'
          history: '0'
          trends: '0'
          value_type: TEXT
        - uuid: b96b7109630f45619716b4cdfff620ce
          name: Daemon
          type: DEPENDENT
          key: headend.status
          delay: '0'
          trends: '0'
          value_type: CHAR
          master_item:
            key: 'mqtt.get["{$HEADEND.BROKER}","{$HEADEND.PREFIX}/{$HEADEND.SITE}/status","{$HEADEND.USER}","{$HEADEND.PASSWORD}"]'
          preprocessing:
            - type: DISCARD_UNCHANGED
              parameters: ['']
          triggers:
            - uuid: 1a6ac4d9bc0b4c18ab23d162a2d72fb5
              name: The daemon is offline
              expression: 'last(/headend/headend.status)<>"online"'
              priority: HIGH
              description: No link is watched, and the other values are stale.
        - uuid: 269d193c2ad548a7a60fb5f2d18e9845
          name: Summary message
          type: ZABBIX_ACTIVE
          key: 'mqtt.get["{$HEADEND.BROKER}","{$HEADEND.PREFIX}/{$HEADEND.SITE}/summary","{$HEADEND.USER}","{$HEADEND.PASSWORD}"]'
          history: '0'
          trends: '0'
          value_type: TEXT
        - uuid: d930f2f9c01b4d9f8849b18fd4c6cfca
          name: Time of the last summary
          type: DEPENDENT
          key: headend.heartbeat
          delay: '0'
          trends: '0'
          value_type: CHAR
          master_item:
            key: 'mqtt.get["{$HEADEND.BROKER}","{$HEADEND.PREFIX}/{$HEADEND.SITE}/summary","{$HEADEND.USER}","{$HEADEND.PASSWORD}"]'
          preprocessing:
            - type: JSONPATH
              parameters: [$.time]
              error_handler: DISCARD_VALUE
            # A broker repeats the retained summary at each connect, even that of a dead daemon.
            - type: DISCARD_UNCHANGED
              parameters: ['']
          triggers:
            - uuid: 13a23acb9b1a4b4e81f24fc9ebe5c562
              name: No news from the site
              expression: 'nodata(/headend/headend.heartbeat,{$HEADEND.MAX_AGE})=1'
              priority: HIGH
              description: The box, the broker, the agent or the network is down, or a macro is wrong. The other values are stale.
              dependencies:
                - name: The daemon is offline
                  expression: 'last(/headend/headend.status)<>"online"'
        - uuid: 25120b31a589453dab0c5cd2f0e31b78
          name: Links up
          type: DEPENDENT
          key: headend.up
          delay: '0'
          master_item:
            key: 'mqtt.get["{$HEADEND.BROKER}","{$HEADEND.PREFIX}/{$HEADEND.SITE}/summary","{$HEADEND.USER}","{$HEADEND.PASSWORD}"]'
          preprocessing:
            - type: JSONPATH
              parameters: [$.up]
              error_handler: DISCARD_VALUE
        - uuid: 5fba794241b84f7c8b718c73c904f159
          name: Links down
          type: DEPENDENT
          key: headend.down
          delay: '0'
          master_item:
            key: 'mqtt.get["{$HEADEND.BROKER}","{$HEADEND.PREFIX}/{$HEADEND.SITE}/summary","{$HEADEND.USER}","{$HEADEND.PASSWORD}"]'
          preprocessing:
            - type: JSONPATH
              parameters: [$.down]
              error_handler: DISCARD_VALUE
        - uuid: 3b6d4196261e4c359510c5cd767acfb5
          name: Links unknown
          type: DEPENDENT
          key: headend.unknown
          delay: '0'
          master_item:
            key: 'mqtt.get["{$HEADEND.BROKER}","{$HEADEND.PREFIX}/{$HEADEND.SITE}/summary","{$HEADEND.USER}","{$HEADEND.PASSWORD}"]'
          preprocessing:
            - type: JSONPATH
              parameters: [$.unknown]
              error_handler: DISCARD_VALUE
        - uuid: 384f1777e63c4de5ba56b99ec90a9ec4
          name: Devices with alarms
          type: DEPENDENT
          key: headend.alarmed
          delay: '0'
          master_item:
            key: 'mqtt.get["{$HEADEND.BROKER}","{$HEADEND.PREFIX}/{$HEADEND.SITE}/summary","{$HEADEND.USER}","{$HEADEND.PASSWORD}"]'
          preprocessing:
            - type: JSONPATH
              parameters: [$.alarmed]
              error_handler: DISCARD_VALUE
        - uuid: 48dbed410cfa42b69207930bd67f4024
          name: Alarms of the site
          type: DEPENDENT
          key: headend.alarms
          delay: '0'
          trends: '0'
          value_type: TEXT
          master_item:
            key: 'mqtt.get["{$HEADEND.BROKER}","{$HEADEND.PREFIX}/{$HEADEND.SITE}/summary","{$HEADEND.USER}","{$HEADEND.PASSWORD}"]'
          preprocessing:
            - type: JSONPATH
              parameters: [$.alarms]
              error_handler: DISCARD_VALUE
            - type: DISCARD_UNCHANGED
              parameters: ['']
          triggers:
            - uuid: ea2da98b3af445ce97b700ecee5d90e0
              name: The site has an alarm
              expression: 'last(/headend/headend.alarms)<>"[]"'
              priority: WARNING
              description: An alarm of the whole site, such as a full disk or an output that is down.
              opdata: '{ITEM.LASTVALUE1}'
      discovery_rules:
        - uuid: 70606cc7e08b43d08876d901c4534360
          name: Devices
          type: ZABBIX_ACTIVE
          key: 'mqtt.get["{$HEADEND.BROKER}","{$HEADEND.PREFIX}/{$HEADEND.SITE}/devices","{$HEADEND.USER}","{$HEADEND.PASSWORD}"]'
          lifetime: 7d
          lld_macro_paths:
            - {lld_macro: '{#ID}', path: $.id}
            - {lld_macro: '{#NAME}', path: $.name}
          item_prototypes:
            - uuid: 122a0d063c4a492680dea2108642fd94
              name: '{#NAME}: state message'
              type: ZABBIX_ACTIVE
              key: 'mqtt.get["{$HEADEND.BROKER}","{$HEADEND.PREFIX}/{$HEADEND.SITE}/device/{#ID}/state","{$HEADEND.USER}","{$HEADEND.PASSWORD}"]'
              history: '0'
              trends: '0'
              value_type: TEXT
            # A removed device's state is cleared. That reads as no link and no alarms, so its problems end.
            # So do those of a device that goes out of service.
            # Maintenance is part of both values: a trigger could see a fault before it saw a separate item.
            - uuid: d71bdd2776744268afb52d8467aeef28
              name: '{#NAME}: link'
              type: DEPENDENT
              key: 'headend.device.link[{#ID}]'
              delay: '0'
              master_item:
                key: 'mqtt.get["{$HEADEND.BROKER}","{$HEADEND.PREFIX}/{$HEADEND.SITE}/device/{#ID}/state","{$HEADEND.USER}","{$HEADEND.PASSWORD}"]'
              preprocessing:
                - type: JAVASCRIPT
                  parameters:
                    - |
                      var state = JSON.parse(value || '{}');
                      if (state.up === undefined) return 3;
                      if (state.in_service === false) return 5;
                      if (state.up === null) return 2;
                      return state.up === 0 && state.maintenance ? 4 : state.up;
              valuemap:
                name: Link
              tags:
                - {tag: device, value: '{#ID}'}
            - uuid: 39e576e6414c4eeca999536fca780a42
              name: '{#NAME}: alarms'
              type: DEPENDENT
              key: 'headend.device.alarms[{#ID}]'
              delay: '0'
              trends: '0'
              value_type: TEXT
              master_item:
                key: 'mqtt.get["{$HEADEND.BROKER}","{$HEADEND.PREFIX}/{$HEADEND.SITE}/device/{#ID}/state","{$HEADEND.USER}","{$HEADEND.PASSWORD}"]'
              preprocessing:
                - type: JAVASCRIPT
                  parameters:
                    - |
                      var state = JSON.parse(value || '{}');
                      if (state.in_service === false) return '(out-of-service)';
                      return (state.maintenance ? '(maintenance) ' : '') + (state.alarms || []).join(', ');
              tags:
                - {tag: device, value: '{#ID}'}
            - uuid: b8b66d215bd34572bfe236f74fc4367c
              name: '{#NAME}: glitches'
              type: DEPENDENT
              key: 'headend.device.glitches[{#ID}]'
              delay: '0'
              master_item:
                key: 'mqtt.get["{$HEADEND.BROKER}","{$HEADEND.PREFIX}/{$HEADEND.SITE}/device/{#ID}/state","{$HEADEND.USER}","{$HEADEND.PASSWORD}"]'
              preprocessing:
                - type: JSONPATH
                  parameters: [$.glitches]
                  error_handler: DISCARD_VALUE
              tags:
                - {tag: device, value: '{#ID}'}
          # Maintenance keeps a problem from beginning. One that began before it ends only when the fault does.
          trigger_prototypes:
            - uuid: 064f3ae6211e49d8b3f04641d459e659
              name: '{#NAME}: link is down'
              expression: 'last(/headend/headend.device.link[{#ID}])=0'
              recovery_mode: RECOVERY_EXPRESSION
              recovery_expression: 'last(/headend/headend.device.link[{#ID}])=1 or last(/headend/headend.device.link[{#ID}])=3 or last(/headend/headend.device.link[{#ID}])=5'
              priority: HIGH
              description: Check the camera, its power and the cable. A chip that stops answering does not end this.
            - uuid: 29e7f36071bc4c89944df10fed95efbb
              name: '{#NAME}: chip does not answer'
              expression: 'find(/headend/headend.device.alarms[{#ID}],,"regexp","unreachable|bus_stalled")=1 and find(/headend/headend.device.alarms[{#ID}],,"like","(maintenance)")=0'
              recovery_mode: RECOVERY_EXPRESSION
              recovery_expression: 'find(/headend/headend.device.alarms[{#ID}],,"regexp","unreachable|bus_stalled")=0'
              priority: HIGH
              description: The link is unknown. Check the power and the wiring of the board, not the camera.
              opdata: '{ITEM.LASTVALUE1}'
            - uuid: 3740d09018594aea9a5000863acedbdc
              name: '{#NAME}: major alarm'
              expression: 'find(/headend/headend.device.alarms[{#ID}],,"regexp","wrong_chip|ethernet_down|ethernet_speed")=1 and find(/headend/headend.device.alarms[{#ID}],,"like","(maintenance)")=0'
              recovery_mode: RECOVERY_EXPRESSION
              recovery_expression: 'find(/headend/headend.device.alarms[{#ID}],,"regexp","wrong_chip|ethernet_down|ethernet_speed")=0'
              priority: HIGH
              description: The wrong chip answers, or a modem's Ethernet side has failed.
              opdata: '{ITEM.LASTVALUE1}'
            - uuid: 89a4f13256524193b1994f9e97834129
              name: '{#NAME}: lesser alarm'
              expression: 'find(/headend/headend.device.alarms[{#ID}],,"regexp","(^| )(?!unreachable|bus_stalled|wrong_chip|ethernet_down|ethernet_speed)[a-z]")=1 and find(/headend/headend.device.alarms[{#ID}],,"like","(maintenance)")=0'
              recovery_mode: RECOVERY_EXPRESSION
              recovery_expression: 'find(/headend/headend.device.alarms[{#ID}],,"regexp","(^| )(?!unreachable|bus_stalled|wrong_chip|ethernet_down|ethernet_speed)[a-z]")=0'
              priority: WARNING
              description: Any other alarm, such as flapping or rs_errors.
              opdata: '{ITEM.LASTVALUE1}'
      valuemaps:
        - uuid: 34d58a76bc76425f9877a9af90bd76e4
          name: Link
          mappings:
            - {value: '0', newvalue: down}
            - {value: '1', newvalue: up}
            - {value: '2', newvalue: unknown}
            - {value: '3', newvalue: none}
            - {value: '4', newvalue: down under maintenance}
            - {value: '5', newvalue: out of service}
