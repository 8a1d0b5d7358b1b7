// Tells someone who is not looking: by the tab's icon, and by a sound if that is switched on.

import { byId, setText, svg } from "./dom.js";
import { recall, remember } from "./storage.js";

const REPEAT = 10_000;
const SHORTEST_PAUSE = 2000;

const [button, tabIcon] = [byId("sound"), document.querySelector("link[rel=icon]")];
const plainIcon = tabIcon.href;
let [audio, heard, lastBeep] = [null, new Set(), -Infinity];

/** An empty `text` gives the plain icon. */
export function drawTabIcon(text, isUrgent) {
  const picture = svg(
    "svg",
    { viewBox: "0 0 32 32", "font-family": "sans-serif", "font-weight": 700, "text-anchor": "middle" },
    svg("rect", { width: 32, height: 32, rx: 8, fill: isUrgent ? "#c41e2a" : "#566172" }),
    svg("text", { x: 16, y: text.length > 2 ? 22 : 24, fill: "#fff", "font-size": text.length > 2 ? 15 : 23 }, text),
  );
  const address = text
    ? `data:image/svg+xml,${encodeURIComponent(new XMLSerializer().serializeToString(picture))}`
    : plainIcon;
  if (tabIcon.href !== address) tabIcon.href = address;
}

function beep() {
  lastBeep = performance.now();
  const [tone, volume, start] = [audio.createOscillator(), new GainNode(audio, { gain: 0.3 }), audio.currentTime];
  [880, 660, 880, 660].forEach((pitch, place) => tone.frequency.setValueAtTime(pitch, start + place * 0.15));
  tone.connect(volume).connect(audio.destination);
  tone.start();
  tone.stop(start + 0.6);
}

/** Both lists name what is wrong. A new name is heard at once, and those in `repeated` again and again. */
export function sound(repeated, once = []) {
  if (audio?.state !== "running") return;
  const names = [...repeated, ...once];
  const isNew = names.some((name) => !heard.has(name));
  if (isNew || repeated.length) {
    if (performance.now() - lastBeep < (isNew ? SHORTEST_PAUSE : REPEAT)) return;
    beep();
  }
  heard = new Set(names);
}

/** After a page is loaded, a browser keeps it silent until somebody clicks. The button must not hide that. */
function drawButton() {
  const isBlocked = audio?.state === "suspended";
  setText(button, isBlocked ? "Click to allow sound" : audio ? "Sound on" : "Sound off");
  button.classList.toggle("danger", isBlocked);
}

function switchSound(isOn) {
  audio?.close();
  audio = isOn ? new AudioContext() : null;
  audio?.addEventListener("statechange", drawButton);
  remember("sound", isOn ? "on" : null);
  drawButton();
}

button.addEventListener("click", () => {
  switchSound(!audio || button.classList.contains("danger"));
  if (audio) beep(); // to set the volume by
});
document.addEventListener("click", () => audio?.resume());
switchSound(recall("sound") === "on");
