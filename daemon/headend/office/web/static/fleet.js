// The list of sites, in the office's order, with its search, filters and groups.

import { arrange, byId, html, icon, setChildren, setText } from "./dom.js";
import { live } from "./live.js";
import { Row } from "./row.js";
import { countKinds, KINDS, marksOf, problemText, standingOf, summary } from "./standing.js";
import { recall, remember } from "./storage.js";
import { count } from "./words.js";

const ROWS_AT_ONCE = 50; // a long list is drawn in steps, so that its top can be used at once

const [search, groupBy] = [byId("search"), byId("group-by")];
let [rows, sections, filter] = [new Map(), new Map(), ""];
let [mostRows, nextStep] = [ROWS_AT_ONCE, null];

function choose(kind) {
  filter = filter === kind ? "" : kind;
  drawAnew();
}

const filters = ["", ...Object.keys(KINDS)].map((kind) => [
  kind,
  html("button", { "data-tone": kind || null, onclick: () => choose(kind) }),
]);
byId("filters").append(...filters.map(([, button]) => button));

function drawFilters(sites) {
  const counts = { "": sites.length, ...countKinds(sites) };
  for (const [kind, button] of filters) {
    setChildren(button, kind && icon(kind), `${KINDS[kind] ?? "All"} ${counts[kind]}`);
    button.setAttribute("aria-pressed", kind === filter);
    button.classList.toggle("none", !counts[kind]);
  }
}

const folded = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();

function searched() {
  const wanted = folded(search.value).split(/\s+/).filter(Boolean);
  if (!wanted.length) return live.sites;
  return live.sites.filter((site) => {
    const labels = Object.entries(site.labels).map((pair) => pair.join("="));
    const marks = marksOf(site).map(([, text]) => text);
    const text = folded(
      [
        site.site,
        site.name,
        standingOf(site).word,
        site.info?.version,
        labels,
        marks,
        site.problems.map(problemText),
      ].join(" "),
    );
    return wanted.every((word) => text.includes(word));
  });
}

/** The label that is chosen, if any site has it. */
function drawGroupChoice() {
  const keys = [...new Set(live.sites.flatMap((site) => Object.keys(site.labels)))].sort();
  setChildren(
    groupBy,
    html("option", { value: "" }, "Worst first"),
    keys.map((key) => html("option", { value: key }, `By ${key}`)),
  );
  const chosen = keys.includes(recall("office-group")) ? recall("office-group") : "";
  if (groupBy.value !== chosen) groupBy.value = chosen;
  groupBy.hidden = !keys.length;
  return chosen;
}

/** The group with the worst site comes first. */
function grouped(sites, key) {
  const groups = new Map();
  for (const site of sites) {
    const title = key && (Object.hasOwn(site.labels, key) ? site.labels[key] : `No ${key}`);
    if (!groups.has(title)) groups.set(title, []);
    groups.get(title).push(site);
  }
  return groups;
}

function drawSection(title, sites, drawn) {
  const section = sections.get(title) ?? html("section", { class: "labelled" }, html("header"), html("ul"));
  const [header, list] = section.children;
  const about = live.connection === "live" ? summary(sites).text : count(sites.length, "site");
  setChildren(header, html("div", {}, html("h2", {}, title), html("p", {}, about)));
  header.hidden = !title;
  arrange(
    list,
    sites.filter((site) => drawn.has(site)).map(({ site }) => rows.get(site).element),
  );
  section.hidden = !list.childElementCount;
  return section;
}

/** Sites come and go above what is being read. So a row that has not changed stays where it is on the screen. */
export function keepingPlace(draw) {
  const [focused, topOf] = [document.activeElement, (row) => row.element.getBoundingClientRect().top];
  const seen = (scrollY ? [...rows.values()] : [])
    .map((row) => ({ row, text: row.text, top: topOf(row) }))
    .filter(({ top }) => top > 0 && top < innerHeight);
  draw();
  if (focused !== document.activeElement && focused.isConnected) focused.focus({ preventScroll: true });
  const steady = seen.find(({ row, text }) => row.text === text && row.element.isConnected);
  if (steady) scrollBy(0, topOf(steady.row) - steady.top);
}

export function drawFleet() {
  if (!live.site) return;
  const found = searched();
  const sites = found.filter((site) => !filter || standingOf(site).kind === filter);
  const groups = grouped(sites, drawGroupChoice());
  const drawn = new Set([...groups.values()].flat().slice(0, mostRows));
  drawFilters(found);
  rows = new Map(live.sites.map(({ site }) => [site, rows.get(site) ?? new Row(site)]));
  for (const site of drawn) rows.get(site.site).update(site);
  sections = new Map([...groups].map(([title, group]) => [title, drawSection(title, group, drawn)]));
  arrange(byId("fleet"), [...sections.values()]);
  const none = live.sites.length
    ? "No site matches."
    : "A site appears here as soon as it reaches the office's broker.";
  setText(byId("none"), sites.length ? "" : none);
  clearTimeout(nextStep);
  if (mostRows < sites.length) [mostRows, nextStep] = [mostRows + ROWS_AT_ONCE, setTimeout(drawFleet, 50)];
}

function drawAnew() {
  mostRows = ROWS_AT_ONCE;
  drawFleet();
}

search.addEventListener("input", drawAnew);
groupBy.addEventListener("change", () => {
  remember("office-group", groupBy.value || null);
  drawAnew();
});
