// The table of what became of each candidate, with the chips and the box that narrow it.

import { amend, currentView } from "./address.js";
import { badge, cell, element, find, row, update } from "./dom.js";
import { number } from "./format.js";
import { countByName, matching, nameOf } from "./search.js";

const MAX_ROWS = 2000;

const searchBox = find("#search");
let drawn = [];

function chips(fates, chosen) {
  const counts = countByName(fates);
  // A chip from the address that this request lacks must be there to be let go of.
  if (chosen && !counts.has(chosen)) counts.set(chosen, 0);
  return [...counts].map(([name, count]) =>
    element("button", { "data-key": name, "aria-pressed": String(name === chosen) }, `${name} ${number(count)}`));
}

const fateRow = (fate) =>
  row(`${nameOf(fate)} ${fate.tweet_id}`, {},
    cell("id", fate.tweet_id), cell("fate", badge(fate.filter ? "" : "good", nameOf(fate))), cell("reason", fate.reason));

function noteOn(request, view, found, shown) {
  if (!request.fates.length) return "No post has a known fate.";
  if (!found.length) {
    const unfinished = request.complete ? "" : " The request is unfinished, so some posts have no fate yet.";
    return `No post's id, fate or reason holds that. An author is found only where a reason names them.${unfinished}`;
  }
  const hidden = found.filter((fate) => view.fate && nameOf(fate) !== view.fate);
  if (hidden.length && (view.search.trim() || !shown.length)) {
    const where = [...countByName(hidden)].map(([name, count]) => `${number(count)} under ${name}`).join(", ");
    return [`The chip “${view.fate}” hides ${where}. `, element("button", {}, "Show all fates")];
  }
  return shown.length > MAX_ROWS && `These are the first ${number(MAX_ROWS)} of ${number(shown.length)}; search to narrow them down.`;
}

export function showFates(request, view) {
  // Thousands of rows are too many to build again at each tick.
  const inputs = [request, view.fate, view.search];
  if (inputs.every((input, at) => input === drawn[at])) return;
  drawn = inputs;

  if (searchBox.value !== view.search) searchBox.value = view.search;
  const found = matching(request.fates, view.search);
  const shown = found.filter((fate) => !view.fate || nameOf(fate) === view.fate);
  update(find("#chips"), chips(request.fates, view.fate));
  update(find("#fates-note"), noteOn(request, view, found, shown));
  update(find("#fates tbody"), shown.slice(0, MAX_ROWS).map(fateRow));
}

function narrow(parts) {
  amend(parts);
  find("#fates").parentElement.scrollTop = 0;
}

searchBox.addEventListener("input", () => narrow({ search: searchBox.value }));
find("#chips").addEventListener("click", (event) => {
  const name = event.target.dataset.key;
  if (name) narrow({ fate: name === currentView().fate ? "" : name });
});
find("#fates-note").addEventListener("click", (event) => {
  if (!event.target.matches("button")) return;
  narrow({ fate: "" });
  searchBox.focus();
});
