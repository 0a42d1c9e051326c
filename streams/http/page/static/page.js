// Users' text reaches the page only as text nodes, never as HTML.

const REFRESH_MS = 2000;
const MAX_ROWS = 2000;

const find = (selector) => document.querySelector(selector);
const number = (value) => value.toLocaleString("en", { maximumFractionDigits: value < 10 ? 1 : 0 });
const percent = (share) => `${(100 * share).toFixed(1)}%`;

function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

const cell = (content, className = "") => element("td", { className }, content);
const badge = (text, className) => element("span", { className: `badge ${className}` }, text);
const note = (text) => element("tr", {}, element("td", { colSpan: 7, className: "quiet" }, text));

async function load(path) {
  const response = await fetch(path);
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

function bar(filter, widest) {
  const part = (className, grow) => {
    const node = element("span", { className });
    node.style.flexGrow = 1000 * grow;
    return node;
  };
  const whole = element("div", { className: "bar" }, part("kept", filter.received - filter.removed), part("removed", filter.removed));
  whole.style.width = `${Math.max(0.5, (100 * filter.received) / widest)}%`;
  return whole;
}

function trend(rates) {
  const svg = (tag) => document.createElementNS("http://www.w3.org/2000/svg", tag);
  const [chart, line] = [svg("svg"), svg("polyline")];
  const top = Math.max(0.1, ...rates);
  line.setAttribute("points", rates.map((rate, at) => `${(80 * at) / Math.max(rates.length - 1, 1)},${16 - (14 * rate) / top}`).join(" "));
  chart.append(line);
  return chart;
}

function remark(filter) {
  if (filter.anomaly) return badge(`${filter.anomaly} from ${percent(filter.usual)}`, "bad");
  if (filter.failures) return badge(`failed ${number(filter.failures)}×`, "bad");
  return filter.shadow ? badge("shadow", "quiet") : "";
}

function freshness({ table, state, reason, waiting }) {
  const text = `${table}: ${state}${waiting && reason ? `, ${number(waiting)} waiting here` : ""}`;
  return Object.assign(badge(text, reason ? "bad" : "good"), { title: reason ?? "It has applied all that is due." });
}

let earlier;

function showFunnel(funnel) {
  const now = { feeds: funnel.feeds, at: performance.now() };
  if (earlier) find("#rate").textContent = number(Math.max(0, (1000 * (now.feeds - earlier.feeds)) / (now.at - earlier.at)));
  earlier = now;
  for (const total of ["feeds", "empty_feeds", "degraded_feeds"]) find(`#${total}`).textContent = number(funnel[total]);
  if (funnel.p50_ms !== null) find("#latency").textContent = `${number(funnel.p50_ms)} / ${number(funnel.p99_ms)}`;
  find("#tables").replaceChildren(...funnel.tables.map(freshness));

  const widest = Math.max(...funnel.filters.map((filter) => filter.received));
  const rows = funnel.filters.map((filter) =>
    element("tr", { className: filter.anomaly ? "anomaly" : "" },
      element("td", { className: "about" }, filter.filter, element("small", {}, filter.about)),
      cell(number(filter.received), "number"),
      cell(bar(filter, widest), "chart"),
      cell(number(filter.removed), "number"),
      cell(percent(filter.removed / filter.received), "number"),
      cell(trend(filter.history)),
      cell(remark(filter))));
  find("#funnel tbody").replaceChildren(...(rows.length ? rows : [note("No request has passed this worker yet.")]));
}

let viewer = "";

async function showRequests() {
  const asked = viewer;
  const requests = await load(`api/requests?viewer=${encodeURIComponent(asked)}`);
  if (asked !== viewer) return;
  find("#requests-title").textContent = viewer ? `Requests of viewer ${viewer}` : "Recent requests";
  const rows = requests.map((request) =>
    element("tr", { className: request.degraded.length ? "bad" : "" },
      cell(element("a", { href: `#${encodeURIComponent(request.request_id)}`, title: request.request_id }, request.request_id)),
      cell(element("a", { href: location.hash || "#", title: request.user_id, onclick: () => findViewer(request.user_id) }, request.user_id)),
      cell(request.complete ? `${number(request.candidates)} → ${request.served}` : "unfinished", "number"),
      cell(new Date(request.traced_at_ms).toLocaleTimeString("en-GB"), "number quiet")));
  find("#requests tbody").replaceChildren(...(rows.length ? rows : [note(viewer ? "None is traced: they have expired, or there were none." : "No traces yet.")]));
}

function findViewer(id) {
  viewer = find("#viewer-id").value = id;
  showRequests().catch((error) => find("#requests tbody").replaceChildren(note(error.message)));
  return false;
}

let fates = [];
let chosenFate = null;

const fateName = (fate) => (fate.fate === "shadowed" ? `${fate.filter} (shadow)` : fate.filter ?? "served");

function showFates() {
  const counts = new Map();
  for (const fate of fates) counts.set(fateName(fate), (counts.get(fateName(fate)) ?? 0) + 1);
  find("#chips").replaceChildren(...[...counts].map(([name, count]) => {
    const onclick = () => {
      chosenFate = chosenFate === name ? null : name;
      showFates();
    };
    return element("button", { ariaPressed: String(chosenFate === name), onclick }, `${name} ${number(count)}`);
  }));

  const wanted = find("#search").value.trim().toLowerCase();
  const isNumber = /^\d+$/.test(wanted);
  const matching = fates.filter((fate) =>
    (!chosenFate || fateName(fate) === chosenFate) &&
    (isNumber ? fate.tweet_id : `${fate.tweet_id} ${fate.reason}`).toLowerCase().includes(wanted));
  const rows = matching.slice(0, MAX_ROWS).map((fate) =>
    element("tr", {}, cell(fate.tweet_id), cell(badge(fateName(fate), fate.filter ? "" : "good")), cell(fate.reason)));
  if (matching.length > MAX_ROWS) rows.push(note(`${number(matching.length - MAX_ROWS)} more; search to narrow them down.`));
  find("#fates tbody").replaceChildren(...(rows.length ? rows : [note(fates.length ? "No candidate of this request matches." : "No post has a known fate.")]));
}

async function openRequest() {
  if (!location.hash) return;
  try {
    const request = await load(`api/request?id=${location.hash.slice(1)}`);
    const remarks = [`viewer ${request.user_id}`];
    if (!request.complete) remarks.push("unfinished: on its way, or a dead letter");
    if (request.degraded.length) remarks.push(`degraded: ${request.degraded.join(", ")}`);
    find("#request-title").replaceChildren(`Request ${request.request_id}`, element("small", {}, remarks.join(" · ")));
    [fates, chosenFate, find("#search").value] = [request.fates, null, ""];
    showFates();
    find("#request-body").hidden = false;
  } catch (error) {
    find("#request-title").textContent = error.message;
    find("#request-body").hidden = true;
  }
}

async function refresh() {
  let problems;
  try {
    const funnel = await load("api/funnel");
    showFunnel(funnel);
    problems = funnel.problems;
    await showRequests();
  } catch (error) {
    problems = problems?.length ? problems : [error instanceof TypeError ? "The worker is not answering" : error.message];
  }
  Object.assign(find("#status"), { textContent: problems.join("; ") || "Ready", className: problems.length ? "bad" : "good" });
  setTimeout(refresh, REFRESH_MS);
}

find("#search").addEventListener("input", showFates);
find("#viewer-id").addEventListener("input", (event) => event.target.value || findViewer(""));
find("#find-viewer").addEventListener("submit", (event) => {
  event.preventDefault();
  findViewer(find("#viewer-id").value.trim());
});
find("#find").addEventListener("submit", (event) => {
  event.preventDefault();
  const hash = `#${encodeURIComponent(find("#request-id").value.trim())}`;
  if (location.hash === hash) openRequest();
  else location.hash = hash;
});
addEventListener("hashchange", openRequest);
openRequest();
refresh();
