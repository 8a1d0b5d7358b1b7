// Who is signed in, signing out, and the way back when a session has ended.

import { sessionAddress } from "./api.js";
import { byId, html, setText } from "./dom.js";
import { live } from "./live.js";
import { remember } from "./storage.js";

const signOut = byId("sign-out");
const dialog = html(
  "dialog",
  { id: "signed-out", "aria-labelledby": "signed-out-title", "aria-describedby": "signed-out-text" },
  html("h2", { id: "signed-out-title" }, "You are signed out"),
  html(
    "p",
    { id: "signed-out-text" },
    "The token has changed, or this session has ended. Until you sign in, this page shows no new fault.",
  ),
  html("button", { id: "sign-in", class: "primary", onclick: showSignIn }, "Sign in"),
);
document.body.append(dialog);

/** Without `login=basic`, which would bring back the browser's own login. */
function showSignIn() {
  const query = new URLSearchParams(location.search);
  query.delete("login");
  history.replaceState(null, "", `${location.pathname}${query.size ? "?" : ""}${query}${location.hash}`);
  remember("attended", "yes");
  location.reload();
}

signOut.addEventListener("click", async () => {
  const headers = { "Content-Type": "application/json" }; // behind some proxies, only this shows that it is our page
  const response = await fetch(sessionAddress(), { method: "DELETE", headers }).catch(() => null);
  if (response?.ok) showSignIn();
  else setText(signOut, "Not signed out: try again");
});

/** The page does not leave by itself: a wall screen has to go on sounding that it is not live. */
export function drawAccount() {
  const { site, connection, isSignedOut } = live;
  byId("account").hidden = !site?.signed_in;
  setText(byId("user"), site?.user ?? "");
  if (connection === "live") dialog.close();
  else if (isSignedOut && !dialog.open) dialog.showModal();
}
