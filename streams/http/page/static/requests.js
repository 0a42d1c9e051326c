// The list of requests: the latest of all, or one viewer's.

import { addressOf, currentView, go, onLink } from "./address.js";
import { ago, isRecent } from "./clock.js";
import { badge, cell, element, find, row, update } from "./dom.js";
import { number } from "./format.js";
import { Panel } from "./panel.js";
import { askFor } from "./request.js";
import { Source } from "./source.js";

const source = new Source(showRequests);
const panel = new Panel("#requests", { hasMovingRows: true });
const [viewerBox, requestBox] = [find("#viewer-id"), find("#request-id")];
let shownViewer = null;

function requestRow({ request_id, user_id, traced_at_ms, complete, candidates, served, degraded }, viewer) {
  const time = new Date(traced_at_ms);
  return row(JSON.stringify([user_id, request_id]), { "data-request": request_id },
    cell("id", element("a", { class: "opens", href: addressOf({ viewer, request: request_id }) }, request_id),
      degraded.length > 0 && [" ", badge("bad", "degraded", degraded.join(", "))]),
    cell("id", element("a", { href: addressOf({ viewer: user_id }) }, user_id)),
    cell("number", complete ? `${number(candidates)} → ${served}` : "unfinished"),
    cell("number quiet", element("time", { title: time.toString() }, isRecent(traced_at_ms) ? time.toLocaleTimeString("en-GB") : ago(traced_at_ms))));
}

function noteOn({ data, error, isRefused }, viewer) {
  if (isRefused || data?.length) return null;
  if (!data) return error ? null : "Loading…";
  return viewer ? "None is traced: they have expired, or there were none." : "No traces yet.";
}

export function showRequests() {
  const { viewer, request } = currentView();
  if (viewer !== shownViewer) viewerBox.value = shownViewer = viewer;
  source.follow(`api/requests?${new URLSearchParams({ viewer })}`);

  update(find("#requests h2"), viewer && !source.isRefused ? `Requests of viewer ${viewer}` : "Recent requests");
  update(find("#viewer-error"), source.isRefused && source.error);
  viewerBox.ariaInvalid = String(source.isRefused);
  update(find("#requests-error"), !source.isRefused && source.error);
  update(find("#requests .note"), noteOn(source, viewer));
  panel.show(source, (data) => update(find("#requests tbody"), data?.map((one) => requestRow(one, viewer))), viewer);
  for (const one of find("#requests tbody").rows) one.classList.toggle("open", one.dataset.request === request);
}

const findViewer = (viewer) => go(addressOf({ ...currentView(), viewer }));

onLink(find("#requests tbody"), (address, link) => (link.matches(".opens") ? askFor(address, link) : go(address)));
viewerBox.addEventListener("input", () => viewerBox.value || findViewer(""));
viewerBox.form.addEventListener("submit", (event) => {
  event.preventDefault();
  findViewer(viewerBox.value.trim());
});
requestBox.form.addEventListener("submit", (event) => {
  event.preventDefault();
  const request = requestBox.value.trim();
  if (request) askFor(addressOf({ viewer: currentView().viewer, request }), requestBox);
});
