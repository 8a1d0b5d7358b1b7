// A site's events, a page at a time. Only the newest page follows what happens.

import { html, setText } from "./dom.js";
import { drawEvents } from "./events.js";
import { read, sitePath } from "./live.js";

const PAGE = 30;
const LONGEST_MESSAGE = 1000;

/** An event's details are whatever its site has sent. */
const shortened = (event) => ({ ...event, message: event.message.slice(0, LONGEST_MESSAGE) });

export class SiteEvents {
  list = html("ol", { class: "events" });
  failure = html("output", { "data-tone": "alarm" });
  newer = html("button", { hidden: true, onclick: () => this.turn(this.pages.slice(0, -1)) }, "Newer");
  older = html("button", { hidden: true, onclick: () => this.turn([...this.pages, this.next]) }, "Older");

  constructor(site, device) {
    this.path = `${sitePath(site)}/events`;
    this.pages = [`?${new URLSearchParams({ limit: PAGE, ...(device && { device }) })}`];
    const title = html("h3", {}, device ? "This camera's events" : "Events");
    this.element = html(
      "section",
      {},
      title,
      this.failure,
      this.list,
      html("div", { class: "actions" }, this.newer, this.older),
    );
  }

  update() {
    if (this.pages.length === 1 && !this.asked) this.turn(this.pages);
  }

  async turn(pages) {
    this.asked = pages;
    const answer = await read(this.path + pages.at(-1)).catch((error) => error);
    if (this.asked !== pages) return;
    this.asked = null;
    setText(
      this.failure,
      answer.body ? "" : `The events are not up to date. ${answer.refusal || "The office does not answer."}`,
    );
    if (!answer.body) return;
    [this.pages, this.next] = [pages, answer.headers.get("Link")?.match(/<(.*)>/)[1]];
    [this.newer.hidden, this.older.hidden] = [pages.length === 1, !this.next];
    drawEvents(this.list, answer.body.map(shortened));
  }
}
