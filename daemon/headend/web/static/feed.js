// The latest events, beside the wall.

import { mergeBursts } from "./bursts.js";
import { byId } from "./dom.js";
import { drawEvents } from "./events.js";
import { readJournal } from "./journal.js";
import { live } from "./live.js";

const ROWS = 20;
const KEPT = 500; // one row can stand for every device of the site

let [kept, generation] = [[], null];

/** Resolves to the events that it has read, which are mostly the new ones, or to null if it could not. */
export async function updateFeed() {
  const [lastSeq, reading] = [live.site.last_seq, live.generation];
  const known = reading === generation ? kept : [];
  const limit = Math.min(KEPT, Math.max(1, lastSeq - (known.at(-1)?.seq ?? 0)));
  const events = await readJournal("the latest events", `events?before=${lastSeq + 1}&limit=${limit}`);
  if (!events) return null;
  [kept, generation] = [[...known.filter(({ seq }) => seq < events[0]?.seq), ...events].slice(-KEPT), reading];
  drawEvents(byId("feed"), mergeBursts(kept, ({ device }) => live.devices.get(device)?.name ?? device).slice(-ROWS));
  return events;
}
