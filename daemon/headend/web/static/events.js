// A list of events, newest first.

import { html, icon, setChildren } from "./dom.js";
import { now } from "./live.js";
import { CHIP_FAULTS } from "./condition.js";
import { moment } from "./words.js";

const TONES = { lock: "up", clear: "up", loss: "down", error: "alarm", change: "idle" };

function item(event) {
  const isChip = event.event_type === "error" && CHIP_FAULTS.includes(event.reason);
  const tone = isChip ? "chip" : (TONES[event.event_type] ?? "idle");
  const time = html("time", { datetime: event.time }, moment(event.time, now()));
  return html("li", { "data-tone": tone }, icon(tone), html("span", {}, event.message), time);
}

export function drawEvents(list, events) {
  setChildren(list, events.length ? events.map(item).reverse() : html("li", { class: "quiet" }, "No events yet."));
}
