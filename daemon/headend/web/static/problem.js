// One incident or site alarm, as a message links to it. Opening it changes nothing.

import { ActionButtons, SiteAlarmButtons, unacknowledgedAlarms } from "./actions.js";
import { acknowledgement, conditionOf, countTones, summary } from "./condition.js";
import { byId, html, icon, setChildren } from "./dom.js";
import { leaveLink, linked } from "./links.js";
import { live, now } from "./live.js";
import { select } from "./search.js";
import { sheet } from "./sheet.js";
import { duration, formatTime } from "./words.js";

const dialog = byId("problem");
const [verdict, buttons] = [html("div", { class: "verdict" }), html("div")];
const [listTitle, list] = [html("h3"), html("ul", { class: "events" })];
const related = html("section", {}, listTitle, list);
let shown = null;

const row = (tone, ...content) => html("li", { "data-tone": tone }, icon(tone), html("span", {}, ...content));

function deviceRow(device) {
  const { tone, word, why } = conditionOf(device);
  const link = html("a", { href: `#device/${encodeURIComponent(device.id)}` }, device.name);
  return row(tone, link, ` · ${word}`, why && ` · ${why}`);
}

function describeIncident(subject, actions) {
  const incident = live.site.incidents.find((each) => each.subject === subject);
  const devices = (incident?.devices ?? []).map((id) => live.devices.get(id)).filter(Boolean);
  actions.update("This incident", devices, subject);
  if (!incident) {
    // An incident can end before the last of its devices is back.
    const left = select(subject, [...live.devices.values()]).filter(({ state }) => state?.problems.length);
    const notes = [`No incident is open for ${subject}.`];
    const tone = left.length ? "idle" : "up";
    return { tone, text: "This incident is over", notes, heading: "Still not well", rows: left.map(deviceRow) };
  }
  const age = duration((now() - Date.parse(incident.since)) / 1000);
  const attention = incident.maintenance ? "Under maintenance, or out of service" : acknowledgement(incident.acknowledged);
  return {
    tone: summary(countTones(devices.map((device) => ({ condition: conditionOf(device) })))).tone,
    text: incident.message,
    notes: [attention, incident.advice, `Since ${formatTime(incident.since, now())} (${age})`],
    heading: "Its devices",
    rows: devices.map(deviceRow),
  };
}

function describeAlarm(key, actions) {
  const { alarms, acknowledged_alarms: acknowledged } = live.site;
  actions.update([key]);
  const others = unacknowledgedAlarms().filter((other) => other !== key);
  const more = { heading: "Other site alarms", rows: others.map((other) => row("alarm", alarms[other])) };
  if (!Object.hasOwn(alarms, key)) {
    return { tone: "up", text: "This alarm is over", notes: [`The site has no alarm ${key} now.`], ...more };
  }
  return { tone: "alarm", text: acknowledgement(acknowledged[key]) || "Not acknowledged", notes: [alarms[key]], ...more };
}

const KINDS = [
  { name: "incident", title: "Incident", describe: describeIncident, makeActions: () => new ActionButtons(true) },
  { name: "alarm", title: "Site alarm", describe: describeAlarm, makeActions: () => new SiteAlarmButtons() },
];

export function drawProblem() {
  if (!shown) return;
  const { kind, name, actions, drawFrame } = shown;
  drawFrame(live.site ? `${kind.title} at ${live.site.site}` : kind.title);
  // Until the first full list has come, nothing may be called over.
  const isKnown = live.site && (live.connection === "live" || live.devices.size);
  verdict.hidden = buttons.hidden = related.hidden = !isKnown;
  if (!isKnown) return;
  const { tone, text, notes, heading, rows } = kind.describe(name, actions);
  const isLive = live.connection === "live";
  verdict.dataset.tone = isLive ? tone : "unknown";
  setChildren(
    verdict,
    html("strong", {}, icon(verdict.dataset.tone), isLive ? text : `Was: ${text}`),
    notes.filter(Boolean).map((note) => html("p", {}, note)),
  );
  related.hidden = !rows.length;
  setChildren(listTitle, heading);
  setChildren(list, rows);
}

function route() {
  const kind = KINDS.find(({ name }) => linked(name));
  if (!kind) return dialog.close();
  const drawFrame = sheet(dialog, verdict, buttons, related);
  shown = { kind, name: linked(kind.name), actions: kind.makeActions(), drawFrame };
  buttons.replaceChildren(shown.actions.element);
  drawProblem();
  dialog.showModal();
}

dialog.addEventListener("close", () => {
  if (dialog.open) return; // another link has been opened in the meantime
  if (linked(shown.kind.name) === shown.name) leaveLink();
  shown = null;
  dialog.replaceChildren();
});
addEventListener("hashchange", route);
route();
