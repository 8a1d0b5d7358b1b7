// The question before an acknowledgement or maintenance, and the button that acknowledges without it.

import { byId, html, setText } from "./dom.js";
import { live } from "./live.js";
import { recall, remember } from "./storage.js";
import { listed } from "./words.js";

export const ACKNOWLEDGE = {
  name: "acknowledge",
  label: "Acknowledge",
  send: "Acknowledge",
  effect: "Reminders and the sound stop until there is a new fault.",
};
export const MAINTENANCE = {
  name: "maintenance",
  label: "Maintenance",
  send: "Begin maintenance",
  effect: "Nobody is alerted to new faults. Whatever is still wrong at the end is reported then.",
};
export const END_MAINTENANCE = {
  name: "end_maintenance",
  label: "End maintenance",
  send: "End maintenance",
  effect: "Whatever is still wrong is reported now, and planned maintenance is cancelled.",
};

const field = (label, attributes) => html("label", {}, `${label} `, html("input", attributes));
const form = html(
  "form",
  { class: "fields", autocomplete: "off" },
  field("For how long", { name: "for", value: "2 h", placeholder: "30 min, 2 h or 3 days", required: true }),
  field("Note", { name: "note", maxlength: 500 }),
  field("Your name", { name: "by", maxlength: 64 }),
  html("output", { name: "result", "data-tone": "down" }),
  html(
    "div",
    { class: "actions" },
    html("button", { name: "send", class: "primary" }, "Send"),
    html("button", { name: "cancel", type: "button" }, "Cancel"),
  ),
);
const dialog = html(
  "dialog",
  { id: "action", "aria-labelledby": "action-title", "aria-describedby": "action-text" },
  html("h2", { id: "action-title" }),
  html("p", { id: "action-text" }),
  form,
);
document.body.append(dialog);
const fields = form.elements;
let asked = null;

/** A request has an `action`, the `names` of what it is for, and `send(values)`, which resolves to what went wrong. */
export function ask(request) {
  asked = request;
  const { action, names, plural = "devices" } = request;
  form.reset();
  setText(byId("action-title"), `${action.label}: ${names.length === 1 ? names[0] : `${names.length} ${plural}`}`);
  setText(byId("action-text"), `${names.length === 1 ? "" : `${listed(names)}. `}${action.effect}`);
  setText(fields.send, action.send);
  setText(fields.result, "");
  fields.for.parentElement.hidden = fields.for.disabled = action.name !== "maintenance";
  fields.by.parentElement.hidden = Boolean(live.site.user);
  fields.by.value = recall("name") ?? "";
  fields.send.disabled = false;
  dialog.showModal();
}

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const [request, by] = [asked, fields.by.value.trim()];
  remember("name", by || null);
  fields.send.disabled = true;
  const problem = await request.send({ ...Object.fromEntries(new FormData(form)), by: by || undefined });
  if (request !== asked) return;
  fields.send.disabled = false;
  setText(fields.result, problem);
  if (!problem) dialog.close();
  else if (!dialog.open) dialog.showModal();
});
fields.cancel.addEventListener("click", () => dialog.close());

/** Acknowledges in one tap. A second button asks for a note first. */
export class OneTap {
  button = html("button", { class: "primary one-tap", onclick: () => this.send() }, ACKNOWLEDGE.label);
  withNote = html("button", { onclick: () => ask(this.request()) }, "With a note…");
  result = html("output", { "data-tone": "down" });

  constructor(request) {
    this.request = request;
  }

  async send() {
    if (this.isSending) return;
    this.isSending = true;
    setText(this.result, "");
    setText(this.result, await this.request().send({ by: recall("name") ?? undefined }));
    this.isSending = false;
  }

  update(isOffered) {
    for (const button of [this.button, this.withNote]) {
      Object.assign(button, { hidden: !isOffered, disabled: live.connection !== "live" });
    }
  }
}
