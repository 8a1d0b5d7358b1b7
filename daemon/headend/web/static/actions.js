// The buttons that acknowledge faults, and begin and end maintenance, for one device or many.

import { command } from "./api.js";
import { needsAcknowledging } from "./condition.js";
import { byId, html, setText } from "./dom.js";
import { live, mayCommand } from "./live.js";
import { select } from "./search.js";
import { recall, remember } from "./storage.js";
import { count, listed } from "./words.js";

const ACTIONS = [
  {
    name: "acknowledge",
    label: "Acknowledge",
    send: "Acknowledge",
    effect: "Reminders and the sound stop until there is a new fault.",
    appliesTo: needsAcknowledging,
  },
  {
    name: "maintenance",
    label: "Maintenance",
    send: "Begin maintenance",
    effect: "Nobody is alerted to new faults. Whatever is still wrong at the end is reported then.",
    appliesTo: () => true,
  },
  {
    name: "end_maintenance",
    label: "End maintenance",
    send: "End maintenance",
    effect: "Whatever is still wrong is reported now, and planned maintenance is cancelled.",
    appliesTo: (device) => device.state?.maintenance || device.state?.planned_maintenance,
  },
];

const [dialog, form] = [byId("action"), byId("action").querySelector("form")];
const fields = form.elements;
let asked = null;

/** It is for the devices that are there now, so a fault on another one cannot be acknowledged unseen. */
function ask(action, devices, selector) {
  asked = { action, devices, selector };
  const names = devices.map((device) => device.name);
  form.reset();
  setText(byId("action-title"), `${action.label}: ${names.length === 1 ? names[0] : count(names.length, "device")}`);
  setText(byId("action-text"), `${names.length === 1 ? "" : `${listed(names)}. `}${action.effect}`);
  setText(fields.send, action.send);
  setText(fields.result, "");
  fields.for.parentElement.hidden = fields.for.disabled = action.name !== "maintenance";
  fields.by.parentElement.hidden = Boolean(live.site.user);
  fields.by.value = recall("name") ?? "";
  fields.send.disabled = false;
  dialog.showModal();
}

/** One command if the selector picks just these devices. Otherwise one for each. Resolves to what went wrong. */
async function send({ action, devices, selector }, values) {
  const [path, ids] = [`do/${action.name}`, new Set(devices.map(({ id }) => id))];
  const picked = select(selector, [...live.devices.values()]);
  const isExact = picked.length === ids.size && picked.every(({ id }) => ids.has(id));
  const targets = isExact ? [null] : [...ids];
  const warnings = new Set();
  for (const [done, id] of targets.entries()) {
    const result = await command(id, path, isExact ? { ...values, select: selector } : values);
    if (result.status !== "ok") return `Failed${done ? ` after ${done} of ${ids.size} devices` : ""}: ${result.error}`;
    result.warnings?.forEach((warning) => warnings.add(warning));
  }
  return [...warnings].join(" ");
}

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const [request, by] = [asked, fields.by.value.trim()];
  remember("name", by || null);
  fields.send.disabled = true;
  const problem = await send(request, { ...Object.fromEntries(new FormData(form)), by: by || undefined });
  if (request !== asked) return;
  fields.send.disabled = false;
  setText(fields.result, problem);
  if (!problem) dialog.close();
  else if (!dialog.open) dialog.showModal();
});
fields.cancel.addEventListener("click", () => dialog.close());

export class ActionButtons {
  buttons = ACTIONS.map((action) =>
    html("button", { onclick: () => ask(action, this.devices.filter(action.appliesTo), this.selector) }, action.label),
  );
  element = html("div", { class: "actions", role: "group" }, this.buttons);

  /** `selector` is a guess at one that picks the devices. */
  update(title, devices, selector = "", offersMaintenance = true) {
    Object.assign(this, { devices, selector });
    ACTIONS.forEach((action, place) => {
      const button = this.buttons[place];
      button.hidden = !devices.some(action.appliesTo) || (action.name === "maintenance" && !offersMaintenance);
      button.disabled = live.connection !== "live";
    });
    this.element.setAttribute("aria-label", title);
    this.element.hidden = !mayCommand() || this.buttons.every((button) => button.hidden);
  }
}
