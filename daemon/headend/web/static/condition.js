// Puts the condition that the daemon has given each device into words and colours.

import { trendOf } from "./trends.js";
import { count, duration, formatTime } from "./words.js";

/** Worst first: each condition's tone, which has an icon and a colour of the same name, and its word. */
const CONDITIONS = {
  down: ["down", "Down"],
  chip_fault: ["chip", "Chip fault"],
  alarm: ["alarm", "Alarm"],
  unknown: ["unknown", "Unknown"],
  at_risk: ["risk", "At risk"],
  maintenance: ["maintenance", "Maintenance"],
  up: ["up", "Up"],
  no_link: ["idle", "No link to watch"],
};
export const TONES = Object.values(CONDITIONS).map(([tone]) => tone);
export const FAULTS = ["down", "chip", "alarm"];

const noted = (text, note) => (note ? `${text}: ${note}` : text);

export const acknowledgement = (given) => (given ? noted(`Acknowledged by ${given.by}`, given.note) : "");

/** Who has put the device under maintenance or acknowledged it, if anybody. */
export function handledBy({ state }, now) {
  const { by, until, note } = state?.maintenance ?? {};
  return until ? noted(`Until ${formatTime(until, now)}, by ${by}`, note) : acknowledgement(state?.acknowledged);
}

export const needsAcknowledging = ({ state }) =>
  Boolean(state && (state.up === 0 || state.alarms.length) && !state.acknowledged && !state.maintenance);

export function conditionOf(device) {
  const { state } = device;
  const [tone, word] = CONDITIONS[state?.condition] ?? CONDITIONS.unknown;
  const why = state?.problems.map(({ title }) => title) ?? ["Not read yet"];
  if (tone === "unknown" && state) why.unshift(state.link === "acquiring" ? "Acquiring" : "Link not known yet");
  if (tone === "maintenance") why.unshift(["Down", "Up"][state.up]);
  const advice = tone === "maintenance" ? "" : (state?.problems[0]?.advice ?? "");
  return { tone, word, why: why.filter(Boolean).join(" · "), advice, trend: trendOf(device) };
}

export function countTones(entries) {
  const counts = Object.fromEntries(TONES.map((tone) => [tone, 0]));
  for (const { condition } of entries) counts[condition.tone] += 1;
  return counts;
}

/** Counts of each tone in words, with the worst tone among them. */
export function summary(counts) {
  const parts = [
    ["down", `${count(counts.down, "link")} down`],
    ["chip", count(counts.chip, "chip fault")],
    ["alarm", count(counts.alarm, "alarm")],
    ["unknown", `${counts.unknown} unknown`],
    ["risk", `${counts.risk} at risk`],
    ["maintenance", `${counts.maintenance} in maintenance`],
  ].filter(([tone]) => counts[tone]);
  if (parts[0]?.[0] === "maintenance" && counts.up) parts.unshift(["up", `${count(counts.up, "link")} up`]);
  if (parts.length)
    return { tone: parts[0][0], text: parts.map(([, text]) => text.replaceAll(" ", "\u00a0")).join(", ") };
  if (!counts.up) return { tone: "idle", text: "No link to watch" };
  return { tone: "up", text: counts.up === 1 ? "The link is up" : `All ${counts.up} links are up` };
}

/** For how long the link has been up, down or unknown. */
export function ageOf(device, now) {
  const { state } = device;
  if (!state || !device.watches_link) return { short: "", long: "" };
  const short = duration((now - Date.parse(state.since)) / 1000);
  return { short, long: `Link ${["down", "up"][state.up] ?? "unknown"} since ${formatTime(state.since, now)}` };
}
