// One device in full. The address `#device/<id>` opens it.

import { ActionButtons, isIntermittent } from "./actions.js";
import { devicePath, get, throttled } from "./api.js";
import { lostText } from "./banner.js";
import { charts } from "./charts.js";
import { ageOf, conditionOf, handledBy } from "./condition.js";
import { controls } from "./controls.js";
import { byId, html, icon, setChildren, setText } from "./dom.js";
import { drawEvents } from "./events.js";
import { leaveLink, linked } from "./links.js";
import { lastKnown, live, mayCommand, now } from "./live.js";
import { openLog } from "./log.js";
import { formatValue, sentence } from "./words.js";

const PERIODS = { "15min": "15 minutes", "1h": "1 hour", "24h": "24 hours", "7d": "7 days" };
const REFRESH = 10_000;
const SETTLE = 1500; // a count reaches the journal a second after the state shows it

const dialog = byId("panel");
let panel = null;

const problem = (error) => html("p", { class: "quiet" }, error.message);

/** For whoever comes from a message about a fault, and finds the link up. */
const outlook = (device) =>
  isIntermittent(device) ? "Its fault is gone for now, but keeps coming back." : "It has no fault now. Any earlier one is over.";

function facts(declared, values) {
  const valueOf = (name) => name.split(".").reduce((part, key) => part?.[key], values);
  return declared.map(({ name, label, unit }) =>
    html("div", {}, html("dt", {}, label), html("dd", {}, sentence(formatValue(valueOf(name), unit)))),
  );
}

class Panel {
  period = "24h";
  title = html("h2", { id: "panel-title", tabindex: -1, autofocus: true });
  about = html("p", { class: "quiet" });
  lost = html("p", { class: "lost", role: "alert", hidden: true });
  verdict = html("div", { class: "verdict" });
  buttons = new ActionButtons(true);
  charts = html("div", { class: "charts" });
  controls = html("fieldset");
  readings = html("dl", { class: "facts" });
  moreReadings = html("dl", { class: "facts" });
  events = html("ol", { class: "events" });
  refresh = throttled(() => Promise.all([this.loadDetails(), this.loadHistory(), this.loadEvents()]), 700);

  constructor(id) {
    this.id = id;
    const periods = Object.entries(PERIODS).map(([value, text]) =>
      html("option", { value, selected: value === this.period }, text),
    );
    const onchange = ({ target }) => {
      this.period = target.value;
      this.refresh();
    };
    const heading = html(
      "div",
      { class: "heading" },
      html("h3", {}, "History"),
      html("select", { "aria-label": "Period", onchange }, periods),
    );
    this.history = html("section", {}, heading, this.charts);
    this.body = html(
      "div",
      {},
      this.buttons.element,
      this.history,
      this.controls,
      html(
        "section",
        {},
        html("h3", {}, "Readings"),
        this.readings,
        html("details", {}, html("summary", {}, "More readings"), this.moreReadings),
      ),
      html(
        "section",
        {},
        html("h3", {}, "Recent events"),
        this.events,
        html("button", { onclick: () => openLog({ select: id }) }, "All its events"),
      ),
    );
    const close = html(
      "button",
      { class: "plain", "aria-label": "Close", onclick: () => dialog.close() },
      icon("close"),
    );
    dialog.replaceChildren(
      html(
        "div",
        { class: "sheet" },
        html("div", { class: "sheet-top" }, this.title, close, this.about, this.lost),
        this.verdict,
        this.body,
      ),
    );
  }

  /** The forms are made again only if the config has changed them, as that loses what has been typed. */
  async loadDetails() {
    const { generation, site } = live;
    if (this.generation === generation) return;
    const details = await get(devicePath(this.id)).catch(() => null);
    if (!details) return;
    const shape = JSON.stringify([
      details.name,
      details.settings,
      details.actions,
      details.simulated_faults,
      mayCommand(),
      site.allow_unsafe,
    ]);
    if (shape !== this.shape) {
      this.forms = controls(details, site);
      this.controls.replaceChildren(...this.forms.sections.filter(Boolean));
    }
    Object.assign(this, { details, generation, shape });
    this.draw();
  }

  async loadHistory() {
    const device = live.devices.get(this.id);
    if (!device?.watches_link) return;
    const drawn = get(`${devicePath(this.id)}/history?since=${this.period}`).then((history) =>
      charts(history, "rs_errors" in (device.state ?? {})),
    );
    setChildren(this.charts, await drawn.catch(problem));
  }

  loadEvents() {
    return get(`events?device=${encodeURIComponent(this.id)}&limit=15`).then(
      (events) => drawEvents(this.events, events),
      (error) => setChildren(this.events, html("li", {}, problem(error))),
    );
  }

  draw() {
    const [device, isLive] = [live.devices.get(this.id), live.connection === "live"];
    setText(this.title, device?.name ?? this.id);
    setText(this.lost, lostText());
    this.lost.hidden = live.connection !== "lost";
    this.controls.disabled = !isLive;
    this.body.hidden = this.verdict.hidden = !device;
    if (!device) return setText(this.about, isLive ? "This site has no such device. It may have been removed." : "");

    const cable = [this.details?.cable.written_length, this.details?.cable.type].filter(Boolean).join(" of ");
    const labels = Object.entries(device.labels).map(([key, text]) => `${key} ${text}`);
    this.buttons.update(device.name, [device], device.id);
    setText(
      this.about,
      [device.id, `${device.model} ${device.kind}`, `bus ${device.bus}`, ...labels, cable].filter(Boolean).join(" · "),
    );
    this.history.hidden = !device.watches_link;
    this.drawVerdict(device, isLive);
    if (this.details) this.drawReadings(device.state ?? { settings: {} });
    if (isLive && (device !== this.seen || performance.now() >= this.due)) {
      this.due = performance.now() + (device === this.seen ? REFRESH : SETTLE);
      this.seen = device;
      this.refresh();
    }
  }

  drawVerdict(device, isLive) {
    const [{ tone, word, why }, age] = [conditionOf(device), ageOf(device, now())];
    const notes = [
      handledBy(device, now()),
      isLive && ["up", "risk"].includes(tone) && !device.state.alarms.length && outlook(device),
      tone === "off" && "It is a spare, or outside its hours. It alerts nobody, and lowers no availability.",
      ...Object.values(device.troubles),
      tone === "chip" &&
        device.watches_link &&
        "The camera and its cable may be fine: nothing can be known of them until the chip answers.",
      tone === "idle" && "This chip cannot be read. Its settings are those that were last written.",
    ];
    this.verdict.dataset.tone = isLive ? tone : "unknown";
    const title = `${lastKnown(word)}${why && ` · ${why}`}`;
    setChildren(
      this.verdict,
      html("strong", {}, icon(this.verdict.dataset.tone), title),
      age.long && html("p", { class: "quiet" }, `${age.long} (${age.short})`),
      notes.filter(Boolean).map((note) => html("p", {}, note)),
    );
  }

  drawReadings(state) {
    const { readings, settings } = this.details;
    this.forms.update(state.settings);
    for (const [list, advanced] of [
      [this.readings, false],
      [this.moreReadings, true],
    ]) {
      const among = (declared) => declared.filter((each) => each.advanced === advanced);
      setChildren(list, facts(among(readings), state), !mayCommand() && facts(among(settings), state.settings));
    }
  }
}

const wantedId = () => linked("device");

function route() {
  const id = wantedId();
  if (!id) return dialog.close();
  panel = new Panel(id);
  panel.draw();
  dialog.showModal();
}

export const drawPanel = () => panel?.draw();

export function notePanelEvents(events) {
  if (events.some((event) => event.device === panel?.id)) panel.refresh();
}

dialog.addEventListener("close", () => {
  if (dialog.open) return; // another device has been opened in the meantime
  if (wantedId() === panel?.id) leaveLink();
  panel = null;
  byId("confirm").close();
});
dialog.addEventListener("mousedown", (event) => event.target === dialog && event.offsetX < 0 && dialog.close());
addEventListener("hashchange", route);
route();
