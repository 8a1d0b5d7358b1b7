// Decides what a device's state means to an operator.

import { trendOf } from "./trends.js";
import { count, duration, formatTime, formatValue, sentence } from "./words.js";

/** Worst first. Each has an icon and a colour of the same name. */
export const TONES = ["down", "chip", "alarm", "unknown", "risk", "maintenance", "up", "idle"];
export const FAULTS = ["down", "chip", "alarm"];

const RISKY_GLITCHES = 3;
export const CHIP_FAULTS = ["unreachable", "wrong_chip", "bus_stalled"];
const WARNING_SIGNS = ["flapping", "rs_errors"];
const TITLES = {
  no_signal: "No video signal",
  unlocked: "Signal will not settle",
  no_carrier: "No carrier on the coax",
  no_data_link: "Carrier, but no data link",
  unreachable: "Chip does not answer",
  wrong_chip: "Wrong chip",
  bus_stalled: "Bus stalled",
  overload: "Input overloaded",
  settings_lost: "Settings lost",
  flapping: "Flapping",
  rs_errors: "Reed-Solomon errors",
  ethernet_down: "Ethernet down",
  ethernet_speed: "Wrong Ethernet speed",
};

export const title = (reason) => TITLES[reason] ?? sentence(formatValue(reason));

function warningSigns(alarms, trend) {
  return [
    ...alarms.filter((alarm) => WARNING_SIGNS.includes(alarm)).map(title),
    trend?.error_trend === "rising" && "Errors rising",
    trend?.glitch_trend === "rising" && "Glitches rising",
    trend?.glitches >= RISKY_GLITCHES && `${count(trend.glitches, "glitch", "glitches")} in 24 h`,
  ].filter(Boolean);
}

/** A trouble without the device's name and, unless it holds figures, its first clause: the tile says both already. */
function advice(device, reason) {
  const text = device.troubles[reason] ?? "";
  const rest = text.startsWith(device.name) ? text.slice(device.name.length).trim() : text;
  return sentence(rest.replace(/^[^.:\d]*[.:] /, ""));
}

const noted = (text, note) => (note ? `${text}: ${note}` : text);

export const acknowledgement = (given) => (given ? noted(`Acknowledged by ${given.by}`, given.note) : "");

/** Who has put the device under maintenance or acknowledged it, if anybody. */
export function handledBy({ state }, now) {
  const { by, until, note } = state?.maintenance ?? {};
  return until ? noted(`Until ${formatTime(until, now)}, by ${by}`, note) : acknowledgement(state?.acknowledged);
}

export const needsAcknowledging = ({ state }) =>
  Boolean(state && (state.up === 0 || state.alarms.length) && !state.acknowledged && !state.maintenance);

/** Under maintenance nothing counts as a fault, but what is wrong is still said. */
export function conditionOf(device) {
  const own = ownCondition(device);
  if (!device.state?.maintenance) return own;
  const why = [own.word, own.why].filter(Boolean).join(" · ");
  return { ...own, tone: "maintenance", word: "Maintenance", why, advice: "" };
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

function ownCondition(device) {
  const { state } = device;
  const trend = trendOf(device);
  const is = (tone, word, why = "", reason = null) => ({ tone, word, why, advice: advice(device, reason), trend });
  if (!state) return is("unknown", "Unknown", "Not read yet");

  // Before anything else: behind a chip that does not answer, nothing is known of the cable.
  const chipFault = state.alarms.find((alarm) => CHIP_FAULTS.includes(alarm));
  if (chipFault) return is("chip", "Chip fault", title(chipFault), chipFault);
  if (state.up === 0) {
    const why = [state.reason ? title(state.reason) : "Locking again", ...state.alarms.map(title)];
    return is("down", "Down", why.join(" · "), state.reason);
  }
  const alarms = state.alarms.filter((alarm) => !WARNING_SIGNS.includes(alarm));
  if (alarms.length) return is("alarm", "Alarm", alarms.map(title).join(" · "), alarms[0]);
  if (!device.watches_link) return is("idle", "No link to watch");
  if (state.up === null)
    return is("unknown", "Unknown", state.link === "acquiring" ? "Acquiring" : "Link not known yet");
  const signs = warningSigns(state.alarms, trend);
  if (!signs.length) return is("up", "Up");
  const risk = is("risk", "At risk", signs.join(" · "), state.alarms[0]);
  return { ...risk, advice: risk.advice || "Check the cable's connectors and joints." };
}

/** For how long the link has been up, down or unknown. */
export function ageOf(device, now) {
  const { state } = device;
  if (!state || !device.watches_link) return { short: "", long: "" };
  const short = duration((now - Date.parse(state.since)) / 1000);
  return { short, long: `Link ${["down", "up"][state.up] ?? "unknown"} since ${formatTime(state.since, now)}` };
}
