// Each link's last 24 hours, for the foot of its tile and for the order of the wall.

import { throttled } from "./api.js";
import { readJournal } from "./journal.js";
import { announce, live } from "./live.js";

let reports = new Map();

const glitchesOf = (device) => device?.state?.glitches ?? 0;

export const refreshTrends = throttled(async () => {
  const links = live.connection === "live" && (await readJournal("the 24 h figures", "report"));
  if (!links) return;
  reports = new Map(
    links.map((link) => [link.device, { ...link, counted: glitchesOf(live.devices.get(link.device)) }]),
  );
  announce();
}, 2000);

/** The device's report, with the glitches since it was made. */
export function trendOf(device) {
  const report = reports.get(device.id);
  const isMuted = device.state?.maintenance || !device.state?.in_service;
  const since = report && !isMuted ? Math.max(0, glitchesOf(device) - report.counted) : 0;
  return report && { ...report, unplanned_glitches: report.unplanned_glitches + since };
}
