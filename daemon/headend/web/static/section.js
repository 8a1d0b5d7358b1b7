// Tiles under one heading: those of a state, of a label, or of an incident.

import { ActionButtons } from "./actions.js";
import { arrange, html, icon, setChildren, setText } from "./dom.js";

export class Section {
  title = html("h2");
  about = html("p");
  advice = html("p");
  buttons = new ActionButtons();
  list = html("ul", { class: "tiles" });

  constructor(kind) {
    const header = html("header", {}, html("div", {}, this.title, this.advice, this.about), this.buttons.element);
    this.kind = kind;
    this.element = html("section", { class: kind }, header, this.list);
  }

  /** The buttons are for `devices`. Only a group that a `selector` names is offered maintenance. */
  update({ title, about = "", advice = "", tone, entries, devices, selector }, isDense) {
    setChildren(this.title, tone && icon(tone), title);
    setText(this.about, about);
    setText(this.advice, advice);
    if (tone) this.element.dataset.tone = tone;
    this.element.dataset.size = entries.length;
    this.element.style.setProperty("--size", entries.length);
    this.element.classList.toggle("dense", isDense);
    this.buttons.update(title, devices, selector, selector !== undefined);
    arrange(
      this.list,
      entries.map(({ tile }) => tile.element),
    );
    this.list.hidden = !entries.length;
  }
}
