// The health of a site's box, from its `info`.

import { html } from "./dom.js";
import { now } from "./live.js";
import { formatTime } from "./words.js";

export const space = (mb) => (mb < 1000 ? `${mb} MB` : `${(mb / 1000).toFixed(1)} GB`);

const FACTS = [
  ["Version", "version", String],
  ["Running since", "started", (time) => formatTime(time, now())],
  ["Config", "config_hash", String],
  ["Clock", "clock_synced", (isSynced) => (isSynced ? "Synchronised" : "Not synchronised")],
  ["Free disk space", "disk_free_mb", space],
  ["CPU temperature", "cpu_celsius", (degrees) => `${Math.round(degrees)} °C`],
];

export const boxFacts = (info) =>
  FACTS.map(([label, key, format]) =>
    html("div", {}, html("dt", {}, label), html("dd", {}, info?.[key] == null ? "Unknown" : format(info[key]))),
  );
