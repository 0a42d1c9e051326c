// The address holds the whole view, after its #, so that it can be reloaded, shared and gone back to.

const PARTS = ["viewer", "request", "fate", "search"];

export function currentView() {
  const text = location.hash.slice(1);
  // Earlier releases' links hold only a request's id.
  const given = new URLSearchParams(text.includes("=") ? text : `request=${text.replaceAll("+", "%2B")}`);
  return Object.fromEntries(PARTS.map((part) => [part, given.get(part) ?? ""]));
}

export const addressOf = (view) => `#${new URLSearchParams(PARTS.filter((part) => view[part]).map((part) => [part, view[part]]))}`;

const announce = () => dispatchEvent(new Event("viewchange"));

/** Shows another view, from which Back returns. */
export function go(address) {
  if (address !== addressOf(currentView())) history.pushState(null, "", address);
  announce();
}

/** Changes the view with no step in the history, as each typed letter does. */
export function amend(parts) {
  history.replaceState(null, "", addressOf({ ...currentView(), ...parts }));
  announce();
}

/** Calls `act` with the address of a link inside `node`, unless the click asks for another tab or window. */
export function onLink(node, act) {
  node.addEventListener("click", (event) => {
    const link = event.target.closest("a[href]");
    if (!link || event.ctrlKey || event.metaKey || event.shiftKey || event.altKey) return;
    event.preventDefault();
    act(link.getAttribute("href"), link);
  });
}

history.scrollRestoration = "manual";
addEventListener("hashchange", announce);
