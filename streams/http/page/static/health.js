// The header's badges: whether the worker answers and is ready, its tables, and all that needs a look.

import { badge, bringIntoView, element, find, update } from "./dom.js";
import { number } from "./format.js";
import { NO_ANSWER } from "./source.js";

function tableBadge({ table, state, reason, waiting }, isOld) {
  if (isOld) return badge("quiet", `${table}: unknown`);
  const text = `${table}: ${state}${waiting && reason ? `, ${number(waiting)} waiting here` : ""}`;
  return badge(reason ? "bad" : "good", text, reason ?? "It has applied all that is due.");
}

const alertButton = ({ key, kind, text, target }) =>
  element("button", { class: `badge ${kind}`, "data-key": key, "data-target": target }, text);

/** An alert has a `key`, a `kind` of badge, a `text`, and as its `target` the id of the element that tells more. */
export function showHealth(source, alerts) {
  const { data, error, isOld } = source;
  if (!data && !error) return;
  const problems = error || isOld ? [error ?? NO_ANSWER] : data.problems;
  update(find("#status"), problems.join("; ") || "Ready");
  find("#status").className = `badge ${problems.length ? "alarm" : "good"}`;
  document.body.classList.toggle("ready", !problems.length);
  update(find("#tables"), data?.tables.map((table) => tableBadge(table, isOld)));
  // Its line is always there, or the first alert would push the page from under the pointer.
  const none = element("span", { class: "quiet" }, error || isOld ? "Alerts are unknown" : "No alerts");
  update(find("#alerts"), alerts.length ? alerts.map(alertButton) : none);

  const needsLook = problems.length || alerts.length || data.tables.some((table) => table.reason);
  document.title = needsLook ? "(!) feedsieve" : "feedsieve";
}

find("#alerts").addEventListener("click", (event) => {
  const target = document.getElementById(event.target.dataset.target);
  if (target) bringIntoView(target, "center");
});
