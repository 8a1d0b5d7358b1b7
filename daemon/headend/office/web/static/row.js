// One site in the list. Its link lasts, and its content is made again only when the words have changed.

import { space } from "./box.js";
import { html, icon } from "./dom.js";
import { lastKnown, live } from "./live.js";
import * as words from "./standing.js";
import { count } from "./words.js";

function linksText(site) {
  const total = site.up + site.down + site.unknown;
  if (!total) return "";
  return words.isHeard(site) ? `${site.up} of ${total} up` : `${total} unknown`;
}

function boxText(site) {
  const { disk_free_mb: free, cpu_celsius: degrees } = (words.isHeard(site) && site.info) || {};
  return [free != null && `${space(free)} free`, degrees != null && `${Math.round(degrees)} °C`]
    .filter(Boolean)
    .join(" · ");
}

function describe(site) {
  const { tone, word } = words.standingOf(site);
  const problems = site.problems.filter(({ condition }) => condition !== "silent");
  const more = site.problem_count - site.problems.length;
  return {
    tone: live.connection === "live" ? tone : "unknown",
    word: lastKnown(word),
    isUrgent: site.unacknowledged > 0,
    since: site.silent_since
      ? `since ${words.when(site.silent_since)}`
      : site.incidents > 0 && count(site.incidents, "incident"),
    name: site.name,
    identity: words.identity(site),
    notes: [
      words.whyNotHeard(site),
      words.attendedBy(site) || (site.in_maintenance > 0 && `${count(site.in_maintenance, "camera")} in maintenance`),
    ],
    problems: problems.map((each) => [words.toneOf(each.condition), words.problemText(each), words.problemNote(each)]),
    more: more > 0 && `and ${more} more`,
    links: linksText(site),
    box: [site.info ? `Version ${site.info.version}` : "Version unknown", boxText(site)],
    isClockUnset: words.isHeard(site) && site.info?.clock_synced === false,
    marks: words.marksOf(site),
  };
}

const span = (name, ...children) => html("span", { class: name }, ...children);

export class Row {
  constructor(name) {
    this.link = html("a", { class: "row", href: `#site/${encodeURIComponent(name)}`, "data-site": name });
    this.element = html("li", {}, this.link);
  }

  update(site) {
    const shown = describe(site);
    if (this.text === (this.text = JSON.stringify(shown))) return;
    const { tone, word, since, notes, problems, more, box } = shown;
    this.link.dataset.tone = tone;
    this.link.classList.toggle("urgent", shown.isUrgent);
    this.link.replaceChildren(
      span("who", span("name", shown.name), span("id", shown.identity)),
      span("standing", span("status", icon(tone), word), span("id", since)),
      span(
        "problems",
        notes.map((note) => note && span("note", note)),
        problems.map(([each, text, note]) =>
          html("span", { "data-tone": each }, icon(each), span("why", text), span("id", note)),
        ),
        more && span("id", more),
      ),
      span("marks", words.pills(site)),
      span("links", shown.links),
      span("box", span("id", box[0], shown.isClockUnset && span("clock", " · clock not synced")), span("id", box[1])),
    );
  }
}
