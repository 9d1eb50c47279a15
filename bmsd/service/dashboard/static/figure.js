// A labelled value with its band, its state and its notes.

import { element, setAttribute, setText } from "./dom.js";
import { STATE_WORDS } from "./quantities.js";

export class Figure {
  #title = document.createTextNode("");
  #state = element("span");
  #value = element("b");
  #doubt = element("span", { className: "doubt" });
  #note = element("p", { className: "note" });

  /** `middle` goes between the value and the notes. */
  constructor(...middle) {
    const value = element("p", { className: "value" }, this.#value, " ", this.#doubt);
    const text = element("div", {}, element("h3", {}, this.#title, this.#state), value, ...middle, this.#note);
    this.node = element("div", { className: "figure" }, text);
  }

  show({ title, value, doubt = "", state, notes }, separator = "\n") {
    setAttribute(this.node, "data-state", state);
    setText(this.#title, title);
    setText(this.#state, STATE_WORDS[state]);
    setText(this.#value, value);
    setText(this.#doubt, doubt);
    setText(this.#note, notes.filter(Boolean).join(separator));
  }
}
