// The walk test's page. The daemon runs each step and judges it, so this page can be closed at any time.

import { command, get } from "./api.js";
import { byId, html, setChildren, setText } from "./dom.js";
import { recall, remember } from "./storage.js";
import "./theme.js";

const [PAUSE_IN_STEP, PAUSE] = [400, 3000];
const PATIENCE_SECONDS = 30;
const RESULTS = { passed: ["up", "Passed"], mismatch: ["alarm", "Wrong chip"] };

const query = new URLSearchParams(location.search);
const chosen = new Set(new URLSearchParams(location.hash.slice(1)).get("cameras")?.split(","));
const path = query.get("select") ? `walk?${new URLSearchParams({ select: query.get("select") })}` : "walk";
let [walk, timer, latestRequest] = [null, null, 0];

const cameras = () => walk.cameras.filter(({ id }) => !chosen.size || chosen.has(id));
const mayWalk = () => !walk.viewer && !walk.read_only;
const isInHand = () => Boolean(walk?.step) && !walk.step.result;
const moment = (time) => new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });

/** The next one down the list that has not been walked. */
function nextCamera() {
  const place = cameras().findIndex(({ id }) => id === walk.step.camera.id);
  return [...cameras().slice(place + 1), ...cameras().slice(0, Math.max(place, 0))].find(({ result }) => !result);
}

async function refresh() {
  const request = ++latestRequest;
  clearTimeout(timer);
  const answer = await get(path).catch((error) => error);
  if (request !== latestRequest) return;
  const hasFailed = answer instanceof Error;
  setText(byId("lost"), hasFailed ? `${answer.message} Unplug nothing until this message has gone.` : "");
  if (!hasFailed) {
    walk = answer;
    draw();
  }
  timer = setTimeout(refresh, isInHand() ? PAUSE_IN_STEP : PAUSE);
}

async function send(device, action, values = {}) {
  const result = await command(device, `do/${action}`, { ...values, by: byId("name").value.trim() || undefined });
  setText(byId("refusal"), result.error ?? "");
  await refresh();
}

async function begin(device) {
  await send(device, "walk");
  byId("step").focus({ preventScroll: true });
  scrollTo(0, 0);
}

/** The step's tone, title and text, and the label of the button that ends it. */
function wordsOf({ camera, phase, dropped, result, message, seconds }) {
  const other = dropped.find(({ id }) => id !== camera.id);
  if (result) {
    const down = dropped.filter(({ up }) => !up).map(({ name }) => name);
    const told = down.length ? ` Still down, and no longer muted: ${down.join(" and ")}.` : "";
    return [...(RESULTS[result] ?? ["down", "Not passed"]), message + told];
  }
  if (phase === "settling") return ["maintenance", "The link is back", "Checking that it holds.", "Stop"];
  if (phase === "plug_in" && other) {
    const text = `The chip of ${other.name} (${other.place}) has dropped, and not that of ${camera.name}. If that was not you, say so, and it is reported.`;
    return ["alarm", "Plug it in again", text, "I have unplugged nothing"];
  }
  if (phase === "plug_in") return ["maintenance", "Plug it in again", `The chip of ${camera.name} has dropped.`, "Stop"];
  const late = "No chip has dropped yet. If the camera is unplugged, it is on none of the chips that have a signal.";
  const text = seconds < PATIENCE_SECONDS ? `The schedule has it on ${camera.place}. Nobody will be alerted.` : late;
  return ["maintenance", `Unplug ${camera.name}`, text, "Stop"];
}

function offer(id, label) {
  byId(id).hidden = !label || !mayWalk();
  if (label) setText(byId(id), label);
}

function drawStep(step) {
  const [tone, title, text, stop] = wordsOf(step);
  const [chip, next] = [step.simulated_chip, step.result && nextCamera()];
  const left = `${Math.floor(step.seconds_left / 60)}:${String(step.seconds_left % 60).padStart(2, "0")}`;
  byId("step").dataset.tone = tone;
  setText(byId("step-title"), title);
  setText(byId("step-text"), text);
  setText(byId("step-time"), step.result ? `${step.by}, ${moment(step.began)}` : `${left} left. What is unplugged then is reported.`);
  offer("simulate", chip && (chip.up ? step.phase === "unplug" && "Unplug the simulated camera" : "Plug in the simulated camera"));
  offer("next", next && `Next: ${next.name}`);
  offer("again", step.result && step.result !== "passed" && `Walk ${step.camera.name} again`);
  offer("stop", stop);
}

function changeRow({ name, id, place, set, remove, displaces }) {
  const edits = [
    ...Object.entries(set).map(([key, value]) => `set ${key} to ${value}`),
    ...remove.map((key) => `remove ${key}`),
  ];
  const advice = displaces?.is_camera ? "Walk it, to find where it belongs." : `Move it to ${place}, or remove it.`;
  return html(
    "li",
    {},
    html("b", {}, name),
    `${name === id ? "" : ` (${id})`}: ${edits.join(", ")}.`,
    displaces && html("small", {}, `The schedule has ${displaces.name} there. ${advice}`),
  );
}

function cameraRow({ id, name, place, up, result, by, time }) {
  const [tone, word] = RESULTS[result] ?? (up ? ["unknown", "Not walked"] : ["down", "No link"]);
  return html(
    "li",
    {},
    html(
      "button",
      { disabled: !mayWalk(), "data-camera": id, onclick: () => begin(id) },
      html("span", {}, name, html("small", {}, result ? `${by}, ${moment(time)}` : place)),
      html("span", { class: "pill", "data-tone": tone }, word),
    ),
  );
}

function draw() {
  const all = cameras();
  const [walked, wrong] = [all.filter(({ result }) => result), all.filter(({ result }) => result === "mismatch")];
  const wanted = byId("find").value.trim().toLowerCase();
  const cause = walk.read_only ? "This site is read-only" : "This login is a viewer's";
  setText(byId("site"), walk.site);
  setText(byId("forbidden"), mayWalk() ? "" : `${cause}, so it cannot walk.`);
  byId("step").hidden = !walk.step;
  if (walk.step) drawStep(walk.step);
  byId("changes").hidden = isInHand() || !walk.changes.length;
  setChildren(byId("change-list"), walk.changes.map(changeRow));
  byId("cameras").hidden = isInHand();
  byId("how").hidden = !mayWalk() || walked.length === all.length;
  byId("who").hidden = !mayWalk() || Boolean(walk.user);
  const summary = wrong.length ? `, ${wrong.length} on the wrong chip` : "";
  setText(byId("progress"), all.length ? `${walked.length} of ${all.length} walked${summary}` : "No camera to walk");
  Object.assign(byId("bar"), { max: all.length || 1, value: walked.length });
  const found = all.filter(({ id, name }) => `${name} ${id}`.toLowerCase().includes(wanted));
  setChildren(byId("camera-list"), found.map(cameraRow));
}

byId("name").value = recall("name") ?? "";
byId("name").addEventListener("change", ({ target }) => remember("name", target.value.trim() || null));
byId("find").addEventListener("input", draw);
byId("next").addEventListener("click", () => begin(nextCamera().id));
byId("again").addEventListener("click", () => begin(walk.step.camera.id));
byId("stop").addEventListener("click", () => send(walk.step.camera.id, "end_walk"));
byId("simulate").addEventListener("click", () => {
  const { id, up } = walk.step.simulated_chip;
  send(id, "simulate", { fault: up ? "cut" : "restore" });
});
document.addEventListener("visibilitychange", () => document.hidden || refresh());
refresh();
