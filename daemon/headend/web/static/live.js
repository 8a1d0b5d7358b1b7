// What the page knows of the site, kept current by the daemon's stream.

import { address, streamRefusal } from "./api.js";

const SILENCE = 4000; // the daemon speaks every second
const RETRY = 1000;
const RELAY_SILENCE = 2500;

export const live = {
  /** "connecting", "live" or "lost". */
  connection: "connecting",
  /** Why the connection is lost, if the daemon has said. */
  refusal: null,
  isSignedOut: false,
  site: null,
  devices: new Map(),
  /** Rises whenever the config may have changed. */
  generation: 0,
};

const listeners = [];
const [otherTabs, tab] = [new BroadcastChannel(address("stream").href), Math.random()];
let [source, timer, relayed] = [null, null, 0];

export const onChange = (listener) => listeners.push(listener);
export const announce = () => listeners.forEach((listener) => listener());

/** The daemon's time when it last spoke. The browser's clock is never asked, and durations stop with the daemon. */
export const now = () => Date.parse(live.site.time);

/** Marks words about a state as out of date while the daemon is not heard. */
export const lastKnown = (text) => (live.connection === "live" ? text : `Was: ${text.toLowerCase()}`);

export const mayCommand = () => Boolean(live.site) && !live.site.read_only && !live.site.viewer;

function disconnect() {
  source?.close();
  source = null;
  clearTimeout(timer);
}

function lose({ refusal = null, isSignedOut = false } = {}) {
  disconnect();
  timer = setTimeout(connect, RETRY);
  Object.assign(live, { connection: "lost", refusal, isSignedOut });
  announce();
}

async function onStreamError({ target }) {
  restartSilenceTimer(); // a wrong token is answered slowly, and this asks a second time
  const cause = target.readyState === EventSource.CLOSED ? await streamRefusal().catch(() => ({})) : {};
  if (target === source) lose(cause);
}

function restartSilenceTimer(timeout = SILENCE) {
  clearTimeout(timer);
  timer = setTimeout(lose, timeout);
}

const HANDLERS = {
  site(site) {
    if (live.site && live.site.version !== site.version) location.reload();
    live.site = site;
  },
  devices(devices) {
    live.devices = new Map(devices.map((device) => [device.id, device]));
    live.generation += 1;
    live.connection = "live";
  },
  states(states) {
    for (const state of states) {
      if (live.devices.has(state.id)) live.devices.set(state.id, { ...live.devices.get(state.id), ...state });
    }
  },
};

function connect() {
  disconnect();
  source = new EventSource(address("stream"));
  source.addEventListener("error", onStreamError);
  for (const [name, handle] of Object.entries(HANDLERS)) {
    source.addEventListener(name, (message) => {
      handle(JSON.parse(message.data));
      // The first list of a large site can take a while on a slow link, and nothing is shown as live until then.
      restartSilenceTimer(live.connection === "live" ? SILENCE : 5 * SILENCE);
      relay();
      announce();
    });
  }
  restartSilenceTimer();
}

// A browser has six connections to one host for all its tabs. So a hidden tab listens to another tab that has a stream,
// and keeps its own only while there is none.
function relay() {
  if (live.connection !== "live" || performance.now() - relayed < 500) return;
  relayed = performance.now();
  otherTabs.postMessage({ rank: rank(), site: live.site, devices: live.devices });
}

const rank = () => tab + (document.hidden ? 0 : 1);

function hearRelay({ data }) {
  if (!document.hidden || (source && data.rank < rank())) return;
  disconnect();
  timer = setTimeout(connect, RELAY_SILENCE);
  HANDLERS.site(data.site);
  Object.assign(live, { devices: data.devices, connection: "live" });
  announce();
}

export function follow() {
  otherTabs.addEventListener("message", hearRelay);
  document.addEventListener("visibilitychange", () => {
    if (!document.hidden && !source) connect();
    announce();
  });
  connect();
}
