// Works out from a site's events what is over: faults, incidents, and times when nothing was watched.

import { CHIP_FAULTS } from "./events.js";

/** An incident's `since` is stamped just after the event of its first fault. */
const STAMP_DELAY = 250;

const isLink = ({ event_type }) => ["loss", "lock"].includes(event_type);
const isChip = ({ reason }) => CHIP_FAULTS.includes(reason);
const isPlanned = (event) => Boolean(event.maintenance) || event.in_service === false;
const isStart = ({ event_type }) => ["loss", "error"].includes(event_type);
const isEnd = (event) => event.event_type === "clear" || (event.event_type === "lock" && event.down_seconds != null);

/** What a fault's start and end have in common. */
const faultOf = (event) =>
  JSON.stringify([event.device, event.subject, isLink(event) ? "link" : isChip(event) ? "chip" : event.reason]);

/** `time` is put right if the box's clock was wrong, and an event's other times are not. */
const corrected = (event, time) =>
  Date.parse(time) + Date.parse(event.time) - Date.parse(event.stamped_time ?? event.time);

export class Ended {
  /** The events that ended something, oldest first. Each has `began`, in ms, where that is known. */
  ends = [];
  #starts = new Map();

  /** Whether only its start can tell if this end was planned, and that start has not been seen. */
  lacksStart = (event) => isEnd(event) && isPlanned(event) && !event.ending && !this.#starts.has(faultOf(event));

  /** Takes the start of `end` from among events that came before all that have been added. */
  findStart(end, earlier) {
    const start = earlier.findLast((event) => isStart(event) && faultOf(event) === faultOf(end));
    if (start) this.#starts.set(faultOf(end), start);
  }

  add(event) {
    const [fault, start] = [faultOf(event), this.#starts.get(faultOf(event))];
    if (event.reason === "unwatched") this.ends.push(event);
    // A chip fault that takes the place of another carries it on.
    else if (isStart(event))
      this.#starts.set(fault, start && isChip(event) ? { ...start, reason: event.reason } : event);
    else if (event.ending) this.#forgetDevice(event.device);
    else if (isEnd(event) && !(isChip(event) && start && start.reason !== event.reason)) {
      this.#starts.delete(fault);
      if (event.reason === "incident") this.#addIncident(event, start);
      else if (!(isPlanned(event) && isPlanned(start ?? event)))
        this.ends.push({ ...event, began: Date.parse(start?.time) });
    }
  }

  /** It stands for the faults of its devices that began within it. If none of them has ended, nothing is over. */
  #addIncident(event, start) {
    const began = start ? corrected(start, start.since) - STAMP_DELAY : -Infinity;
    const hasBegunWithin = (end) => (end.began || -Infinity) >= began;
    const isPart = (end) => event.devices.includes(end.device) && (isLink(end) || isChip(end)) && hasBegunWithin(end);
    if (this.ends.some(isPart)) this.ends = [...this.ends.filter((end) => !isPart(end)), event];
  }

  /** A device that leaves the config has not recovered. */
  #forgetDevice(id) {
    for (const [fault, { device }] of this.#starts) if (device === id) this.#starts.delete(fault);
  }
}
