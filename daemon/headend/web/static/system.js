// The health of the box, and the state of each output with a button that tests it.

import { command } from "./api.js";
import { boxFacts } from "./box.js";
import { arrange, byId, html, icon, setChildren, setText } from "./dom.js";
import { live, mayCommand, now } from "./live.js";
import { sheet } from "./sheet.js";
import { count, formatTime } from "./words.js";

const [dialog, opener] = [byId("system"), byId("open-system")];
const [facts, list] = [html("dl", { class: "facts" }), html("ul", { class: "outputs" })];
const none = html("p", { class: "quiet" }, "This site has no outputs.");
const drawFrame = sheet(
  dialog,
  html("section", {}, html("h3", {}, "The box"), facts),
  html("section", {}, html("h3", {}, "Outputs"), list, none),
);
let rows = new Map();

const when = (time) => formatTime(time, now());

class OutputRow {
  state = html("div");
  result = html("output");

  constructor(name) {
    this.name = name;
    this.button = html("button", { "aria-label": `Send a test to ${name}`, onclick: () => this.test() }, "Send a test");
    this.element = html("li", {}, this.state, this.button, this.result);
  }

  async test() {
    if (this.isTesting) return;
    this.isTesting = true;
    this.show("unknown", "Sending…");
    const { status, data, error } = await command(null, `outputs/${encodeURIComponent(this.name)}/test`, {});
    this.isTesting = false;
    this.show(...(status === "ok" ? ["up", data.message] : ["down", error]));
  }

  show(tone, text) {
    this.result.dataset.tone = tone;
    setText(this.result, text);
  }

  update({ backlog, failing, last_success: success, last_failure: failure }) {
    const isLive = live.connection === "live";
    const [tone, word] = failing ? ["alarm", "Failing"] : success ? ["up", "Working"] : ["idle", "Nothing delivered yet"];
    const notes = [
      backlog > 0 && `${count(backlog, "message")} waiting`,
      success && `Last delivery: ${when(success)}`,
      failure && `Last failure: ${when(failure.time)}, ${failure.cause}`,
    ];
    const shownTone = isLive ? tone : "unknown";
    setChildren(
      this.state,
      html("strong", { "data-tone": shownTone }, icon(shownTone), `${this.name} · ${word}`),
      notes.filter(Boolean).map((note) => html("p", { class: "quiet" }, note)),
    );
    Object.assign(this.button, { hidden: !mayCommand(), disabled: !isLive });
  }
}

export function drawSystem() {
  const { info, outputs = {} } = live.site ?? {};
  const needsLook = info?.clock_synced === false || Object.values(outputs).some(({ failing }) => failing);
  setChildren(opener, needsLook && html("span", { "data-tone": "alarm", role: "img", "aria-label": "Warning:" }, icon("alarm")), "System");
  if (!dialog.open) return;
  drawFrame("System");
  setChildren(facts, boxFacts(info));
  rows = new Map(Object.keys(outputs).map((name) => [name, rows.get(name) ?? new OutputRow(name)]));
  for (const [name, row] of rows) row.update(outputs[name]);
  arrange(
    list,
    [...rows.values()].map(({ element }) => element),
  );
  none.hidden = !live.site || rows.size > 0;
}

opener.addEventListener("click", () => {
  rows.clear(); // the answer to an earlier test would pass for news
  dialog.showModal();
  drawSystem();
});
