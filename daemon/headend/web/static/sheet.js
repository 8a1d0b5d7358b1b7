// The frame of a drawer: its title, its Close button, and the warning that the page is not live.

import { lostText } from "./banner.js";
import { html, icon, setText } from "./dom.js";

/** Fills `dialog`, and returns the function that draws the frame with a title. */
export function sheet(dialog, ...content) {
  const title = html("h2", { id: `${dialog.id}-title`, tabindex: -1, autofocus: true });
  const close = html("button", { class: "plain", "aria-label": "Close", onclick: () => dialog.close() }, icon("close"));
  const lost = html("p", { class: "lost", role: "alert", hidden: true });
  dialog.replaceChildren(html("div", { class: "sheet" }, html("div", { class: "sheet-top" }, title, close, lost), content));
  return (text) => {
    setText(title, text);
    setText(lost, lostText());
    lost.hidden = !lost.textContent;
  };
}
