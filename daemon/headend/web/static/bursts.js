// A command for many devices gives an event for each. This makes one of them, for lists that are short.

import { count, listed } from "./words.js";

const LONGEST_PAUSE = 10_000;

const WORDINGS = {
  acknowledged: () => "were acknowledged",
  maintenance: ({ until }) => (until ? "were put under maintenance" : "came out of maintenance"),
  planned_maintenance: ({ from }) => (from ? "had maintenance planned" : "had their planned maintenance cancelled"),
  settings: ({ changes }) => `had ${Object.keys(changes).join(", ")} set`,
  action: ({ action }) => `had ${action} run`,
};

/** What the events of one command have in common. */
function deedOf(event) {
  const what = event.device && event.event_type === "change" && WORDINGS[event.reason]?.(event);
  return what && `${what}${event.by ? ` by ${event.by}` : ""}${event.note ? `: ${event.note}` : ""}`;
}

/** Both lists are oldest first. `nameOf` gives the name of an event's device. */
export function mergeBursts(events, nameOf) {
  const [rows, latest] = [[], new Map()];
  for (const event of events) {
    const key = deedOf(event) && `${event.site} ${deedOf(event)}`;
    const row = key && latest.get(key);
    const isSoon = row && Date.parse(event.time) - Date.parse(row.at(-1).time) < LONGEST_PAUSE;
    if (isSoon && !row.some(({ device }) => device === event.device)) row.push(event);
    else latest.set(key, rows[rows.push([event]) - 1]);
  }
  return rows.map((row) => {
    if (row.length === 1) return row[0];
    const message = `${count(row.length, "device")} ${deedOf(row[0])} (${listed(row.map(nameOf))})`;
    const { time, event_type, reason } = row[0];
    return { time, event_type, reason, message };
  });
}
