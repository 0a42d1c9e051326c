// Builds elements, and updates those on the page in place. Users' text only ever becomes text nodes, never HTML.

const SVG_TAGS = ["svg", "polyline"];

export const find = (selector) => document.querySelector(selector);

const isAbsent = (value) => value === undefined || value === null || value === false;
const asNodes = (children) =>
  children.flat(Infinity).filter((child) => !isAbsent(child)).map((child) => (child instanceof Node ? child : new Text(child)));

function setAttribute(node, name, value) {
  // The Content-Security-Policy forbids the style attribute, but not the property.
  if (name === "style") node.style.cssText = value;
  else node.setAttribute(name, value);
}

export function element(tag, attributes, ...children) {
  const node = SVG_TAGS.includes(tag) ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) if (!isAbsent(value)) setAttribute(node, name, value);
  node.append(...asNodes(children));
  return node;
}

export const row = (key, attributes, ...cells) => element("tr", { "data-key": key, ...attributes }, cells);
export const cell = (kind, ...children) => element("td", { class: kind }, children);
export const badge = (kind, text, title) => element("span", { class: `badge ${kind}`, title }, text);

/** Gives `parent` these children. A node with the same `data-key`, or else in the same place, is kept and changed. */
export function update(parent, ...children) {
  const keyOf = (node, place) => JSON.stringify([node.nodeName, node.dataset?.key ?? place]);
  const present = new Map([...parent.childNodes].map((node, place) => [keyOf(node, place), node]));
  const wanted = new Set();
  for (const [place, model] of asNodes(children).entries()) {
    const node = present.get(keyOf(model, place));
    wanted.add(node && !wanted.has(node) ? madeLike(node, model) : model);
  }
  // Removing comes first, since a node that is moved loses the focus.
  for (const node of [...parent.childNodes]) if (!wanted.has(node)) node.remove();
  let next = parent.firstChild;
  for (const node of wanted) {
    if (node === next) next = next.nextSibling;
    else parent.insertBefore(node, next);
  }
}

function madeLike(node, model) {
  if (node.isEqualNode(model)) return node;
  if (node instanceof Text) return Object.assign(node, { data: model.data });
  for (const name of node.getAttributeNames()) if (!model.hasAttribute(name)) node.removeAttribute(name);
  for (const { name, value } of model.attributes) if (node.getAttribute(name) !== value) setAttribute(node, name, value);
  update(node, [...model.childNodes]);
  return node;
}

export function bringIntoView(node, block, focused = node) {
  node.scrollIntoView({ block });
  focused.focus({ preventScroll: true });
}
