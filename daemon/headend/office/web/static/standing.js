// Puts the condition that the office has given each site into words and colours.

import { acknowledgement, CONDITIONS, FAULTS, handledBy } from "./condition.js";
import { html } from "./dom.js";
import { live, now } from "./live.js";
import { count, formatTime } from "./words.js";

const CAUSES = {
  offline: "Its daemon has stopped, or has lost its connection",
  cut_off: "Its bridge to the office's broker is down",
  stale: "Its reports have stopped",
};
const HISTORIES = { live_only: "Live history only", catching_up: "Catching up", no_answer: "History not answered" };

export const isHeard = (site) => site.status === "online";
export const toneOf = (condition) => (condition === "silent" ? "silent" : CONDITIONS[condition][0]);
export const when = (time) => formatTime(time, now());

/** Its tone and word, and the `kind` by which it is counted and filtered. */
export function standingOf(site) {
  if (site.condition === "silent") return { kind: "silent", tone: "silent", word: "Silent" };
  const [tone, word] = CONDITIONS[site.condition];
  if (tone === "unknown" && !isHeard(site)) return { kind: tone, tone, word: "Not heard" };
  if (tone === "down") return { kind: tone, tone, word: "Link down" };
  return { kind: FAULTS.includes(tone) ? "down" : ["idle", "off"].includes(tone) ? "up" : tone, tone, word };
}

export function whyNotHeard(site) {
  if (isHeard(site)) return "";
  const cause = live.site.mqtt_connected ? CAUSES[site.status] : "The office has no broker";
  return `${cause}. ${site.last_report ? `Last report: ${when(site.last_report)}` : "It has sent no report"}.`;
}

export const attendedBy = (site) => handledBy({ state: site }, now());

export const problemText = ({ name, title }) => (name ? `${name}: ${title}` : title);
export const problemNote = ({ since, acknowledged }) =>
  [acknowledgement(acknowledged), since && `since ${when(since)}`].filter(Boolean).join(" · ");

/** Each as its tone and its text. */
export const marksOf = (site) =>
  [
    site.simulated && ["idle", "Simulated"],
    site.refused > 0 && ["alarm", `${count(site.refused, "message")} refused`],
    site.old_bridge && ["alarm", "Old bridge file"],
    isHeard(site) && HISTORIES[site.history] && ["idle", HISTORIES[site.history]],
  ].filter(Boolean);

export const pills = (site) =>
  marksOf(site).map(([tone, text]) => html("span", { class: "pill", "data-tone": tone }, text));

export const identity = (site) =>
  [site.name !== site.site && site.site, ...Object.values(site.labels)].filter(Boolean).join(" · ");

/** Worst first. Each is also a tone. */
export const KINDS = {
  silent: "Silent",
  down: "With faults",
  unknown: "Unknown",
  risk: "At risk",
  maintenance: "In maintenance",
  up: "Well",
};

export function countKinds(sites) {
  const counts = Object.fromEntries(Object.keys(KINDS).map((kind) => [kind, 0]));
  for (const site of sites) counts[standingOf(site).kind] += 1;
  return counts;
}

export function summary(sites) {
  const found = Object.entries(countKinds(sites)).filter(([kind, number]) => number && kind !== "up");
  if (!sites.length) return { tone: "idle", text: "No site yet" };
  if (!found.length)
    return {
      tone: "up",
      text: sites.length === 1 ? "The site is well" : `All ${count(sites.length, "site")} are well`,
    };
  const parts = found.map(
    ([kind, number], place) => `${place ? number : count(number, "site")} ${KINDS[kind].toLowerCase()}`,
  );
  return { tone: found[0][0], text: parts.map((part) => part.replaceAll(" ", "\u00a0")).join(", ") };
}
