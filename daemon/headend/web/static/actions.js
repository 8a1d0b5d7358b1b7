// The buttons that acknowledge faults, and begin and end maintenance, for one device or many.

import { command } from "./api.js";
import { ACKNOWLEDGE, ask, END_MAINTENANCE, MAINTENANCE, OneTap } from "./ask.js";
import { needsAcknowledging } from "./condition.js";
import { html, setText } from "./dom.js";
import { live, mayCommand } from "./live.js";
import { select } from "./search.js";

/** Its reminders go on while it is up, so it can be acknowledged then too. */
export const isIntermittent = ({ id, state }) =>
  live.site.intermittent.includes(id) && Boolean(state?.in_service) && !state.maintenance;

const canBeAcknowledged = (device) =>
  needsAcknowledging(device) || (isIntermittent(device) && !device.state.acknowledged);

const ACTIONS = [
  { ...ACKNOWLEDGE, appliesTo: canBeAcknowledged },
  { ...MAINTENANCE, appliesTo: () => true },
  { ...END_MAINTENANCE, appliesTo: (device) => device.state?.maintenance || device.state?.planned_maintenance },
];

/** One command if the selector picks just these devices. Otherwise one for each. Resolves to what went wrong. */
async function send(action, devices, selector, values) {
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

/** It is for the devices that are there now, so a fault on another one cannot be acknowledged unseen. */
function requestFor(action, { devices: all, selector }) {
  const devices = all.filter(action.appliesTo);
  return { action, names: devices.map(({ name }) => name), send: (values) => send(action, devices, selector, values) };
}

export class ActionButtons {
  /** `isOneTap` is for a view of one problem, where it is plain what is acknowledged. */
  constructor(isOneTap = false) {
    this.oneTap = isOneTap ? new OneTap(() => requestFor(ACTIONS[0], this)) : null;
    this.actions = ACTIONS.filter((action) => !isOneTap || action !== ACTIONS[0]);
    this.buttons = this.actions.map((action) =>
      html("button", { onclick: () => ask(requestFor(action, this)) }, action.label),
    );
    const { button, withNote, result } = this.oneTap ?? {};
    this.element = html("div", { class: "actions", role: "group" }, button, withNote, this.buttons, result);
  }

  /** `selector` is a guess at one that picks the devices. */
  update(title, devices, selector = "", offersMaintenance = true) {
    Object.assign(this, { devices, selector });
    this.oneTap?.update(devices.some(canBeAcknowledged));
    this.actions.forEach((action, place) => {
      const button = this.buttons[place];
      button.hidden = !devices.some(action.appliesTo) || (action.name === "maintenance" && !offersMaintenance);
      button.disabled = live.connection !== "live";
    });
    this.element.setAttribute("aria-label", title);
    this.element.hidden = !mayCommand() || !this.element.querySelector("button:not([hidden])");
  }
}

export const unacknowledgedAlarms = () =>
  Object.keys(live.site.alarms).filter((alarm) => !live.site.acknowledged_alarms[alarm]);

async function acknowledgeSiteAlarms(values) {
  const result = await command(null, "do/acknowledge", { ...values, site_alarms: true });
  return result.status === "ok" ? (result.warnings ?? []).join(" ") : `Failed: ${result.error}`;
}

/** The daemon acknowledges all the site's alarms together. */
export class SiteAlarmButtons {
  oneTap = new OneTap(() => ({
    action: ACKNOWLEDGE,
    names: unacknowledgedAlarms().map((alarm) => alarm.replaceAll("_", " ")),
    plural: "site alarms",
    send: acknowledgeSiteAlarms,
  }));
  element = html(
    "div",
    { class: "actions", role: "group", "aria-label": "The site's alarms", hidden: true },
    this.oneTap.button,
    this.oneTap.withNote,
    this.oneTap.result,
  );

  /** The buttons are there while one of `alarms` is not acknowledged. */
  update(alarms) {
    const waiting = unacknowledgedAlarms();
    this.element.hidden = !mayCommand() || !alarms.some((alarm) => waiting.includes(alarm));
    this.oneTap.update(!this.element.hidden);
    setText(this.oneTap.button, waiting.length > 1 ? `Acknowledge ${waiting.length} site alarms` : ACKNOWLEDGE.label);
    if (this.element.hidden) setText(this.oneTap.result, "");
  }
}
