// The faults that have ended since the viewer last pressed "Mark as seen", from the journal's lock and clear events.

import { throttled } from "./api.js";
import { byId, html, icon, setChildren, setText } from "./dom.js";
import { CHIP_FAULTS } from "./events.js";
import { readJournal } from "./journal.js";
import { live, now } from "./live.js";
import { recall, remember } from "./storage.js";
import { count, duration, formatTime } from "./words.js";

const WEEK = 7 * 86_400_000;
const [PAGE, MOST_ROWS] = [1000, 50];

/** `after` is the seq up to which the journal has been read. `ends` has a list for each device, and for the site. */
let tally = null;
/** The reason of each device's latest chip fault. */
const chipFaults = new Map();

const title = (reason) => live.site.alarm_titles[reason] ?? reason;
const key = () => `seen-${live.site.site}`;

function restart() {
  const seen = Date.parse(recall(key()));
  tally = { since: seen <= now() ? seen : 0, after: 0, ends: new Map() };
  chipFaults.clear();
}

function forgetBefore(oldest) {
  tally.since = Math.max(tally.since, oldest);
  const isRecent = (end) => Date.parse(end.time) >= oldest;
  for (const [id, ends] of tally.ends) tally.ends.set(id, ends.filter(isRecent));
}

function add(event) {
  const { ends } = tally;
  if (CHIP_FAULTS.includes(event.reason)) {
    // When one chip fault replaces another, the old one is cleared after the new one's error. The chip is still dead.
    if (event.event_type === "error") chipFaults.set(event.device, event.reason);
    else if ((chipFaults.get(event.device) ?? event.reason) !== event.reason) return;
  }
  const isEnd = event.event_type === "clear" || (event.event_type === "lock" && event.down_seconds != null);
  if (!isEnd || event.maintenance || event.in_service === false) return;
  if (event.reason === "incident") {
    // The incident stands for what happened to its devices meanwhile.
    const began = Date.parse(event.time) - 1000 * event.down_seconds;
    const isApart = (end) => Date.parse(end.time) < began;
    for (const device of event.devices) ends.set(device, ends.get(device)?.filter(isApart) ?? []);
  }
  if (!ends.has(event.device)) ends.set(event.device, []);
  ends.get(event.device).push(event);
}

function deviceRow(id, ends) {
  const losses = ends.filter((end) => end.event_type === "lock");
  const down = duration(losses.reduce((sum, end) => sum + end.down_seconds, 0));
  const times = (number) => (number > 1 ? ` ${number} times` : "");
  const reasons = new Set(ends.map((end) => end.reason).filter(Boolean));
  const parts = [
    losses.length && `Down${times(losses.length)}${losses.length > 1 ? "," : ""} for ${down}`,
    ...[...reasons].map((reason) => title(reason) + times(ends.filter((end) => end.reason === reason).length)),
  ];
  const name = html("a", { href: `#device/${encodeURIComponent(id)}` }, live.devices.get(id)?.name ?? id);
  const tone = losses.length ? "down" : CHIP_FAULTS.some((reason) => reasons.has(reason)) ? "chip" : "alarm";
  return { tone, text: [name, `: ${parts.filter(Boolean).join(" · ")}`], time: ends.at(-1).time };
}

function draw() {
  const ofSite = tally.ends.get(null) ?? [];
  const incidents = ofSite.filter((end) => end.reason === "incident").length;
  const faults = [...tally.ends.values()].reduce((sum, ends) => sum + ends.length, -incidents);
  const what = [incidents && count(incidents, "incident"), faults && count(faults, "fault")].filter(Boolean);
  byId("missed").hidden = !what.length;
  setText(byId("missed-title"), `${what.join(" and ")} came and went since ${formatTime(tally.since, now())}`);

  const newestFirst = (a, b) => b.time.localeCompare(a.time);
  const rows = [
    ...ofSite.map(({ message, time }) => ({ tone: "alarm", text: message, time })).reverse(),
    ...[...tally.ends].flatMap(([id, ends]) => (id && ends.length ? deviceRow(id, ends) : [])).sort(newestFirst),
  ];
  setChildren(
    byId("missed-list"),
    rows
      .slice(0, MOST_ROWS)
      .map(({ tone, text, time }) =>
        html(
          "li",
          { "data-tone": tone },
          icon(tone),
          html("span", {}, text),
          html("time", { datetime: time }, formatTime(time, now())),
        ),
      ),
    rows.length > MOST_ROWS && html("li", { class: "quiet" }, `${rows.length - MOST_ROWS} more are in the event log.`),
  );
}

export const refreshMissed = throttled(async () => {
  if (!tally || live.site.last_seq < tally.after) restart(); // a lower seq is another journal's
  const [reading, lastSeq, oldest] = [tally, live.site.last_seq, now() - WEEK];
  forgetBefore(oldest);
  while (reading.after < lastSeq) {
    const since = new Date(reading.after ? oldest : reading.since).toISOString();
    const path = `events?type=lock&type=clear&type=error&after=${reading.after}&since=${since}`;
    const events = await readJournal("what came and went", path);
    if (!events || reading !== tally) return;
    events.forEach(add);
    reading.after = Math.max(events.at(-1)?.seq ?? 0, events.length < PAGE ? lastSeq : 0);
  }
  draw();
}, 1000);

byId("mark-seen").addEventListener("click", () => {
  remember(key(), live.site.time);
  tally = { since: now(), after: tally.after, ends: new Map() };
  draw();
  byId("open-log").focus({ preventScroll: true });
});
