// The open request. It is followed until it is complete.

import { addressOf, currentView, go, onLink } from "./address.js";
import { ago } from "./clock.js";
import { badge, bringIntoView, element, find, update } from "./dom.js";
import { showFates } from "./fates.js";
import { Panel } from "./panel.js";
import { Source } from "./source.js";

const source = new Source(showRequest, (request) => request.complete);
const panel = new Panel("#request");
const [section, title] = [find("#request"), find("#request h2")];
let shownId = "";
let opener = null;

const reveal = () => bringIntoView(section, "start", title);

const facts = ({ user_id, traced_at_ms, complete, degraded }) => [
  element("span", {}, "viewer ", element("a", { href: addressOf({ viewer: user_id }) }, user_id)),
  element("span", {}, ago(traced_at_ms)),
  !complete && badge("warning", "unfinished: on its way, or a dead letter"),
  degraded.length > 0 && badge("bad", `degraded: ${degraded.join(", ")}`),
];

export function showRequest() {
  const view = currentView();
  source.follow(view.request ? `api/request?${new URLSearchParams({ id: view.request })}` : null);

  section.hidden = !view.request;
  update(title, `Request ${view.request}`);
  find("#close").href = addressOf({ viewer: view.viewer });
  update(find("#request-error"), source.error);
  panel.show(source, (request) => {
    update(find("#request-facts"), request ? facts(request) : !source.error && "Loading…");
    find("#request-body").hidden = !request;
    if (request) showFates(request, view);
  }, addressOf(view));

  if (view.request === shownId) return;
  shownId = view.request;
  if (shownId) reveal();
  else (opener?.isConnected ? opener : find("#requests h2")).focus();
}

/** Opens the request at this address. One that is open is read again, since a retry may have replaced its trace. */
export function askFor(address, from) {
  const before = shownId;
  opener = from;
  go(address);
  if (shownId !== before) return;
  source.ask();
  reveal();
}

onLink(section, go);
