// The tiles: searched, filtered, and sorted into incidents and groups.

import { ActionButtons } from "./actions.js";
import { acknowledgement, conditionOf, countTones, FAULTS, needsAcknowledging, summary, TONES } from "./condition.js";
import { arrange, byId, html, icon, setChildren, setText } from "./dom.js";
import { lastKnown, live, mayCommand, now } from "./live.js";
import { attributesOf, exactly, nearest, search } from "./search.js";
import { Section } from "./section.js";
import { Tile } from "./tile.js";
import { count, elapsed, formatTime } from "./words.js";

const DENSE_FROM = { incident: 0, faults: 13, risks: 13, planned: 3, well: 41, spares: 3, labelled: 41 };
/** From so many faults on, their tiles are at their smallest. An incident's heading takes the room of several. */
const [CROWDED_FROM, HEADING_TILES] = [36, 7];

const STATES = [
  ["faults", "Needs attention", [...FAULTS, "unknown"]],
  ["risks", "May fail next", ["risk"]],
  ["planned", "Under maintenance", ["maintenance"]],
  ["well", "No fault", ["up", "idle"]],
  ["spares", "Out of service", ["off"]],
];

const FILTERS = [
  ["All", TONES],
  ["Down", ["down"]],
  ["Chip fault", ["chip"]],
  ["Alarm", ["alarm"]],
  ["Unknown", ["unknown"]],
  ["At risk", ["risk"]],
  ["In maintenance", ["maintenance"]],
  ["Up", ["up"]],
  ["Out of service", ["off"]],
].map(([label, tones]) => {
  const [tone, number] = [tones.length === 1 && tones[0], html("b")];
  const filter = { tones, number, name: tone ? label.toLowerCase().replaceAll(" ", "_") : "" };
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
const inOrder = new Intl.Collator(undefined, { numeric: true }).compare;
const [searchField, groupField, foundButtons] = [byId("search"), byId("group-by"), new ActionButtons()];
const query = new URLSearchParams(location.search);
let [groupBy, sections] = [query.get("by") ?? "", new Map()];
let chosen = FILTERS.find(({ name }) => name === query.get("show")) ?? FILTERS[0];

function choose(filter) {
  chosen = filter === chosen ? FILTERS[0] : filter;
  changeView();
}

/** Faults: those that nobody has acknowledged, then the newest. Risks: an alarm, a rising trend, the most glitches. */
function rank({ state }, { tone, trend }) {
  const isRising = [trend?.error_trend, trend?.glitch_trend].includes("rising");
  const risk = tone === "risk" ? [-state.alarms.length, -isRising, -(trend?.unplanned_glitches ?? 0)] : [];
  // To the minute, so that what failed together is in order of name.
  const age = tone === "down" ? -Math.floor(Date.parse(state.since) / 60_000) : 0;
  // Time when the daemon was down is the same for all, and leaves them in order of name.
  const hasFailed = ["up", "risk"].includes(tone) && (trend?.down_seconds || trend?.unreachable_seconds);
  const confirmed = hasFailed ? (trend.confirmed_availability ?? 1) : 1;
  return [TONES.indexOf(tone), Number(Boolean(state?.acknowledged)), ...risk, confirmed, age];
}

const byName = ({ device: a }, { device: b }) => inOrder(a.name, b.name) || inOrder(a.id, b.id);
const worstFirst = (a, b) => a.rank.map((value, place) => value - b.rank[place]).find(Boolean) ?? byName(a, b);
const isFault = ({ condition }) => FAULTS.includes(condition.tone);
const linkTo = ({ id }) => `#device/${encodeURIComponent(id)}`;
const groupTitle = (text) => (text === undefined ? `No ${groupBy}` : `${groupBy}: ${text}`);
const devicesOf = (entries) => entries.map(({ device }) => device);

/** `homes` gives the incident that has a device's tile. */
function incidentGroup(incident, all, homes) {
  const ids = new Set(incident.devices);
  const members = all.filter(({ device }) => ids.has(device.id)).sort(byName);
  const [devices, { tone }] = [devicesOf(members), summary(countTones(members))];
  const age = `Since ${formatTime(incident.since, now())} (${elapsed(incident.since, now())})`;
  const attention = incident.maintenance
    ? devices.some(({ state }) => state?.maintenance)
      ? "Under maintenance"
      : "Out of service"
    : acknowledgement(incident.acknowledged) || (devices.some(needsAcknowledging) && "Not acknowledged");
  return {
    key: `incident ${incident.subject} ${incident.since}`,
    kind: "incident",
    title: incident.message,
    advice: tone === "up" ? "" : incident.advice,
    about: attention ? `${age} · ${attention}` : age,
    tone,
    entries: members.filter(({ device, isShown }) => isShown && homes.get(device.id) === incident),
    devices,
    selector: incident.subject,
  };
}

function stateGroups(shown) {
  return STATES.map(([kind, title, tones]) => {
    const entries = shown.filter(({ condition }) => tones.includes(condition.tone));
    return { key: kind, kind, title: lastKnown(title), entries, devices: devicesOf(entries) };
  });
}

/** A group counts, and its buttons reach, all its devices: also the faults above it, and those filtered out. */
function labelGroups(all, hasTileHere) {
  const byText = new Map();
  for (const entry of all) {
    const text = attributesOf(entry.device).get(groupBy);
    if (!byText.has(text)) byText.set(text, []);
    byText.get(text).push(entry);
  }
  const groups = [...byText].map(([text, members]) => {
    const entries = members.filter(hasTileHere);
    return {
      key: `label ${text ?? ""}`,
      kind: "labelled",
      title: groupTitle(text),
      isShown: members.some(({ isShown }) => isShown),
      about: lastKnown(summary(countTones(members)).text),
      entries,
      devices: devicesOf(members),
      selector: `${groupBy}=${text}`,
      place: (members.some(isFault) ? 0 : 2) + (text === undefined),
    };
  });
  return groups.sort((a, b) => a.place - b.place || inOrder(a.title, b.title));
}

function drawSections(all, shown) {
  const open = live.site?.incidents ?? [];
  // A device can be in two incidents, and its tile is in the later one.
  const oldestFirst = [...open].sort((a, b) => Date.parse(a.since) - Date.parse(b.since));
  const homes = new Map(oldestFirst.flatMap((incident) => incident.devices.map((id) => [id, incident])));
  const incidents = open.map((incident) => incidentGroup(incident, all, homes));
  const placed = new Set(incidents.flatMap(({ entries }) => entries));
  const isUnplaced = (entry) => entry.isShown && !placed.has(entry);
  // Faults come first however the rest is grouped, or healthy tiles would push some of them off the screen.
  const others = [
    ...stateGroups(all.filter((entry) => isUnplaced(entry) && (!groupBy || isFault(entry)))),
    ...(groupBy ? labelGroups(all, (entry) => isUnplaced(entry) && !isFault(entry)) : []),
  ];
  const [attention] = others;
  const room = incidents.reduce((sum, { entries }) => sum + HEADING_TILES + entries.length, attention.entries.length);
  const sizes = { labelled: shown.length, faults: room };
  byId("wall").classList.toggle("crowded", room >= CROWDED_FROM);
  const [focused, earlier] = [document.activeElement, sections];
  sections = new Map();
  for (const group of [...incidents, ...others.filter(({ entries, isShown }) => isShown ?? entries.length)]) {
    sections.set(group.key, earlier.get(group.key) ?? new Section(group.kind));
    const size = sizes[group.kind] ?? group.entries.length;
    sections.get(group.key).update(group, size >= DENSE_FROM[group.kind]);
  }
  arrange(
    byId("wall"),
    [...sections.values()].map(({ element }) => element),
  );
  if (focused !== document.activeElement) focused.focus({ preventScroll: true }); // a tile that moves loses the focus
}

/** An incident whose heading is out of sight is named at the foot of the window. */
function drawIncidentBar() {
  const top = byId("top").getBoundingClientRect().bottom;
  const unseen = [...sections.values()].filter(({ kind, title }) => {
    const box = kind === "incident" && title.getBoundingClientRect();
    return box && (box.bottom < top || box.top > innerHeight);
  });
  setChildren(
    byId("incident-bar"),
    unseen.map(({ element: { dataset }, title }) =>
      html("p", { "data-tone": dataset.tone }, icon(dataset.tone), title.textContent),
    ),
  );
}

function drawControls(devices, counts) {
  for (const filter of FILTERS) {
    const number = filter.tones.reduce((sum, tone) => sum + counts[tone], 0);
    setText(filter.number, String(number));
    filter.button.classList.toggle("none", !number);
    filter.button.setAttribute("aria-pressed", filter === chosen);
  }
  const keys = new Set([groupBy, ...devices.flatMap((device) => [...attributesOf(device).keys()]), ""]);
  setChildren(
    groupField,
    [...keys].sort(inOrder).map((key) => html("option", { value: key }, `By ${key || "state"}`)),
  );
  if (groupField.value !== groupBy) groupField.value = groupBy;
  byId("open-report").search = groupBy && new URLSearchParams({ by: groupBy });
}

/** Returns how many devices there are of each tone. */
export function drawWall() {
  const devices = [...live.devices.values()];
  const entries = new Map();
  for (const id of tiles.keys()) if (!live.devices.has(id)) tiles.delete(id);
  for (const device of devices) {
    if (!tiles.has(device.id)) tiles.set(device.id, new Tile(device.id));
    const [tile, condition] = [tiles.get(device.id), conditionOf(device)];
    const place = groupBy && isFault({ condition }) ? groupTitle(attributesOf(device).get(groupBy)) : "";
    tile.update(device, condition, now(), live.connection === "live", place);
    entries.set(device, { device, condition, tile, rank: rank(device, condition) });
  }

  const wordsOf = (device) => [entries.get(device).condition.word, entries.get(device).condition.why];
  const matches = new Set(search(searchField.value, devices, wordsOf));
  const all = [...entries.values()].sort(worstFirst);
  for (const entry of all) entry.isShown = matches.has(entry.device) && chosen.tones.includes(entry.condition.tone);
  const shown = all.filter(({ isShown }) => isShown);
  const found = shown.length ? `${shown.length} of ${count(devices.length, "device")} shown` : "No device matches.";
  byId("found").hidden = !devices.length || !(searchField.value.trim() || chosen !== FILTERS[0]);
  const meant = !matches.size && nearest(searchField.value, devices);
  const offer = meant ? [" Did you mean ", html("a", { href: linkTo(meant) }, meant.name), "?"] : [];
  setChildren(byId("found").firstElementChild, found, offer);
  foundButtons.update("The devices shown", devicesOf(shown), searchField.value);
  const cameras = shown.length < all.length ? `cameras=${devicesOf(shown).map(({ id }) => id)}` : "";
  Object.assign(byId("open-walk"), { hidden: !mayCommand() || !shown.length, hash: cameras });

  const counts = countTones(all);
  drawControls(devices, counts);
  drawSections(all, shown);
  drawIncidentBar();
  return counts;
}

/** The address holds the view, so that a wall screen can start with it. */
function changeView() {
  drawWall();
  const view = new URLSearchParams(location.search);
  for (const [name, text] of Object.entries({ by: groupBy, search: searchField.value, show: chosen.name })) {
    if (text) view.set(name, text);
    else view.delete(name);
  }
  history.replaceState(null, "", `${location.pathname}${view.size ? "?" : ""}${view}`);
}

byId("filters").append(...FILTERS.map((filter) => filter.button));
byId("found").append(foundButtons.element);
searchField.value = query.get("search") ?? "";
searchField.addEventListener("input", changeView);
searchField.addEventListener("keydown", (event) => {
  if (event.key !== "Enter" || event.isComposing || !searchField.value.trim()) return;
  event.preventDefault();
  const [exact] = exactly(searchField.value, [...live.devices.values()]);
  if (exact) location.hash = linkTo(exact);
  else byId("wall").querySelector(".tile")?.click();
});
groupField.addEventListener("change", () => {
  groupBy = groupField.value;
  changeView();
});
addEventListener("scroll", drawIncidentBar);
document.addEventListener("keydown", (event) => {
  if (event.key === "/" && !event.target.closest("input, dialog")) {
    event.preventDefault();
    searchField.focus();
  }
});
