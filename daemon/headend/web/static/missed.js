// The faults that have ended since the viewer last pressed "Mark as seen", and the times when nothing was watched.

import { throttled } from "./api.js";
import { byId, html, icon, setChildren, setText } from "./dom.js";
import { Ended } from "./ended.js";
import { CHIP_FAULTS } from "./events.js";
import { readJournal } from "./journal.js";
import { live, now } from "./live.js";
import { onOtherTab, recall, remember } from "./storage.js";
import { count, duration, formatTime, sentence } from "./words.js";

const WEEK = 7 * 86_400_000;
const [PAGE, MOST_ROWS] = [1000, 50];
const CLOCK_SLACK = 60_000; // another tab may have heard the daemon's time later than this one

/** The journal has been read up to the seq `after`, and that was all of it at the daemon's `time`. */
let tally = null;

const title = (reason) => live.site.alarm_titles[reason] ?? reason;
const key = () => `seen-${live.site.site}`;
const read = (path) => readJournal("what came and went", path);
const period = ({ from, to }) => `not watched from ${formatTime(from, now())} to ${formatTime(to, now())}`;

function described(what, ends) {
  const times = ends.length > 1 ? ` ${ends.length} times` : "";
  const seconds = ends.reduce((sum, end) => sum + (end.down_seconds ?? (Date.parse(end.time) - end.began) / 1000), 0);
  return what + times + (seconds ? `${times && ","} for ${duration(seconds)}` : "");
}

function deviceRow(id, ends) {
  const reasons = [...new Set(ends.map((end) => end.reason))];
  const having = (reason) => ends.filter((end) => end.reason === reason);
  const parts = reasons.map((reason) => described(reason ? title(reason) : "Down", having(reason)));
  const device = live.devices.get(id);
  const name = device ? html("a", { href: `#device/${encodeURIComponent(id)}` }, device.name) : id;
  const tone = reasons.includes(null) ? "down" : reasons.some((each) => CHIP_FAULTS.includes(each)) ? "chip" : "alarm";
  return { tone, text: [name, `: ${parts.join(" · ")}`], time: ends.at(-1).time };
}

function siteRow(end) {
  if (end.reason !== "unwatched") return { tone: "alarm", text: end.message, time: end.time };
  const length = duration((Date.parse(end.to) - Date.parse(end.from)) / 1000);
  return { tone: "unknown", text: `The site was ${period(end)} (${length})`, time: end.time };
}

function headline(ends, since) {
  const [gaps, incidents] = ["unwatched", "incident"].map((reason) => ends.filter((end) => end.reason === reason));
  const faults = ends.length - gaps.length - incidents.length;
  const what = [incidents.length && count(incidents.length, "incident"), faults && count(faults, "fault")].filter(
    Boolean,
  );
  const parts = [
    what.length && `${what.join(" and ")} came and went since ${formatTime(since, now())}`,
    gaps.length && (gaps.length > 1 ? `not watched ${gaps.length} times` : period(gaps[0])),
  ];
  return sentence(parts.filter(Boolean).join(" · "));
}

function draw() {
  const seen = Date.parse(recall(key()));
  const since = Math.max(seen <= now() + CLOCK_SLACK ? seen : 0, now() - WEEK);
  const ends = tally.ended.ends.filter((end) => Date.parse(end.time) > since);
  byId("missed").hidden = !ends.length;
  setText(byId("missed-title"), headline(ends, since));

  const of = (id) => ends.filter((end) => end.device === id);
  const devices = new Set(ends.map((end) => end.device).filter(Boolean));
  const newestFirst = (a, b) => b.time.localeCompare(a.time);
  const rows = [
    ...of(null).map(siteRow).reverse(),
    ...[...devices].map((id) => deviceRow(id, of(id))).sort(newestFirst),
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

/** Resolves to false if the journal could not be read. */
async function addAll(ended, events) {
  for (const event of events) {
    if (ended.lacksStart(event)) {
      const type = event.event_type === "lock" ? "loss&limit=1" : "error&limit=100";
      const earlier = await read(`events?device=${encodeURIComponent(event.device)}&before=${event.seq}&type=${type}`);
      if (!earlier) return false;
      ended.findStart(event, earlier);
    }
    ended.add(event);
    tally.after = event.seq;
  }
  return true;
}

/** It reads the whole week, whatever has been seen, because a fault may have begun before that. */
export const refreshMissed = throttled(async () => {
  const [{ last_seq: lastSeq, time }, oldest] = [live.site, now() - WEEK];
  // A lower seq is another journal's, and after the clock has gone back, the events have other times.
  if (!tally || lastSeq < tally.after || time < tally.time) tally = { after: 0, ended: new Ended() };
  const { ended } = tally;
  ended.ends = ended.ends.filter((end) => Date.parse(end.time) >= oldest);
  while (tally.after < lastSeq) {
    const events = await read(`events?after=${tally.after}&before=${lastSeq + 1}&since=${new Date(oldest).toJSON()}`);
    if (!(events && (await addAll(ended, events)))) return;
    if (events.length < PAGE) tally.after = lastSeq;
  }
  tally.time = time;
  draw();
}, 1000);

byId("mark-seen").addEventListener("click", () => {
  remember(key(), tally.time);
  draw();
  byId("open-log").focus({ preventScroll: true });
});
onOtherTab(() => tally?.time && draw());
