// What the page knows of the site, kept current by the daemon's stream.

import { address } from "./api.js";

const SILENCE = 4000; // the daemon speaks every second
const RETRY = 1000;

export const live = {
  /** "connecting", "live" or "lost". */
  connection: "connecting",
  site: null,
  devices: new Map(),
  /** Rises whenever the config may have changed. */
  generation: 0,
};

const listeners = [];
let [source, timer] = [null, null];

export const onChange = (listener) => listeners.push(listener);
export const announce = () => listeners.forEach((listener) => listener());

/** The daemon's time when it last spoke. The browser's clock is never asked, and durations stop with the daemon. */
export const now = () => Date.parse(live.site.time);

function hangUp() {
  source?.close();
  clearTimeout(timer);
}

function lose() {
  hangUp();
  timer = setTimeout(connect, RETRY);
  live.connection = "lost";
  announce();
}

function expectNews(patience = SILENCE) {
  clearTimeout(timer);
  timer = setTimeout(lose, patience);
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
  hangUp();
  source = new EventSource(address("stream"));
  source.addEventListener("error", lose);
  for (const [name, handle] of Object.entries(HANDLERS)) {
    source.addEventListener(name, (message) => {
      handle(JSON.parse(message.data));
      // The first list of a large site can take a while on a slow link, and nothing is shown as live until then.
      expectNews(live.connection === "live" ? SILENCE : 5 * SILENCE);
      announce();
    });
  }
  expectNews();
}

/** A browser has six connections to one host for all its tabs, so a hidden tab gives up its stream. */
export function follow() {
  document.addEventListener("visibilitychange", () => {
    hangUp();
    live.connection = "connecting";
    announce();
    if (!document.hidden) connect();
  });
  if (!document.hidden) connect();
}
