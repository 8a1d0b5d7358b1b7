// The event log: the whole journal, filtered, a page at a time.

import { get } from "./api.js";
import { byId, html, setChildren } from "./dom.js";
import { drawEvents } from "./events.js";

const PAGE = 50;

const [dialog, list, form] = [byId("log"), byId("log-events"), byId("log-filters")];
const [older, newer] = [byId("older"), byId("newer")];
/** `filters` are those of the last "Show", so that a field that is being edited does not change what is paged. */
let [filters, shown, latestRequest] = [[], [], null];

/** The browser's time zone may not be the daemon's. */
const inUtc = (local) => new Date(local).toJSON();

/** A page begins where the one that is shown ends, so events that arrive meanwhile make none be skipped. */
async function load({ before, after }) {
  const query = [...filters, ...Object.entries({ before, after, limit: PAGE + 1 })].filter(([, value]) => value);
  const request = (latestRequest = get(`events?${new URLSearchParams(query)}`));
  const events = await request.catch((error) => error);
  if (request !== latestRequest) return;
  const [focused, hasFailed] = [document.activeElement, events instanceof Error];
  if (!hasFailed) {
    const hasMore = events.length > PAGE;
    shown = after ? events.slice(0, PAGE) : events.slice(-PAGE);
    [older.disabled, newer.disabled] = after ? [!shown.length, !hasMore] : [!hasMore, !(before && shown.length)];
  } else if (!(before || after)) older.disabled = newer.disabled = true;
  if (focused.disabled) list.focus();
  if (hasFailed) return setChildren(list, html("li", { "data-tone": "down" }, events.message));
  drawEvents(list, shown, "No event matches.");
  dialog.scrollTop = 0;
}

function showNewest() {
  const { type, select, since, until } = Object.fromEntries(new FormData(form));
  const wanted = Object.entries({ about: select.trim(), since: inUtc(since), until: inUtc(until) });
  [filters, shown] = [[...wanted, ...type.split(" ").map((each) => ["type", each])], []];
  load({});
}

/** `fields` are values for the form. */
export function openLog(fields = {}) {
  form.reset();
  for (const [name, value] of Object.entries(fields)) form.elements[name].value = value;
  list.replaceChildren();
  dialog.showModal();
  showNewest();
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  showNewest();
});
form.elements.type.addEventListener("change", showNewest);
older.addEventListener("click", () => load({ before: shown[0]?.seq }));
newer.addEventListener("click", () => load({ after: shown.at(-1)?.seq }));
byId("open-log").addEventListener("click", () => openLog());
byId("close-log").addEventListener("click", () => dialog.close());
