// What holds for the whole site: the headline, its alarms, the broker, and whether the page is live.

import { byId, html, icon, setChildren, setText } from "./dom.js";
import { live, now } from "./live.js";
import { count, moment } from "./words.js";

const CONNECTIONS = { connecting: ["unknown", "Connecting…"], live: ["up", "Live"], lost: ["down", "Not live"] };

function headline(counts) {
  if (live.connection !== "live") return ["unknown", live.connection === "lost" ? "State unknown" : "Connecting…"];
  const alarms = counts.alarm + Object.keys(live.site.alarms).length;
  const troubles = [
    ["down", counts.down, `${count(counts.down, "link")} down`],
    ["chip", counts.chip, count(counts.chip, "chip fault")],
    ["alarm", alarms, count(alarms, "alarm")],
    ["unknown", counts.unknown, `${counts.unknown} unknown`],
    ["risk", counts.risk, `${counts.risk} at risk`],
  ].filter(([, number]) => number);
  if (troubles.length) return [troubles[0][0], troubles.map(([, , text]) => text.replaceAll(" ", "\u00a0")).join(", ")];
  if (!counts.up) return ["idle", "No link to watch"];
  return ["up", counts.up === 1 ? "The link is up" : `All ${counts.up} links are up`];
}

function mark(element, tone, text) {
  element.dataset.tone = tone;
  setChildren(element, icon(tone), text);
}

export function lostText() {
  const known = live.site ? ` What you see is from ${moment(now(), NaN)}, and may be wrong by now.` : "";
  return live.connection === "lost" ? `No contact with the daemon.${known} Trying again…` : "";
}

export function drawBanner(counts) {
  const { site, connection } = live;
  const [tone, text] = headline(counts);
  document.body.dataset.connection = connection;
  const name = [site?.site, site?.simulated && "simulated", "headend"].filter(Boolean).join(" · ");
  document.title = connection === "connecting" ? name : `${text} · ${name}`;
  mark(byId("headline"), tone, text);
  mark(byId("connection"), ...CONNECTIONS[connection]);
  byId("lost").hidden = connection !== "lost";
  setText(byId("lost"), lostText());
  byId("broker").hidden = connection !== "live";
  if (!site) return;

  setText(byId("site"), site.site);
  byId("simulated").hidden = !site.simulated;
  byId("read-only").hidden = !site.read_only;
  mark(byId("broker"), ...(site.mqtt_connected ? ["up", "Broker"] : ["alarm", "No broker"]));
  const alarms = Object.values(site.alarms);
  if (!site.mqtt_connected)
    alarms.push("The daemon has no connection to its MQTT broker. Events wait until it is back.");
  setChildren(
    byId("site-alarms"),
    alarms.map((alarm) => html("p", { "data-tone": "alarm" }, icon("alarm"), alarm)),
  );
}
