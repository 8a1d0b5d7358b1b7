// What the page knows, kept current by polling. It is served in place of the site's live.js, for the site's modules.

import { address } from "./api.js";

const TIMEOUT = 8000;
const [SHORTEST_PAUSE, LONGEST_PAUSE, HIDDEN_PAUSE] = [2000, 10_000, 30_000];
const PAUSE_PER_SITE = 5;

export const live = {
  /** "connecting", "live" or "lost". */
  connection: "connecting",
  /** Why the connection is lost, if the office has said. */
  refusal: null,
  isSignedOut: false,
  /** The office itself, where the site's modules look for the user and the time. */
  site: null,
  sites: [],
  /** The name of the site that is open, and then `{ name, details }`, with no details if it is not watched. */
  wanted: null,
  opened: null,
};

const listeners = [];
let [timer, round, heardAt] = [null, 0, 0];

export const onChange = (listener) => listeners.push(listener);
export const announce = () => listeners.forEach((listener) => listener());

/** The office's time when it last answered. */
export const now = () => Date.parse(live.site.time);
export const lastKnown = (text) => (live.connection === "live" ? text : `Was: ${text.toLowerCase()}`);
export const mayCommand = () => Boolean(live.site) && !live.site.viewer;
export const sitePath = (name) => `sites/${encodeURIComponent(name)}`;

/** Resolves to the `body`, and the response's `headers`. An error has the `status`, and a `refusal` if it is ours. */
export async function read(path) {
  const response = await fetch(address(path), { signal: AbortSignal.timeout(TIMEOUT) });
  const { ok, status, headers } = response;
  if (ok) return { body: await response.json(), headers };
  const type = headers.get("Content-Type") ?? "";
  const isOurText = type.startsWith("text/plain") && status < 500;
  const refusal = type === "application/json" ? (await response.json()).error : isOurText && (await response.text());
  throw Object.assign(new Error(`HTTP ${status}`), { status, refusal });
}

async function readSite(name) {
  const { body } = await read(sitePath(name)).catch((error) => (error.status === 404 ? {} : Promise.reject(error)));
  return { name, details: body };
}

async function readAll() {
  try {
    const [office, sites, opened] = await Promise.all([
      read("office"),
      read("sites"),
      live.wanted && readSite(live.wanted),
    ]);
    if (live.site && live.site.version !== office.body.version) location.reload();
    return { connection: "live", refusal: null, isSignedOut: false, site: office.body, sites: sites.body, opened };
  } catch ({ refusal, status }) {
    return { connection: "lost", refusal, isSignedOut: status === 401 };
  }
}

/** Asks now, and from then on. A large fleet is asked for less often, as it costs the office more. */
export async function refresh() {
  clearTimeout(timer);
  const mine = ++round;
  const news = await readAll();
  if (mine !== round) return;
  Object.assign(live, news);
  heardAt = Date.now();
  const pause = Math.min(Math.max(SHORTEST_PAUSE, PAUSE_PER_SITE * live.sites.length), LONGEST_PAUSE);
  timer = setTimeout(refresh, document.hidden ? HIDDEN_PAUSE : pause);
  announce();
}

// A phone that wakes has what it knew when it went to sleep.
document.addEventListener("visibilitychange", () => {
  if (document.hidden) return;
  if (live.connection === "live" && Date.now() - heardAt > LONGEST_PAUSE) live.connection = "connecting";
  announce();
  refresh();
});
