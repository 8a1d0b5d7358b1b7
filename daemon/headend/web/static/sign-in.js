// The sign-in page. It is served at the address that was asked for, so a reload leads on to that, fragment and all.

import { sessionAddress } from "./api.js";
import { byId, setText } from "./dom.js";
import { recall, remember } from "./storage.js";
import "./theme.js";

const UNATTENDED_AFTER = 30_000;
const DRIVER_TIMEOUT = 3000;
const NO_COOKIE = "The token is right, but this browser keeps no cookie here. Use its own login box, below.";

const fields = byId("form").elements;
const here = location.origin + location.pathname; // without any login that the address may hold
const session = sessionAddress();
const query = new URLSearchParams(location.search);
const wasChallenged = query.get("login") === "basic";
query.set("login", "basic");
const basicAddress = () => `?${query}${location.hash}`;
const useBasic = () => location.replace(basicAddress());

/** Resolves to what went wrong. */
async function signIn(name, token) {
  const response = await fetch(session, {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify({ name, token }),
  });
  const type = response.headers.get("Content-Type") ?? "";
  if (type.startsWith("text/plain")) return response.text();
  if (!response.ok) return (await response.json()).error;
  return (await (await fetch(session)).json()).signed_in ? "" : NO_COOKIE;
}

byId("form").addEventListener("submit", async (event) => {
  event.preventDefault();
  const name = fields.name.value.trim();
  fields.send.disabled = true;
  setText(byId("result"), "");
  const problem = await signIn(name, fields.token.value).catch(() => "The daemon does not answer.");
  fields.send.disabled = false;
  setText(byId("result"), problem);
  if (problem) return fields.token.select();
  remember("name", name || null);
  remember("attended", "yes");
  location.reload();
});

/** Browsers hide the login from `location`, but refuse to make a request from an address that has one. */
function addressHasLogin() {
  try {
    return !new Request("");
  } catch {
    return true;
  }
}

/** A program that drives the browser may answer a challenge. If not, a login box blocks the page until this gives up. */
async function challengeDriver() {
  byId("form").hidden = true;
  const answer = await fetch(here + basicAddress(), { signal: AbortSignal.timeout(DRIVER_TIMEOUT) }).catch(() => null);
  if (answer?.ok) return useBasic();
  await fetch(session).catch(() => null); // the box closes meanwhile
  byId("form").hidden = false;
}

/** A wall screen gives its login only when it is challenged, and the server cannot tell it from a person. */
function offerChallenge() {
  if (addressHasLogin()) return useBasic();
  if (recall("attended")) return;
  if (navigator.webdriver) challengeDriver();
  // A kiosk app may hold a login to answer with, and shows no sign of it.
  const timer = setTimeout(() => document.hidden || useBasic(), UNATTENDED_AFTER);
  for (const sign of ["keydown", "input", "pointerdown", "blur"]) addEventListener(sign, () => clearTimeout(timer));
}

byId("basic").href = basicAddress();
fields.name.value = recall("name") ?? "";
fields.send.disabled = false;
(fields.name.value ? fields.token : fields.name).focus();
if (!wasChallenged) offerChallenge();
