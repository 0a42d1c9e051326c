// The funnel: what each filter gets and removes.

import { ageOf, ago, isRecent } from "./clock.js";
import { badge, cell, element, find, row, update } from "./dom.js";
import { duration, number, percent } from "./format.js";
import { Panel } from "./panel.js";

// An average that reaches back further than this says how far.
const LONG_SPAN_MS = 120_000;

const panel = new Panel("#funnel");
const idOf = (filter) => `filter-${filter.filter}`;

function bar({ received, removed, shadowed }, widest) {
  const part = (kind, posts) => element("span", { class: kind, style: `flex-grow: ${1000 * posts}` });
  return element("div", { class: "bar", style: `width: ${Math.max(0.5, (100 * received) / widest)}%` },
    part("kept", received - removed - shadowed), part("shadowed", shadowed), part("removed", removed));
}

function trend(rates) {
  const top = Math.max(0.1, ...rates);
  const points = rates.map((rate, at) => `${(80 * at) / Math.max(rates.length - 1, 1)},${16 - (14 * rate) / top}`);
  return element("svg", { "aria-hidden": "true" }, element("polyline", { points: points.join(" ") }));
}

const anomalyText = ({ anomaly, usual, history, judged_ms }) =>
  `${anomaly} from ${percent(usual)} to ${percent(history.at(-1))}${isRecent(judged_ms) ? "" : `, ${ago(judged_ms)}`}`;

function ageText({ first_ms, last_ms }) {
  if (!isRecent(last_ms)) return `last reached ${ago(last_ms)}`;
  return ageOf(first_ms) > LONG_SPAN_MS ? `over the last ${duration(ageOf(first_ms))}` : null;
}

function remarks(filter) {
  const { anomaly, failures, failed_ms, shadowed, received } = filter;
  const age = ageText(filter);
  return [
    anomaly && badge("bad", anomalyText(filter)),
    failures > 0 && badge(isRecent(failed_ms) ? "bad" : "quiet", `failed ${number(failures)}×, last ${ago(failed_ms)}`),
    shadowed > 0 && badge("quiet", `in shadow: ${percent(shadowed / received)}`),
    age && badge("quiet", age),
  ];
}

function filterRow(filter, widest) {
  const kind = filter.anomaly ? "anomaly" : isRecent(filter.last_ms) ? null : "idle";
  return row(filter.filter, { id: idOf(filter), class: kind, tabindex: -1 },
    cell("about", element("span", { class: "badges" }, filter.filter, remarks(filter)), element("small", {}, filter.about)),
    cell("number", number(filter.received)),
    cell("chart wide", bar(filter, widest)),
    cell("number wide", number(filter.removed)),
    cell("number", percent(filter.removed / filter.received)),
    cell("wide", trend(filter.history)));
}

export function showFunnel(source) {
  panel.show(source, (data) => {
    if (!data) return;
    const widest = Math.max(...data.filters.map((filter) => filter.received));
    update(find("#funnel tbody"), data.filters.map((filter) => filterRow(filter, widest)));
    update(find("#funnel .note"), !data.filters.length && "No request has passed this worker yet.");
  });
}

export function funnelAlerts({ filters }) {
  const alert = (topic, filter, text) => ({ key: `${topic} ${filter.filter}`, kind: "alarm", text, target: idOf(filter) });
  return [
    ...filters.filter((one) => one.anomaly).map((one) => alert("anomaly", one, `${one.filter}: ${anomalyText(one)}`)),
    ...filters.filter((one) => isRecent(one.failed_ms)).map((one) => alert("failure", one, `${one.filter} is failing`)),
  ];
}
