// The settings in force on each worker, and what kept a change from taking effect.

import { ago } from "./clock.js";
import { badge, cell, element, find, row, update } from "./dom.js";
import { Panel } from "./panel.js";

// Workers report every second.
const UNSEEN_MS = 10_000;

const panel = new Panel("#workers");

function workerRow(worker, { workers, now_ms }) {
  const { name, is_this_one, settings, since_ms, seen_ms, reload_error, needs_restart } = worker;
  const differs = settings !== workers.find((one) => one.is_this_one).settings;
  return row(name, {},
    cell("about",
      element("span", { class: "badges" },
        element("span", {}, name),
        is_this_one && badge("quiet", "this one"),
        differs && badge("warning", "differs"),
        now_ms - seen_ms > UNSEEN_MS && badge("warning", `last seen ${ago(seen_ms)}`)),
      reload_error && element("small", { class: "bad" }, `Reload failed: ${reload_error}`),
      needs_restart.length > 0 && element("small", { class: "warning" }, `Needs a restart for ${needs_restart.join(", ")}`)),
    cell("number", element("code", {}, settings), element("small", {}, `loaded ${ago(since_ms)}`)));
}

export function showWorkers(source) {
  panel.show(source, (data) => {
    find("#workers").hidden = !data;
    update(find("#workers tbody"), data?.workers.map((worker) => workerRow(worker, data)));
  });
}

export function workerAlerts({ workers }) {
  const alert = (key, kind, text) => ({ key, kind, text, target: "workers" });
  const where = (some) => (some.length > 1 ? `${some.length} workers` : some[0].is_this_one ? "this worker" : some[0].name);
  const failed = workers.filter((worker) => worker.reload_error);
  const waiting = workers.filter((worker) => worker.needs_restart.length);
  const versions = new Set(workers.map((worker) => worker.settings)).size;
  return [
    failed.length && alert("reload", "alarm", `Reload failed on ${where(failed)}`),
    versions > 1 && alert("differ", "warning", `Workers run ${versions} different settings`),
    waiting.length && alert("restart", "warning", `A change needs a restart of ${where(waiting)}`),
  ].filter(Boolean);
}
