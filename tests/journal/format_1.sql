-- A journal as format 1 wrote it. Users have such files, so never edit this: add one for each new format.
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE bins (
    began REAL, device TEXT, last REAL NOT NULL,
    glitches INTEGER NOT NULL, rs_errors INTEGER NOT NULL, rs_segments INTEGER NOT NULL,
    PRIMARY KEY (began, device)) WITHOUT ROWID;
INSERT INTO "bins" VALUES(2.83547148000252491328e-01,'lobby',2.83547148000252491328e-01,0,7,65536);
CREATE TABLE events (
    seq INTEGER PRIMARY KEY AUTOINCREMENT, clock REAL NOT NULL, time TEXT NOT NULL,
    device TEXT, event_type TEXT NOT NULL, payload TEXT NOT NULL);
INSERT INTO "events" VALUES(1,0.0636056670000471,'2026-12-20T07:19:35.486Z','gate','lock','{"id": "2e90e415-bc14-4912-b1d9-ebb2c1012347", "seq": 1, "time": "2026-12-20T07:19:35.486Z", "site": "depot", "device": "gate", "event_type": "lock", "reason": null, "severity": "cleared", "message": "gate is locked"}');
INSERT INTO "events" VALUES(2,0.0675381560004098,'2026-12-20T07:19:35.490Z','lobby','lock','{"id": "fec6592d-6d5f-4200-b932-529baf6414b2", "seq": 2, "time": "2026-12-20T07:19:35.490Z", "site": "depot", "device": "lobby", "event_type": "lock", "reason": null, "severity": "cleared", "message": "lobby is locked"}');
INSERT INTO "events" VALUES(3,2.97152994000498438253e-01,'2026-12-20T07:19:35.719Z','gate','change','{"id": "b58f2397-6fbe-407f-95b9-eae692c776ea", "seq": 3, "time": "2026-12-20T07:19:35.719Z", "site": "depot", "device": "gate", "event_type": "change", "reason": "settings", "severity": "info", "message": "gate was changed by mqtt: mode from continuous to lock_until_reset", "by": "mqtt", "changes": {"mode": {"from": "continuous", "to": "lock_until_reset"}}}');
INSERT INTO "events" VALUES(4,5.11811104000116756651e-01,'2026-12-20T07:19:35.934Z','gate','loss','{"id": "f18ef743-1113-4f1a-b71a-3d589d4154c9", "seq": 4, "time": "2026-12-20T07:19:35.934Z", "site": "depot", "device": "gate", "event_type": "loss", "reason": "no_signal", "severity": "major", "message": "gate lost its video signal"}');
INSERT INTO "events" VALUES(5,6.31943635000425274483e-01,'2026-12-20T07:19:36.054Z','gate','lock','{"id": "c731a41e-37b7-47e1-a4a5-10d2259fce5e", "seq": 5, "time": "2026-12-20T07:19:36.054Z", "site": "depot", "device": "gate", "event_type": "lock", "reason": null, "severity": "cleared", "message": "gate is locked again after 0.2 s", "down_seconds": 0.22}');
INSERT INTO "events" VALUES(6,2.6533560970001417445e+00,'2026-12-20T07:19:38.075Z','gate','loss','{"id": "7c6a905f-ccde-496f-9065-9b5aa8b3b1c4", "seq": 6, "time": "2026-12-20T07:19:38.075Z", "site": "depot", "device": "gate", "event_type": "loss", "reason": "no_signal", "severity": "major", "message": "gate lost its video signal"}');
CREATE TABLE notes (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
INSERT INTO "notes" VALUES('cursor/mqtt','5');
INSERT INTO "notes" VALUES('homeassistant/entities','{"binary_sensor.daemon binary_sensor.problem sensor.up sensor.down sensor.unknown sensor.alarmed event.event": ["homeassistant/device/headend_depot_e4296c0169/config"], "binary_sensor.link sensor.link_state sensor.since sensor.glitches binary_sensor.problem event.event sensor.polarity binary_sensor.color binary_sensor.signal_present binary_sensor.dll_locked binary_sensor.overload binary_sensor.settled sensor.revision select.set_mode select.set_noise_filter select.set_manual_cable number.set_manual_length_ft number.set_manual_gain_db select.set_freeze select.set_eq_disable select.set_force_color select.set_force_invert button.do_reequalize button.do_upstream_window button.do_reset_settings sensor.result": ["homeassistant/device/headend_depot_gate_8fce21cc29/config"], "binary_sensor.link sensor.link_state sensor.since sensor.glitches binary_sensor.problem event.event binary_sensor.carrier binary_sensor.data_link binary_sensor.ethernet sensor.rx_rate_mbps sensor.rs_errors sensor.rs_segments sensor.rs_errors_per_segment sensor.phy_name binary_sensor.phy_link sensor.phy_speed_mbps sensor.phy_duplex sensor.config_source sensor.role sensor.io sensor.interface sensor.rmii_clock sensor.revision number.set_cvbs_gain select.set_link_control button.do_soft_reset button.do_count_errors button.do_reset_settings sensor.result": ["homeassistant/device/headend_depot_lobby_a4ff481299/config"]}');
INSERT INTO "notes" VALUES('link/gate','{"kind": "equalizer", "up": false, "since": {"time": "2026-12-20T07:19:37.873Z", "wall": 1797751177.8734248, "monotonic": 7963.920456698, "boot": "an earlier boot"}, "alarms": {}}');
INSERT INTO "notes" VALUES('link/lobby','{"kind": "modem", "up": true, "since": {"time": "2026-12-20T07:19:35.487Z", "wall": 1797751175.4879758, "monotonic": 7961.535007497, "boot": "an earlier boot"}, "alarms": {}}');
INSERT INTO "notes" VALUES('retained/homeassistant','["homeassistant/device/headend_depot_e4296c0169/config", "homeassistant/device/headend_depot_gate_8fce21cc29/config", "homeassistant/device/headend_depot_lobby_a4ff481299/config"]');
INSERT INTO "notes" VALUES('retained/site','["headend/depot/device/gate/availability", "headend/depot/device/gate/state", "headend/depot/device/lobby/availability", "headend/depot/device/lobby/state", "headend/depot/devices"]');
INSERT INTO "notes" VALUES('retained/summary','["headend/depot/summary"]');
INSERT INTO "notes" VALUES('settings/gate','{"commanded": {"mode": {"value": "lock_until_reset", "configured": null}}, "owed": {}}');
INSERT INTO "notes" VALUES('span/gate','["down", 2.4508844339998177, 0.2202287410000281, 0.0639513750002152, 0.2202287410000281, 2, 0.2202287410000281]');
INSERT INTO "notes" VALUES('span/lobby','["up", 0.06773013699967123, 0.0, 0.06773013699967123, 0.0, 0, null]');
CREATE TABLE runs (
    id TEXT PRIMARY KEY, first_clock REAL NOT NULL, last_clock REAL NOT NULL,
    last_wall REAL NOT NULL, last_monotonic REAL NOT NULL) WITHOUT ROWID;
INSERT INTO "runs" VALUES('9f76bb5aae5e49ef9d772d3f8efa4fca',0.0,2.68316705000052024843e+00,1797751178.10571,7964.152741478);
CREATE TABLE spans (
    device TEXT, ended REAL, outage REAL NOT NULL, state TEXT NOT NULL, began REAL,
    down_before REAL NOT NULL, unknown_before REAL NOT NULL, longest_before REAL NOT NULL,
    outages INTEGER NOT NULL, outage_from REAL,
    PRIMARY KEY (device, ended, began)) WITHOUT ROWID;
INSERT INTO "spans" VALUES('gate',0.0639513750002152,0.0,'unknown',0.0,0.0,0.0,0.0,0,NULL);
INSERT INTO "spans" VALUES('gate',5.31051535999722545966e-01,2.20228741000028094276e-01,'down',3.10822794999694451689e-01,0.0,0.0639513750002152,0.0,1,0.0);
INSERT INTO "spans" VALUES('lobby',6.77301369996712310239e-02,0.0,'unknown',0.0,0.0,0.0,0.0,0,NULL);
CREATE INDEX events_in_brief ON events (seq, time, device, event_type);
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('events',6);
COMMIT;
