// A part of the page that shows a source. It stands still while it is in use, and says so when it is behind.

import { find, update } from "./dom.js";
import { duration } from "./format.js";

let pressed = null;
addEventListener("pointerdown", (event) => (pressed = event.target));
// After a context menu or a drag, no pointerup comes.
for (const type of ["pointerup", "pointercancel", "contextmenu", "blur"]) addEventListener(type, () => (pressed = null));

function holdsSelection(node) {
  const selection = getSelection();
  return !selection.isCollapsed && selection.containsNode(node, true);
}

export class Panel {
  #content;
  #age;
  #isPointedAt = false;
  #hasMovingRows;
  #drawn = {};

  /** Rows that move would slip away under the pointer or the focus, so those hold them too. */
  constructor(selector, { hasMovingRows = false } = {}) {
    this.#content = find(`${selector} .content`);
    this.#age = find(`${selector} .age`);
    this.#hasMovingRows = hasMovingRows;
    this.#content.addEventListener("pointerenter", () => (this.#isPointedAt = true));
    this.#content.addEventListener("pointerleave", () => (this.#isPointedAt = false));
  }

  /** Calls `draw` with the source's data. Another `subject` is the user's own wish, and is drawn at once. */
  show(source, draw, subject = "") {
    const isHeld = source.data && this.#drawn.hasRows && subject === this.#drawn.subject && this.#isInUse();
    if (!isHeld) {
      draw(source.data);
      this.#drawn = { subject, at: source.answeredAt, hasRows: source.data && source.data.length !== 0 };
    }
    const isPaused = this.#drawn.at !== source.answeredAt;
    const age = `as of ${duration(Date.now() - this.#drawn.at)} ago`;
    update(this.#age, source.isOld ? age : isPaused && `paused while you use it, ${age}`);
    this.#age.classList.toggle("bad", source.isOld);
  }

  #isInUse() {
    if (this.#content.contains(pressed) || holdsSelection(this.#content)) return true;
    return this.#hasMovingRows && (this.#isPointedAt || this.#content.querySelector(":focus-visible"));
  }
}
