// One device on the wall. It is made once, and then updated in place.

import { ageOf, handledBy } from "./condition.js";
import { html, icon, setText } from "./dom.js";
import { lastKnown } from "./live.js";
import { count, duration, percent } from "./words.js";

function record(trend) {
  if (trend?.confirmed_availability == null) return "";
  const { unplanned_outages: outages, unplanned_glitches: glitches, rs_errors: errors, unwatched_seconds: unwatched } = trend;
  const problems = [
    trend.unreachable_seconds && `no answer for ${duration(trend.unreachable_seconds)}`,
    unwatched >= 1 && `${duration(unwatched)} unwatched`,
    outages && count(outages, "outage"),
    glitches && count(glitches, "glitch", "glitches"),
    errors && count(errors, "error"),
  ];
  return [`24 h: ${percent(trend.confirmed_availability)} confirmed up`, ...problems.filter(Boolean)].join(" · ");
}

const LONG_NAME = 60;

export class Tile {
  constructor(id) {
    const part = (name) => (this[name] = html("span", { class: name }));
    this.symbol = icon("unknown");
    this.link = html(
      "a",
      { class: "tile", href: `#device/${encodeURIComponent(id)}`, "data-device": id },
      ["name", "id", "place", "why", "advice", "attended", "foot"].map(part),
    );
    this.name.after(html("span", { class: "status" }, this.symbol, part("word"), " ", part("age")));
    this.element = html("li", {}, this.link);
  }

  /** `place` is for a tile that stands apart from its group. */
  update(device, condition, now, isLive, place = "") {
    const tone = isLive ? condition.tone : "unknown";
    if (this.link.dataset.tone !== tone) {
      this.link.dataset.tone = tone;
      this.symbol.firstChild.setAttribute("href", `#icon-${tone}`);
    }
    this.element.classList.toggle("fine", ["up", "idle"].includes(condition.tone));
    this.link.classList.toggle("acknowledged", Boolean(device.state?.acknowledged));
    const age = ageOf(device, now);
    const isWell = ["up", "risk"].includes(condition.tone);
    this.name.classList.toggle("long", device.name.length > LONG_NAME);
    setText(this.name, device.name);
    setText(this.id, device.id === device.name ? "" : device.id);
    setText(this.place, place);
    setText(this.attended, handledBy(device, now));
    setText(this.word, lastKnown(condition.word));
    setText(this.age, isLive && !["alarm", "risk", "maintenance", "off"].includes(tone) ? age.short : ""); // it is the link's age, not an alarm's
    setText(this.why, condition.why);
    setText(this.advice, condition.advice);
    setText(this.foot, (isWell ? record(condition.trend) : age.long) || `${device.model} ${device.kind}`);
  }
}
