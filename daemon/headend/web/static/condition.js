// Puts the condition that the daemon has given each device into words and colours.

import { trendOf } from "./trends.js";
import { count, elapsed, formatTime } from "./words.js";

/** Worst first: each condition's tone, which has an icon and a colour of the same name, and its word. */
export const CONDITIONS = {
  down: ["down", "Down"],
  chip_fault: ["chip", "Chip fault"],
  alarm: ["alarm", "Alarm"],
  unknown: ["unknown", "Unknown"],
  at_risk: ["risk", "At risk"],
  maintenance: ["maintenance", "Maintenance"],
  up: ["up", "Up"],
  no_link: ["idle", "No link to watch"],
  out_of_service: ["off", "Out of service"],
};
/** The tones of a device that is meant to be off. */
export const MUTED = ["maintenance", "off"];
export const TONES = Object.values(CONDITIONS).map(([tone]) => tone);
export const FAULTS = ["down", "chip", "alarm"];

const noted = (text, note) => (note ? `${text}: ${note}` : text);

export const acknowledgement = (given) => (given ? noted(`Acknowledged by ${given.by}`, given.note) : "");

function planned(plan, now) {
  const when = plan && `from ${formatTime(plan.from, now)} until ${formatTime(plan.until, now)}`;
  return plan && noted(`Maintenance planned ${when}, by ${plan.by}`, plan.note);
}

/** Who has put the device under maintenance, acknowledged it or planned work on it, if anybody. */
export function handledBy({ state }, now) {
  const { by, until, note } = state?.maintenance ?? {};
  const present = until ? noted(`Until ${formatTime(until, now)}, by ${by}`, note) : acknowledgement(state?.acknowledged);
  return [present, planned(state?.planned_maintenance, now)].filter(Boolean).join(" · ");
}

export const needsAcknowledging = ({ state }) =>
  Boolean(state && (state.up === 0 || state.alarms.length) && !state.acknowledged && !state.maintenance && state.in_service);

export function conditionOf(device) {
  const { state } = device;
  const [tone, word] = CONDITIONS[state?.condition] ?? CONDITIONS.unknown;
  const why = state?.problems.map(({ title }) => title) ?? ["Not read yet"];
  if (tone === "unknown" && state) why.unshift(state.link === "acquiring" ? "Acquiring" : "Link not known yet");
  if (MUTED.includes(tone)) why.unshift(["Down", "Up"][state.up]);
  const advice = MUTED.includes(tone) ? "" : (state?.problems[0]?.advice ?? "");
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
    ["off", `${counts.off} out of service`],
  ].filter(([tone]) => counts[tone]);
  if (MUTED.includes(parts[0]?.[0]) && counts.up) parts.unshift(["up", `${count(counts.up, "link")} up`]);
  if (parts.length)
    return { tone: parts[0][0], text: parts.map(([, text]) => text.replaceAll(" ", "\u00a0")).join(", ") };
  if (!counts.up) return { tone: "idle", text: "No link to watch" };
  return { tone: "up", text: counts.up === 1 ? "The link is up" : `All ${counts.up} links are up` };
}

/** For how long the link has been up, down or unknown. */
export function ageOf(device, now) {
  const { state } = device;
  if (!state || !device.watches_link) return { short: "", long: "" };
  const short = elapsed(state.since, now);
  return { short, long: `Link ${["down", "up"][state.up] ?? "unknown"} since ${formatTime(state.since, now)}` };
}
