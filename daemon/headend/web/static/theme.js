// Light or dark: the system's choice, until the button has been used.

import { byId } from "./dom.js";

const KEY = "headend-theme";
const root = document.documentElement;
const system = matchMedia("(prefers-color-scheme: dark)");

function storage() {
  try {
    return localStorage;
  } catch {
    return null; // a kiosk may forbid it
  }
}

const systemTheme = () => (system.matches ? "dark" : "light");
const apply = () => (root.dataset.theme = storage()?.getItem(KEY) ?? systemTheme());

byId("theme").addEventListener("click", () => {
  root.dataset.theme = root.dataset.theme === "dark" ? "light" : "dark";
  if (root.dataset.theme === systemTheme()) storage()?.removeItem(KEY);
  else storage()?.setItem(KEY, root.dataset.theme);
});
system.addEventListener("change", apply);
apply();
