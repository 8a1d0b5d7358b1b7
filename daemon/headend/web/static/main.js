// Draws the page whenever something is heard, at most once a frame.

import { drawAccount } from "./account.js";
import { throttled } from "./api.js";
import { drawBanner } from "./banner.js";
import { updateFeed } from "./feed.js";
import "./icons.js";
import { follow, live, onChange } from "./live.js";
import "./log.js";
import { refreshMissed } from "./missed.js";
import { drawPanel, notePanelEvents } from "./panel.js";
import { drawProblem } from "./problem.js";
import { drawSystem } from "./system.js";
import "./theme.js";
import { refreshTrends } from "./trends.js";
import { drawWall } from "./wall.js";

let [isDrawDue, lastRefreshKey, lastSeq] = [false, null, 0];

const refreshFeed = throttled(async () => {
  const events = await updateFeed();
  if (!events) return;
  notePanelEvents(events.filter((event) => event.seq > lastSeq));
  lastSeq = events.at(-1)?.seq ?? 0;
}, 500);

function draw() {
  isDrawDue = false;
  drawBanner(drawWall());
  drawAccount();
  if (!document.hidden) [drawPanel, drawProblem, drawSystem].forEach((drawDialog) => drawDialog());
  if (live.connection !== "live") return;
  const minute = live.site.time.slice(0, 16);
  const refreshKey = [live.generation, document.hidden || live.site.last_seq, minute].join();
  if (refreshKey !== lastRefreshKey) {
    lastRefreshKey = refreshKey;
    refreshTrends();
    if (document.hidden) return;
    refreshFeed();
    refreshMissed();
  }
}

onChange(() => {
  if (document.hidden) return draw(); // a hidden tab gets no frames, and its title must not go stale
  if (!isDrawDue) requestAnimationFrame(draw);
  isDrawDue = true;
});
follow();
