// What holds for the whole site: the headline, its alarms, the broker, and whether the page is live.

import { SiteAlarmButtons } from "./actions.js";
import { drawTabIcon, sound } from "./attention.js";
import { acknowledgement, conditionOf, FAULTS, needsAcknowledging, summary } from "./condition.js";
import { byId, html, icon, setChildren, setText } from "./dom.js";
import { readErrors } from "./journal.js";
import { live, mayCommand, now } from "./live.js";
import { count, formatTime } from "./words.js";

const CONNECTIONS = { connecting: ["unknown", "Connecting…"], live: ["up", "Live"], lost: ["down", "Not live"] };
const NO_BROKER = "The daemon has no connection to its MQTT broker. Events wait until it is back.";

const siteAlarms = () => ({ ...live.site.alarms, ...(!live.site.mqtt_connected && { no_broker: NO_BROKER }) });
const acknowledged = (alarm) => acknowledgement(live.site.acknowledged_alarms?.[alarm]);

const alarmButtons = new SiteAlarmButtons();
byId("site-alarm-row").append(alarmButtons.element);

function headline(counts) {
  if (live.connection !== "live") {
    return { tone: "unknown", text: live.connection === "lost" ? "State unknown" : "Connecting…" };
  }
  const { tone, text } = summary({ ...counts, alarm: counts.alarm + Object.keys(siteAlarms()).length });
  const incidents = live.site.incidents.filter((incident) => !incident.maintenance).length;
  return { tone, text: incidents ? `${count(incidents, "incident")} · ${text}` : text };
}

/** Sets the tab's icon and the sound, and returns the number of faults. A lost daemon sounds: it can hide faults. */
function callAttention(counts) {
  if (live.connection !== "live") {
    drawTabIcon("?", live.connection === "lost");
    sound(live.connection === "lost" ? ["lost"] : []);
    return 0;
  }
  const alarms = Object.keys(siteAlarms());
  const faults = FAULTS.reduce((sum, tone) => sum + counts[tone], alarms.length);
  const unacknowledged = [...live.devices.values()]
    .filter(needsAcknowledging)
    .map((device) => [device.id, conditionOf(device).tone])
    .filter(([, tone]) => FAULTS.includes(tone));
  const newAlarms = alarms.filter((alarm) => !acknowledged(alarm));
  drawTabIcon(faults > 99 ? "99+" : String(faults || ""), unacknowledged.length + newAlarms.length > 0);
  sound(unacknowledged.map(String), newAlarms); // a lost broker cannot be acknowledged, so nothing could stop its repeats
  return faults;
}

function mark(element, tone, text) {
  element.dataset.tone = tone;
  setChildren(element, icon(tone), text);
}

const warning = (text) => html("p", { "data-tone": "alarm" }, icon("alarm"), text);

export function lostText() {
  const known = live.site ? ` What you see is from ${formatTime(now(), NaN)}, and may be wrong by now.` : "";
  const cause = live.refusal ? `The daemon refuses this page. ${live.refusal}` : "No contact with the daemon.";
  return live.connection === "lost" ? `${cause}${known} Trying again…` : "";
}

export function drawBanner(counts) {
  const { site, connection } = live;
  const [{ tone, text }, faults] = [headline(counts), callAttention(counts)];
  document.body.dataset.connection = connection;
  const name = [site?.site, site?.simulated && "simulated", "headend"].filter(Boolean).join(" · ");
  document.title = connection === "connecting" ? name : `${faults ? `(${faults}) ` : ""}${text} · ${name}`;
  mark(byId("headline"), tone, text);
  mark(byId("connection"), ...CONNECTIONS[connection]);
  byId("lost").hidden = connection !== "lost";
  setText(byId("lost"), lostText());
  byId("broker").hidden = connection !== "live";
  if (!site) return;

  setText(byId("site"), site.site);
  byId("simulated").hidden = !site.simulated;
  byId("read-only").hidden = mayCommand();
  mark(byId("broker"), ...(site.mqtt_connected ? ["up", "Broker"] : ["alarm", "No broker"]));
  setChildren(
    byId("site-alarms"),
    Object.entries(siteAlarms()).map(([alarm, text]) => warning([text, acknowledged(alarm)].filter(Boolean).join(" · "))),
  );
  alarmButtons.update(Object.keys(site.alarms));
  setChildren(byId("read-errors"), connection === "live" && readErrors().map(warning));
}
