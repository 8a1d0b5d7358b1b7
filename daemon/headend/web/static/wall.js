// The tiles: sorted into groups, searched and filtered.

import { conditionOf, TONES } from "./condition.js";
import { arrange, byId, html, icon, setText } from "./dom.js";
import { live, now } from "./live.js";
import { Tile } from "./tile.js";

const DENSE_FROM = { faults: 13, risks: 13, well: 41 };

const GROUPS = [
  ["faults", "Needs attention", ["down", "chip", "alarm", "unknown"]],
  ["risks", "May fail next", ["risk"]],
  ["well", "No fault now", ["up", "idle"]],
].map(([name, title, tones]) => {
  const list = html("ul", { class: "tiles" });
  return { name, tones, list, section: html("section", { class: name, hidden: true }, html("h2", {}, title), list) };
});

const FILTERS = [
  ["All", TONES],
  ["Down", ["down"]],
  ["Chip fault", ["chip"]],
  ["Alarm", ["alarm"]],
  ["Unknown", ["unknown"]],
  ["At risk", ["risk"]],
  ["Up", ["up"]],
].map(([label, tones]) => {
  const [tone, number] = [tones.length === 1 && tones[0], html("b")];
  const filter = { tones, number };
  filter.button = html(
    "button",
    { "data-tone": tone, onclick: () => choose(filter) },
    tone && icon(tone),
    label,
    " ",
    number,
  );
  return filter;
});

const tiles = new Map();
const byName = new Intl.Collator(undefined, { numeric: true }).compare;
const search = byId("search");
let chosen = FILTERS[0];

function choose(filter) {
  chosen = filter === chosen ? FILTERS[0] : filter;
  drawWall();
}

const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

function isFound({ device, condition }, words) {
  const { name, id, model, kind, bus } = device;
  return words.every((word) =>
    folded([name, id, model, kind, bus, condition.word, condition.why].join(" ")).includes(word),
  );
}

/** Faults: the newest first. Risks: an alarm, then a rising trend, then the most glitches. Then by name. */
function rank({ device: { state }, condition: { tone, trend } }) {
  const isRising = [trend?.error_trend, trend?.glitch_trend].includes("rising");
  const risk = tone === "risk" ? [-state.alarms.length, -isRising, -(trend?.glitches ?? 0)] : [];
  return [TONES.indexOf(tone), ...risk, tone === "down" ? -Date.parse(state.since) : 0];
}

const worstFirst = (a, b) =>
  a.rank.map((value, place) => value - b.rank[place]).find(Boolean) ?? byName(a.device.name, b.device.name);

/** Returns how many devices there are of each tone. */
export function drawWall() {
  const entries = [...live.devices.values()].map((device) => ({ device, condition: conditionOf(device) }));
  const counts = Object.fromEntries(TONES.map((tone) => [tone, 0]));
  for (const id of tiles.keys()) if (!live.devices.has(id)) tiles.delete(id);
  for (const entry of entries) {
    const { device, condition } = entry;
    if (!tiles.has(device.id)) tiles.set(device.id, new Tile(device.id));
    tiles.get(device.id).update(device, condition, now(), live.connection === "live");
    counts[condition.tone] += 1;
    entry.rank = rank(entry);
  }

  const words = folded(search.value).split(/\s+/).filter(Boolean);
  const shown = entries
    .filter((entry) => chosen.tones.includes(entry.condition.tone) && isFound(entry, words))
    .sort(worstFirst);
  const focused = document.activeElement;
  for (const { name, tones, list, section } of GROUPS) {
    const members = shown.filter(({ condition }) => tones.includes(condition.tone));
    arrange(
      list,
      members.map(({ device }) => tiles.get(device.id).element),
    );
    section.hidden = !members.length;
    section.dataset.size = members.length;
    section.classList.toggle("dense", members.length >= DENSE_FROM[name]);
  }
  if (focused !== document.activeElement) focused.focus({ preventScroll: true }); // a tile that moves loses the focus
  byId("nothing").hidden = shown.length > 0 || !entries.length;

  for (const filter of FILTERS) {
    const number = filter.tones.reduce((sum, tone) => sum + counts[tone], 0);
    setText(filter.number, String(number));
    filter.button.classList.toggle("none", !number);
    filter.button.setAttribute("aria-pressed", filter === chosen);
  }
  return counts;
}

byId("wall").append(...GROUPS.map((group) => group.section));
byId("filters").append(...FILTERS.map((filter) => filter.button));
search.addEventListener("input", drawWall);
document.addEventListener("keydown", (event) => {
  if (event.key === "/" && !event.target.closest("input, dialog")) {
    event.preventDefault();
    search.focus();
  }
});
