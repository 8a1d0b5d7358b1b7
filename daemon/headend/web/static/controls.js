// A device's settings and actions as forms, all derived from its declarations.

import { command } from "./api.js";
import { byId, html, icon, setText } from "./dom.js";
import { formatValue, sentence } from "./words.js";

const MAIN_FAULTS = { cut: "Cut the cable", power_off: "Kill the chip", restore: "Restore" };
const NEEDS_ARGUMENT = ["length"];

function isConfirmed(what) {
  const dialog = byId("confirm");
  setText(byId("confirm-text"), `${what}. If the link does not come back, someone may have to go to the device.`);
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) =>
    dialog.addEventListener("close", () => resolve(dialog.returnValue === "yes"), { once: true }),
  );
}

function describe(data, declared) {
  const entries = Object.entries(data);
  if (entries.some(([, value]) => value && typeof value === "object")) {
    return ["Done.", html("pre", { tabindex: 0 }, JSON.stringify(data, null, 2))];
  }
  const said = entries.map(([key, value]) => {
    const { label = sentence(formatValue(key)), unit } = declared.find((each) => each.name === key) ?? {};
    return ` ${label}: ${formatValue(value, unit)}.`;
  });
  return [`Done.${said.join("")}`];
}

/** `submit` is given a function that sends a command, shows its result, and tells whether it worked. */
function form(device, kind, children, submit) {
  const output = html("output");
  let isSending = false;
  async function send(path, values) {
    isSending = true;
    output.dataset.tone = "idle";
    output.replaceChildren("Sending…");
    const result = await command(device.id, path, values);
    const [isOk, warnings] = [result.status === "ok", result.warnings ?? []];
    output.dataset.tone = !isOk ? "down" : warnings.length ? "alarm" : "up";
    const said = isOk ? describe(result.data, [...device.settings, ...device.readings]) : [`Failed: ${result.error}`];
    output.replaceChildren(
      icon(output.dataset.tone),
      html(
        "div",
        {},
        said,
        warnings.map((text) => html("p", {}, text)),
      ),
    );
    isSending = false;
    return isOk;
  }
  const onsubmit = (event) => {
    event.preventDefault();
    if (!isSending) submit(send, event.submitter);
  };
  return html("form", { class: kind, onsubmit }, children, output);
}

/** Numbers are typed as text: the daemon takes units and 0x1C, and words every refusal. */
function field(input, barred = []) {
  const named = { name: input.name, "aria-label": input.label, required: true };
  if (input.type === "number") {
    return html("input", { ...named, autocomplete: "off", placeholder: `${input.min} to ${input.max} ${input.unit}` });
  }
  const options = (input.options ?? [true, false]).filter((value) => !barred.includes(value));
  return html(
    "select",
    named,
    options.map((value) => html("option", { value: String(value) }, sentence(formatValue(value, input.unit)))),
  );
}

function settingForm(device, setting, allowUnsafe, updaters) {
  const input = field(setting, allowUnsafe ? [] : setting.unsafe_values);
  const held = html("small");
  let [isEdited, value] = [false, null];
  const follow = () => {
    if (!isEdited && input.value !== String(value ?? "")) input.value = String(value ?? "");
  };
  input.addEventListener("input", () => (isEdited = true));
  updaters.push((settings) => {
    value = settings[setting.name];
    setText(held, `now ${formatValue(value, setting.unit)}`);
    follow();
  });
  const label = html("label", {}, html("span", {}, setting.label, held), input);
  return form(
    device,
    "setting",
    [label, html("button", { "aria-label": `Set ${setting.label}` }, "Set")],
    async (send) => {
      const typed = input.value;
      const isUnsafe = setting.unsafe_values.map(String).includes(typed);
      const shown = input.selectedOptions?.[0].text.toLowerCase() ?? typed;
      if (isUnsafe && !(await isConfirmed(`${device.name}: ${setting.label} will be ${shown}`))) return;
      if ((await send("set", { [setting.name]: typed })) && input.value === typed) isEdited = false;
    },
  );
}

function actionForm(device, action) {
  const inputs = action.arguments.map((argument) => Object.assign(field(argument), { value: argument.default ?? "" }));
  const labels = action.arguments.map(({ label, unit }, place) =>
    html("label", {}, unit ? `${label} (${unit})` : label, inputs[place]),
  );
  const button = html("button", { class: action.unsafe && "danger" }, action.label);
  return form(device, "action", [button, ...labels], async (send) => {
    if (action.unsafe && !(await isConfirmed(`${device.name}: ${action.label}`))) return;
    send(`do/${action.name}`, Object.fromEntries(inputs.map((input) => [input.name, input.value])));
  });
}

function faultForm(device, faults) {
  const buttons = faults.map((fault) =>
    html("button", { value: fault }, MAIN_FAULTS[fault] ?? sentence(formatValue(fault))),
  );
  return form(device, "action", buttons, (send, button) => send("do/simulate", { fault: button.value }));
}

const collapsed = (title, children) =>
  children.length > 0 && html("details", {}, html("summary", {}, title), children);

/** `update` takes the chip's present settings, and leaves alone any field that has been edited and not yet sent. */
export function controls(device, site) {
  const updaters = [];
  const section = (title, ...children) => html("section", {}, html("h3", {}, title), ...children);
  const forms = (advanced) => [
    ...device.settings
      .filter((each) => each.advanced === advanced)
      .map((each) => settingForm(device, each, site.allow_unsafe, updaters)),
    ...device.actions
      .filter((each) => each.advanced === advanced && (site.allow_unsafe || !each.unsafe))
      .map((each) => actionForm(device, each)),
  ];
  const faults = device.simulated_faults.filter((fault) => !NEEDS_ARGUMENT.includes(fault));
  const main = Object.keys(MAIN_FAULTS).filter((fault) => faults.includes(fault));
  const others = faults.filter((fault) => !main.includes(fault));
  const refusal = site.viewer
    ? "This login can change nothing."
    : site.read_only && "This site is read-only, and takes no commands.";
  const sections = refusal
    ? [section("Controls", html("p", { class: "quiet" }, refusal))]
    : [
        faults.length > 0 &&
          section("Simulator", faultForm(device, main), collapsed("More faults", [faultForm(device, others)])),
        section("Controls", forms(false), collapsed("Advanced", forms(true))),
      ];
  return { sections, update: (settings) => updaters.forEach((update) => update(settings)) };
}
