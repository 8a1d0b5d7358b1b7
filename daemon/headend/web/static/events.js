// A list of events, newest first.

import { html, icon, setChildren } from "./dom.js";
import { now } from "./live.js";
import { formatTime } from "./words.js";

export const CHIP_FAULTS = ["unreachable", "wrong_chip", "bus_stalled"];
const TONES = { lock: "up", clear: "up", loss: "down", error: "alarm", change: "idle" };

const toneOf = (event) => (event.reason === "unwatched" ? "unknown" : (TONES[event.event_type] ?? "idle"));

function item(event) {
  const isChip = event.event_type === "error" && CHIP_FAULTS.includes(event.reason);
  const isPlanned = event.maintenance || ["maintenance", "planned_maintenance"].includes(event.reason);
  const isOff = event.in_service === false && event.event_type !== "change";
  const tone =
    isOff || event.ending === "removed" ? "off" : isPlanned ? "maintenance" : isChip ? "chip" : toneOf(event);
  const mark = isOff
    ? " (out of service)"
    : event.maintenance && event.reason !== "maintenance" && " (under maintenance)";
  const time = html("time", { datetime: event.time }, formatTime(event.time, now()));
  return html("li", { "data-tone": tone }, icon(tone), html("span", {}, event.message, mark), time);
}

export function drawEvents(list, events, none = "No events yet.") {
  setChildren(list, events.length ? events.map(item).reverse() : html("li", { class: "quiet" }, none));
}
