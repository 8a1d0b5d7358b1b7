// One site, or one of its cameras, as `#site/<site>` and `#site/<site>/<device>` name them. Opening it changes nothing.

import { boxFacts } from "./box.js";
import { Buttons } from "./buttons.js";
import { acknowledgement, CONDITIONS, conditionOf, countTones, handledBy, summary, TONES } from "./condition.js";
import { arrange, byId, html, icon, setChildren, setText } from "./dom.js";
import { leaveLink, linked } from "./links.js";
import { lastKnown, live, now, refresh } from "./live.js";
import { sheet } from "./sheet.js";
import { SiteEvents } from "./site-events.js";
import * as words from "./standing.js";
import { Tile } from "./tile.js";

const HISTORIES = {
  current: "The office's history of this site is up to date.",
  catching_up: "The office is fetching this site's history from its journal.",
  no_answer: "The site does not answer the office's requests for its history. Check the broker's ACL.",
  live_only: "The office has only what it hears live, as the site's release or bridge file is too old to give more.",
};
const OLD_BRIDGE = "Its bridge file is an old one, which leaves out some topics. Install the present one there.";

const dialog = byId("site");
let view = null;

const paragraphs = (notes) => notes.filter(Boolean).map((note) => html("p", {}, note));
const linkTo = (...names) => `#site/${names.map(encodeURIComponent).join("/")}`;

/** As the site's own modules know a device. A camera that is not heard has no state. */
const deviceOf = (site, camera) => ({
  ...camera,
  model: camera.model ?? "",
  kind: "",
  watches_link: camera.condition !== "no_link" && camera.since,
  state: words.isHeard(site) ? camera : null,
});

function cameraCondition(site, camera) {
  const condition = conditionOf(deviceOf(site, camera));
  return words.isHeard(site)
    ? condition
    : { ...condition, why: `Was: ${CONDITIONS[camera.last_condition][1].toLowerCase()}` };
}

function siteVerdict(site) {
  const { tone, word } = words.standingOf(site);
  const notes = [words.whyNotHeard(site), words.attendedBy(site)];
  if (site.silent_since) return { tone, text: `Silent since ${words.when(site.silent_since)}`, notes };
  if (!words.isHeard(site)) return { tone, text: word, notes };
  const counts = countTones(site.cameras.map((camera) => ({ condition: cameraCondition(site, camera) })));
  counts.alarm += site.problems.filter(({ device }) => !device).length;
  return {
    tone,
    text: tone === "unknown" && !counts.unknown ? "Not all of its state has come" : summary(counts).text,
    notes,
  };
}

function cameraVerdict(site, camera) {
  const { tone, word, why, advice } = cameraCondition(site, camera);
  const since = camera.problems[0]?.since;
  const notes = [advice, since && `Since ${words.when(since)}`, handledBy({ state: camera }, now())];
  return { tone, text: [word, why].filter(Boolean).join(" · "), notes };
}

function item(tone, title, ...notes) {
  return html("li", { "data-tone": tone }, icon(tone), html("div", {}, html("strong", {}, title), paragraphs(notes)));
}

/** Those that are not one camera's. */
function sharedProblems(site) {
  const own = site.problems.filter(({ device, condition }) => !device && condition !== "silent");
  return [
    ...site.open_incidents.map((each) =>
      item(each.maintenance ? "maintenance" : "down", each.message, each.advice, acknowledgement(each.acknowledged)),
    ),
    ...own.map((each) => item("alarm", each.title, each.advice, words.problemNote(each))),
  ];
}

class View {
  about = html("div", { class: "about" });
  verdict = html("div", { class: "verdict" });
  buttonPlace = html("div");
  problems = html("ul", { class: "events" });
  lists = [html("ul", { class: "tiles faults" }), html("ul", { class: "tiles well" })];
  cameras = html("section", {}, html("h3", {}, "Cameras"), html("div", { id: "wall", class: "dense" }, this.lists));
  boxTitle = html("h3");
  box = html("dl", { class: "facts" });
  remarks = html("div", { class: "remarks quiet" });
  missing = html("p");
  tiles = new Map();

  constructor(name, device) {
    Object.assign(this, { name, device, events: new SiteEvents(name, device) });
    [this.siteButtons, this.cameraButtons] = [new Buttons(name), new Buttons(name, device)];
    const box = html("section", {}, this.boxTitle, this.box, this.remarks);
    const parts = device ? [this.events.element, this.cameras, box] : [this.cameras, box, this.events.element];
    this.content = html("div", {}, this.about, this.verdict, this.buttonPlace, this.problems, parts);
    this.drawFrame = sheet(dialog, this.missing, this.content);
  }

  draw() {
    const opened = live.opened?.name === this.name ? live.opened : null;
    const site = opened?.details;
    const camera = site?.cameras.find(({ id }) => id === this.device);
    this.drawFrame(camera ? `${camera.name} at ${site.name}` : (site?.name ?? this.name));
    this.content.hidden = !site;
    const noCamera = this.device && !camera ? `This site has no camera ${this.device}.` : "";
    setText(this.missing, site ? noCamera : opened ? "The office does not watch this site." : "Connecting…");
    if (!site) return;
    this.content.classList.toggle("unheard", !words.isHeard(site));
    const whole = this.device && html("a", { href: linkTo(this.name) }, "The whole site");
    setChildren(this.about, whole, html("span", { class: "quiet" }, words.identity(site)), words.pills(site));
    this.drawVerdict(site, words.isHeard(site) && camera);
    setChildren(this.problems, sharedProblems(site));
    this.drawCameras(site);
    setText(this.boxTitle, words.isHeard(site) ? "The box" : "The box, when it was last heard");
    setChildren(this.box, boxFacts(site.info));
    const remarks = [
      words.isHeard(site) && HISTORIES[site.history],
      site.old_bridge && OLD_BRIDGE,
      site.last_refusal && `${site.last_refusal}.`,
    ];
    setChildren(this.remarks, paragraphs(remarks));
    if (live.connection === "live") this.events.update();
  }

  /** While a site is not heard, nothing can be done for one camera. */
  drawVerdict(site, camera) {
    const { tone, text, notes } = camera ? cameraVerdict(site, camera) : siteVerdict(site);
    const buttons = camera ? this.cameraButtons : this.siteButtons;
    this.verdict.dataset.tone = live.connection === "live" ? tone : "unknown";
    setChildren(this.verdict, html("strong", {}, icon(this.verdict.dataset.tone), lastKnown(text)), paragraphs(notes));
    buttons.update(site, camera);
    arrange(this.buttonPlace, [buttons.element]);
  }

  drawCameras(site) {
    this.tiles = new Map(site.cameras.map(({ id }) => [id, this.tiles.get(id) ?? new Tile(id)]));
    const entries = site.cameras.map((camera) => {
      const [tile, condition] = [this.tiles.get(camera.id), cameraCondition(site, camera)];
      tile.update(deviceOf(site, camera), condition, now(), live.connection === "live");
      tile.link.setAttribute("href", linkTo(site.site, camera.id));
      return {
        tile,
        rank: TONES.indexOf(condition.tone),
        isSmall: !words.isHeard(site) || ["up", "idle"].includes(condition.tone),
      };
    });
    entries.sort((one, other) => one.rank - other.rank);
    this.lists.forEach((list, place) =>
      arrange(
        list,
        entries.filter(({ isSmall }) => isSmall === (place === 1)).map(({ tile }) => tile.element),
      ),
    );
    this.cameras.hidden = !entries.length;
  }
}

export const drawSite = () => view?.draw();

export function route() {
  const [name, device] = linked("site")?.split("/") ?? [];
  live.wanted = name || null;
  if (name) {
    view = new View(name, device);
    view.draw();
    dialog.showModal();
    dialog.scrollTop = 0;
    dialog.querySelector("h2").focus();
  } else dialog.close();
  refresh();
}

dialog.addEventListener("close", () => {
  if (dialog.open) return; // another link has been opened in the meantime
  if (linked("site")) leaveLink();
  view = live.wanted = live.opened = null;
  dialog.replaceChildren();
});
addEventListener("hashchange", route);
