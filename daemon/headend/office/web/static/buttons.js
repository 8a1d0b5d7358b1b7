// The buttons for a camera, for a whole site, and for the office's own alarms.

import { command, devicePath } from "./api.js";
import { ACKNOWLEDGE, ask, END_MAINTENANCE, MAINTENANCE, OneTap } from "./ask.js";
import { needsAcknowledging } from "./condition.js";
import { byId, html, setText } from "./dom.js";
import { live, mayCommand, refresh, sitePath } from "./live.js";
import { isHeard } from "./standing.js";

const STATE_DELAY = 600; // a site's new state comes a moment after its answer
const ACKNOWLEDGING = { ...ACKNOWLEDGE, effect: "Reminders stop until there is a new fault." };

/** Resolves to what went wrong. A warning goes to `notice`. */
async function send(path, values, notice) {
  const result = await command(null, path, values);
  if (notice) setText(notice, (result.warnings ?? []).join(" "));
  refresh().then(() => setTimeout(refresh, STATE_DELAY));
  return result.status === "ok" ? "" : `${result.status === "unknown" ? "" : "Failed: "}${result.error}`;
}

function offer(button, isOffered) {
  Object.assign(button, { hidden: !isOffered, disabled: live.connection !== "live" });
}

/** They are for one site or one camera for as long as they last, so that no answer is shown beside another. */
export class Buttons {
  oneTap = new OneTap(() => this.request(ACKNOWLEDGING));
  begin = html("button", { onclick: () => ask(this.request(MAINTENANCE)) }, MAINTENANCE.label);
  end = html("button", { onclick: () => ask(this.request(END_MAINTENANCE)) }, END_MAINTENANCE.label);
  forget = html("button", { class: "danger", onclick: () => this.confirmForgetting() }, "Forget…");
  notice = html("output", { "data-tone": "idle" });

  constructor(site, device) {
    const { button, withNote, result } = this.oneTap;
    this.path = sitePath(site) + (device ? `/${devicePath(device)}` : "");
    this.element = html(
      "div",
      { class: "actions", role: "group" },
      button,
      withNote,
      this.begin,
      this.end,
      this.forget,
      result,
      this.notice,
    );
  }

  request(action) {
    return {
      action,
      names: [this.title],
      send: (values) => send(`${this.path}/do/${action.name}`, values, this.notice),
    };
  }

  confirmForgetting() {
    const dialog = byId("confirm");
    setText(byId("confirm-title"), `Forget ${this.title}?`);
    dialog.returnValue = "";
    dialog.onclose = async () => {
      if (dialog.returnValue === "yes") setText(this.oneTap.result, await send(`${this.path}/forget`, {}));
    };
    dialog.showModal();
  }

  update(site, camera) {
    this.title = camera ? `${camera.name} at ${site.name}` : site.name;
    this.oneTap.update(
      (camera ? [camera] : site.cameras).some(canBeAcknowledged) || (!camera && site.unacknowledged > 0),
    );
    setText(
      this.oneTap.button,
      !camera && site.unacknowledged > 1 ? `Acknowledge all ${site.unacknowledged}` : ACKNOWLEDGE.label,
    );
    offer(this.begin, true);
    offer(
      this.end,
      (camera ? [camera] : [site, ...site.cameras]).some((each) => each.maintenance),
    );
    offer(this.forget, !camera && !isHeard(site) && live.site.mqtt_connected);
    this.element.setAttribute("aria-label", this.title);
    this.element.hidden = !mayCommand();
  }
}

const canBeAcknowledged = (camera) =>
  needsAcknowledging({ state: camera }) || (camera.intermittent && !camera.acknowledged && !camera.maintenance);

export class OfficeAlarmButtons {
  oneTap = new OneTap(() => ({
    action: ACKNOWLEDGING,
    names: ["the office's alarms"],
    send: (values) => send("office/do/acknowledge", values),
  }));
  element = html(
    "div",
    { class: "actions", hidden: true },
    this.oneTap.button,
    this.oneTap.withNote,
    this.oneTap.result,
  );

  update() {
    const { alarms, acknowledged_alarms: acknowledged } = live.site;
    this.element.hidden = !mayCommand() || Object.keys(alarms).every((alarm) => acknowledged[alarm]);
    this.oneTap.update(!this.element.hidden);
  }
}
