// What holds for the whole office: the headline, its own alarms, and whether the page is live. It replaces the site's.

import { OfficeAlarmButtons } from "./buttons.js";
import { acknowledgement } from "./condition.js";
import { byId, html, icon, setChildren, setText } from "./dom.js";
import { live, mayCommand, now } from "./live.js";
import { summary } from "./standing.js";
import { formatTime } from "./words.js";

const CONNECTIONS = { connecting: ["unknown", "Connecting…"], live: ["up", "Live"], lost: ["down", "Not live"] };
const NO_BROKER = "The office has no connection to its broker, so it hears no site. Trying again…";
const NO_DATABASE = "The office cannot use its database. Alerts go on, and history waits until it is back.";

const buttons = new OfficeAlarmButtons();
byId("site-alarm-row").append(buttons.element);

export function lostText() {
  if (live.connection !== "lost") return live.site && !live.site.mqtt_connected ? NO_BROKER : "";
  const known = live.site ? ` What you see is from ${formatTime(now(), NaN)}, and may be wrong by now.` : "";
  const cause = live.refusal ? `The office refuses this page. ${live.refusal}` : "No contact with the office.";
  return `${cause}${known} Trying again…`;
}

function mark(element, tone, text) {
  element.dataset.tone = tone;
  setChildren(element, icon(tone), text);
}

function headline() {
  if (live.connection === "connecting") return { tone: "unknown", text: "Connecting…" };
  return lostText() ? { tone: "unknown", text: "State unknown" } : summary(live.sites);
}

export function drawBanner() {
  const [{ site: office, connection }, { tone, text }] = [live, headline()];
  document.body.dataset.connection = connection;
  document.title = `${text} · headend office`;
  mark(byId("headline"), tone, text);
  mark(byId("connection"), ...CONNECTIONS[connection]);
  byId("connection").hidden = connection === "live" && !office.mqtt_connected;
  setText(byId("lost"), lostText());
  byId("lost").hidden = !lostText();
  byId("broker").hidden = connection !== "live";
  if (!office) return;

  byId("read-only").hidden = mayCommand();
  mark(byId("broker"), ...(office.mqtt_connected ? ["up", "Broker"] : ["alarm", "No broker"]));
  const alarms = { ...(!office.database.reachable && { database_unreachable: NO_DATABASE }), ...office.alarms };
  const texts = Object.entries(alarms).map(([key, alarm]) =>
    [alarm, acknowledgement(office.acknowledged_alarms[key])].filter(Boolean).join(" · "),
  );
  setChildren(
    byId("site-alarms"),
    texts.map((each) => html("p", { "data-tone": "alarm" }, icon("alarm"), each)),
  );
  buttons.update();
}
