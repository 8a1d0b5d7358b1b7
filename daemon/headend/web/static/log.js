// The event log: the whole journal, filtered, a page at a time.

import { get } from "./api.js";
import { byId, html, setChildren } from "./dom.js";
import { drawEvents } from "./events.js";

const PAGE = 50;

const [dialog, list, form] = [byId("log"), byId("log-events"), byId("log-filters")];
const [older, newer] = [byId("older"), byId("newer")];
/** The `before` of each page that has been turned to. */
let [pages, oldestShown, latestRequest] = [[], null, null];

/** The browser's time zone may not be the daemon's. */
const inUtc = (local) => new Date(local).toJSON();

async function load() {
  const { type, select, since, until } = Object.fromEntries(new FormData(form));
  const wanted = Object.entries({
    select: select.trim(),
    since: inUtc(since),
    until: inUtc(until),
    before: pages.at(-1),
    limit: PAGE + 1,
  });
  const query = [...wanted, ...type.split(" ").map((each) => ["type", each])].filter(([, value]) => value);
  const request = (latestRequest = get(`events?${new URLSearchParams(query)}`));
  const events = await request.catch((error) => error);
  if (request !== latestRequest) return;
  const focused = document.activeElement;
  [older.disabled, newer.disabled] = [!(events.length > PAGE), !pages.length];
  if (focused.disabled) list.focus();
  if (events instanceof Error) return setChildren(list, html("li", { "data-tone": "down" }, events.message));
  oldestShown = events.at(-PAGE)?.seq;
  drawEvents(list, events.slice(-PAGE), "No event matches.");
  dialog.scrollTop = 0;
}

function turnTo(wanted) {
  pages = wanted;
  load();
}

/** `filters` are values for the form's fields. */
export function openLog(filters = {}) {
  form.reset();
  for (const [name, value] of Object.entries(filters)) form.elements[name].value = value;
  list.replaceChildren();
  dialog.showModal();
  turnTo([]);
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  turnTo([]);
});
form.elements.type.addEventListener("change", () => turnTo([]));
older.addEventListener("click", () => pages.at(-1) !== oldestShown && turnTo([...pages, oldestShown]));
newer.addEventListener("click", () => turnTo(pages.slice(0, -1)));
byId("open-log").addEventListener("click", () => openLog());
byId("close-log").addEventListener("click", () => dialog.close());
