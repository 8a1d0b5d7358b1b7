// Light or dark: the system's choice, until the button has been used.

import { byId } from "./dom.js";
import { recall, remember } from "./storage.js";

const root = document.documentElement;
const system = matchMedia("(prefers-color-scheme: dark)");

const systemTheme = () => (system.matches ? "dark" : "light");
const apply = () => (root.dataset.theme = recall("theme") ?? systemTheme());

byId("theme")?.addEventListener("click", () => {
  const theme = root.dataset.theme === "dark" ? "light" : "dark";
  remember("theme", theme === systemTheme() ? null : theme);
  apply();
});
system.addEventListener("change", apply);
apply();
